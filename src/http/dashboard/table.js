// A table that sorts by any column.

import { byId, element } from "./dom.js";

/** @typedef {{key: string, title: string, format?: (value: number) => string, signed?: boolean}} Column */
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

/** @param {number} value @returns {string} */
export const money = (value) => value.toLocaleString("en-US", { maximumFractionDigits: Math.abs(value) < 100 ? 2 : 0 });

/** More rows than this at once make a page slow. */
const PAGE = 100;

/** Each table's order, which outlasts a change of its rows. @type {Map<string, {key: string, sign: number}>} */
const orders = new Map();

/** @param {Row} row @param {Column} column @returns {HTMLElement} */
function cell(row, { key, format = significant, signed }) {
  const value = row[key] ?? "";
  const made = element("td", {}, typeof value === "number" ? format(value) : String(value));
  made.dataset.value = String(value);
  if (signed && value) made.className = Number(value) > 0 ? "gain" : "loss";
  return made;
}

/** @param {string} id @param {Column[]} columns @param {Row[]} rows */
export function showTable(id, columns, rows) {
  const order = orders.get(id);
  // Empty cells go last either way.
  const ordered = order
    ? rows.toSorted(({ [order.key]: a }, { [order.key]: b }) =>
        a === b ? 0 : a === null ? 1 : b === null ? -1 : a < b ? -order.sign : order.sign,
      )
    : rows;
  const headers = columns.map(({ key, title }, at) => {
    const onclick = () => {
      orders.set(id, { key, sign: order?.key === key ? -order.sign : 1 });
      showTable(id, columns, rows);
      byId(id).querySelectorAll("button")[at].focus();
    };
    const ariaSort = order?.key === key ? (order.sign > 0 ? "ascending" : "descending") : null;
    return element("th", { scope: "col", ariaSort }, element("button", { type: "button", onclick }, title));
  });
  const [body, more] = [element("tbody", {}), element("button", { type: "button", className: "link" })];
  const extend = () => {
    const next = ordered.slice(body.rows.length, body.rows.length + PAGE);
    body.append(...next.map((row) => element("tr", {}, ...columns.map((column) => cell(row, column)))));
    [more.textContent, more.hidden] = [`Show more of the ${rows.length} rows`, body.rows.length === rows.length];
  };
  more.onclick = extend;
  extend();
  const table = element("table", {}, element("thead", {}, element("tr", {}, ...headers)), body);
  byId(id).replaceChildren(table, rows.length ? more : element("p", { className: "hint" }, "There are no such rows."));
}
