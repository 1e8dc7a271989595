// The service's CSV, read in slices so that a long chain never holds up the page.

import { breathe } from "./dom.js";

const ROWS_A_SLICE = 1500;
const TEXT_COLUMNS = new Set([
  "id",
  "type",
  "expiry",
  "settlement",
  "quote_date",
  "quote_time",
  "underlying",
  "status",
  "verdict",
]);

/** @param {string} text @param {string[]} wanted @returns {Promise<import("./api.js").Reply[]>} */
export async function rowsOf(text, wanted) {
  // Only an id can be quoted, and it is not shown.
  const [header, ...lines] = (text.includes('"') ? text.replace(/"[^"]*"/g, "") : text).trimEnd().split(/\r?\n/);
  const places = wanted.map((name) => header.split(",").indexOf(name));
  const rows = [];
  for (const line of lines) {
    const cells = line.split(",");
    /** @type {import("./api.js").Reply} */
    const row = {};
    wanted.forEach((name, at) => {
      const cell = cells[places[at]];
      row[name] = !cell ? null : TEXT_COLUMNS.has(name) ? cell : Number(cell);
    });
    if (rows.push(row) % ROWS_A_SLICE === 0) await breathe();
  }
  return rows;
}
