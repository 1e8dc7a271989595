// A priced chain's rows: fetching them, and grouping them by expiry.

import { send } from "./api.js";
import { rowsOf } from "./csv.js";

/** @typedef {import("./api.js").Reply} Option a priced row, with the volatilities of its bid and ask */

const PRICED =
  `type strike expiry settlement days years quote_date quote_time underlying spot forward rate bid ask price implied_vol model_implied_vol
  market_implied_vol black_delta delta hedge_delta gamma vega theta  verdict status`.split(/\s+/);

/**
 * The options of one moment, with the whole table as a file and the warnings that came with it.
 * @param {import("./upload.js").Upload} upload @param {import("./api.js").Query} model
 * @param {string | undefined} day the file's last by default @param {AbortSignal} signal
 */
export async function priced(upload, model, day, signal) {
  const [prices, market] = await Promise.all([
    send(upload.post("v1/prices", { ...model, greeks: "true", format: "csv" }), signal),
    send(upload.post("v1/implied-volatilities", { format: "csv" }), signal),
  ]);
  const table = await prices.blob();
  const rows = await rowsOf(await table.text(), PRICED);
  const sides = await rowsOf(await market.text(), ["bid_implied_vol", "ask_implied_vol"]);
  signal.throwIfAborted();
  rows.forEach((row, at) => Object.assign(row, sides[at], { quote_time: `${row.quote_date} ${row.quote_time ?? ""}` }));
  const times = [...new Set(rows.map((row) => row.quote_time))].sort();
  const time = times.findLast((time) => !day || time.startsWith(day)) ?? times.at(-1);
  return { table, options: rows.filter((row) => row.quote_time === time) };
}

/** @param {Option} option @returns {boolean} */
export const isOutOfTheMoney = (option) => (option.type === "call") === option.strike >= option.forward;

/** @param {Option} option @returns {boolean} */
export const isOutside = ({ bid, ask, price }) => ask > 0 && price !== null && (price < bid || price > ask);

/** Of one expiry, those that make its smile. A file of calls alone has only that side. @param {Option[]} options */
export function smileOf(options) {
  return options.every((option) => option.type === options[0].type) ? options : options.filter(isOutOfTheMoney);
}

/** Those with a bid, or all if none has one. @param {Option[]} options @returns {Option[]} */
export function trading(options) {
  const bid = options.filter((option) => option.bid > 0);
  return bid.length ? bid : options;
}

/** The options with time left, by the label of their expiry. @param {Option[]} options @returns {Map<string, Option[]>} */
export function byExpiry(options) {
  const live = options.filter((option) => option.years > 0 && ["call", "put"].includes(option.type));
  live.sort((a, b) => a.years - b.years || a.strike - b.strike);
  const groups = new Map();
  for (const option of live) {
    const date = option.expiry ? `${option.expiry} ${option.settlement.toUpperCase()}, ` : "";
    const label = `${option.underlying === "vix" ? "VIX " : ""}${date}${option.days} days`;
    if (!groups.has(label)) groups.set(label, []);
    groups.get(label).push(option);
  }
  return groups;
}
