// A table that sorts by any column.

import { byId, element } from "./dom.js";

/** @typedef {{key: string, title: string, format?: (value: number) => string}} Column */
/** @typedef {Record<string, string | number | boolean | null>} Row */

/** @param {number} digits @param {number} [factor] @returns {(value: number) => string} */
export const fixed =
  (digits, factor = 1) =>
  (value) =>
    (factor * value).toFixed(digits);

/** @param {number} value @returns {string} */
export function significant(value) {
  return value !== 0 && Math.abs(value) < 1e-3 ? value.toExponential(3) : String(Number(value.toPrecision(5)));
}

/** @param {string} id @param {Column[]} columns @param {Row[]} rows */
export function showTable(id, columns, rows) {
  const body = element("tbody", {});
  /** @param {Row} row @param {Column} column */
  const cell = (row, { key, format = significant }) => {
    const value = row[key] ?? "";
    const made = element("td", {}, typeof value === "number" ? format(value) : String(value));
    made.dataset.value = String(value);
    return made;
  };
  /** @param {Row[]} ordered */
  const fill = (ordered) =>
    body.replaceChildren(...ordered.map((row) => element("tr", {}, ...columns.map((column) => cell(row, column)))));
  const headers = columns.map(({ key, title }) => {
    const header = element("th", { scope: "col" }, element("button", { type: "button" }, title));
    header.addEventListener("click", () => {
      const sign = header.ariaSort === "ascending" ? -1 : 1;
      headers.forEach((other) => other.removeAttribute("aria-sort"));
      header.ariaSort = sign > 0 ? "ascending" : "descending";
      // Empty cells go last either way.
      fill(
        [...rows].sort(({ [key]: a }, { [key]: b }) =>
          a === b ? 0 : a === null ? 1 : b === null ? -1 : a < b ? -sign : sign,
        ),
      );
    });
    return header;
  });
  fill(rows);
  byId(id).replaceChildren(element("table", {}, element("thead", {}, element("tr", {}, ...headers)), body));
}
