// The tables of a chain: its options with their Greeks, and the quotes that a mark set aside.

import { byId, typed } from "./dom.js";
import { isOutOfTheMoney, isOutside } from "./options.js";
import { fixed, showTable } from "./table.js";

/** @typedef {import("./options.js").Option} Option */

const CONTRACT = [
  { key: "expiry", title: "Expiry" },
  { key: "type", title: "Type" },
  { key: "strike", title: "Strike", format: String },
  { key: "bid", title: "Bid", format: fixed(2) },
  { key: "price", title: "Price", format: fixed(2) },
  { key: "ask", title: "Ask", format: fixed(2) },
];
const COLUMNS = [
  ...CONTRACT,
  { key: "implied_vol", title: "Vol, %", format: fixed(2, 100) },
  { key: "market_implied_vol", title: "Mid vol, %", format: fixed(2, 100) },
  { key: "delta", title: "Delta", format: fixed(3) },
  { key: "hedge_delta", title: "Hedge delta", format: fixed(3) },
  { key: "gamma", title: "Gamma", format: fixed(5) },
  { key: "vega", title: "Vega, a point", format: fixed(2, 0.01) },
  { key: "theta", title: "Theta", format: fixed(2) },
  { key: "verdict", title: "Market against the model or rolled mark; from its own mark, against the prior at that level" },
];
/** @type {Record<string, (option: Option) => boolean>} */
const FILTERS = {
  live: (option) => isOutOfTheMoney(option) && option.bid !== 0,
  all: () => true,
  call: (option) => option.type === "call",
  put: (option) => option.type === "put",
  outside: isOutside,
};
/** @type {Record<string, string>} */
const REASONS = {
  crossed: "Its bid is above its ask",
  below_intrinsic: "It is under its intrinsic value",
  above_bound: "It is above what any such option is worth",
  strike_arbitrage: "It is in the wrong order with another strike",
  calendar_arbitrage: "It is in the wrong order with another expiry",
  stale: "It is out of line with the strikes beside it",
  breaks_parity: "It disagrees with the other type at its strike",
};

/** @type {Map<string, Option[]>} */
let expiries = new Map();

function showOptions() {
  const [expiry, scope, filter] = ["chain-expiry", "table-expiries", "table-show"].map(
    (id) => typed(id, HTMLSelectElement).value,
  );
  const [low, high] = ["table-low", "table-high"].map((id) => typed(id, HTMLInputElement).valueAsNumber);
  const options = scope ? [...expiries.values()].flat() : (expiries.get(expiry) ?? []);
  showTable(
    "chain-table",
    COLUMNS,
    options.filter((option) => FILTERS[filter](option) && !(option.strike < low || option.strike > high)),
  );
}

/** @param {Map<string, Option[]>} chain @param {Option[]} setAside */
export function show(chain, setAside) {
  expiries = chain;
  ["table-low", "table-high"].forEach((id) => (typed(id, HTMLInputElement).value = ""));
  showOptions();
  byId("aside-card").hidden = setAside.length === 0;
  const explained = setAside.map((quote) => ({ ...quote, reason: REASONS[quote.reason] ?? quote.reason }));
  showTable(
    "aside-table",
    [...CONTRACT, { key: "line", title: "Line", format: String }, { key: "reason", title: "Why" }],
    explained,
  );
}

["table-controls", "chain-expiry"].forEach((id) => byId(id).addEventListener("change", showOptions));
