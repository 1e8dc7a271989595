// The chain view: a file's quotes against a model, by expiry.

import { curl, json, send } from "./api.js";
import { drawLines } from "./charts.js";
import {
  acceptDrops,
  byId,
  complain,
  element,
  offer,
  percent,
  refresher,
  say,
  selectIn,
  shared,
  typed,
  valuesOf,
} from "./dom.js";
import { fixed, showTable } from "./table.js";

/** @typedef {Record<string, any>} Option a priced row, with the volatilities of its bid and ask */

const form = typed("chain-form", HTMLFormElement);
const input = typed("chain-file", HTMLInputElement);
const expiry = typed("chain-expiry", HTMLSelectElement);
const COLUMNS = [
  { key: "type", title: "Type" },
  { key: "strike", title: "Strike", format: String },
  { key: "bid", title: "Bid", format: fixed(2) },
  { key: "ask", title: "Ask", format: fixed(2) },
  { key: "price", title: "Model", format: fixed(2) },
  { key: "price_diff", title: "Model − market", format: fixed(2) },
  { key: "market_implied_vol", title: "Market vol, %", format: fixed(2, 100) },
  { key: "implied_vol", title: "Model vol, %", format: fixed(2, 100) },
  { key: "implied_vol_diff", title: "Difference", format: fixed(2, 100) },
  { key: "verdict", title: "The market is" },
  { key: "status", title: "Status" },
];

/** @type {Map<string, Option[]>} */
let expiries = new Map();

/** @param {Record<string, string>} [more] @returns {{prices: import("./api.js").Call, implied: import("./api.js").Call}} */
function calls(more) {
  const { set, vix, ...facts } = valuesOf(form);
  const upload = { method: "POST", file: input.files?.[0] };
  return {
    prices: { ...upload, path: "v1/prices", query: { parameter_set: set, vix, ...facts, ...more } },
    implied: { ...upload, path: "v1/implied-volatilities", query: facts },
  };
}

/** @param {Option[]} rows @returns {Map<string, Option[]>} */
function byExpiry(rows) {
  const isPanel = rows.some((row) => row.quote_date !== rows[0].quote_date);
  const groups = new Map();
  for (const row of rows.filter((row) => row.days > 0).sort((a, b) => a.years - b.years || a.strike - b.strike)) {
    const label = `${row.expiry ? `${row.expiry} ${row.settlement.toUpperCase()}, ` : ""}${row.days} days${isPanel ? ` from ${row.quote_date}` : ""}`;
    if (!groups.has(label)) groups.set(label, []);
    groups.get(label).push(row);
  }
  return groups;
}

/** @returns {Promise<unknown>} */
function showExpiry() {
  const all = expiries.get(expiry.value) ?? [];
  const outside = all.filter((row) => (row.type === "call") === row.strike >= row.forward);
  // A file of calls alone has only one side to show.
  const rows = all.every((row) => row.type === all[0].type) ? all : outside;
  const banded = rows.filter((row) => row.bid_implied_vol !== null && row.ask_implied_vol !== null);
  /** @param {Option[]} from @param {string} key */
  const points = (from, key) => ({ x: from.map((row) => row.strike), y: from.map((row) => percent(row[key])) });
  const market =
    banded.length > 1
      ? [
          { name: "", ...points(banded, "bid_implied_vol"), colour: "second", thin: true },
          {
            name: "market, bid to ask",
            ...points(banded, "ask_implied_vol"),
            colour: "second",
            thin: true,
            band: true,
          },
        ]
      : [
          {
            name: "market",
            ...points(
              rows.filter((row) => row.market_implied_vol !== null),
              "market_implied_vol",
            ),
            colour: "second",
          },
        ];
  showTable("chain-table", COLUMNS, rows);
  return drawLines(
    "chart-chain",
    ["Strike", "Implied volatility, %"],
    [...market, { name: "model", ...points(rows, "implied_vol"), colour: "accent" }],
  );
}

const refresh = refresher("chain", async (signal) => {
  const { prices, implied } = calls();
  shared.write("chain", valuesOf(form));
  byId("chain-curl").textContent = [prices, implied]
    .map((call) => curl(call, call.file?.name ?? "chain.csv"))
    .join("\n");
  if (!prices.file)
    return say(
      "chain-status",
      "Choose a chain to see it against the model. Fill in a field only if the file lacks it.",
    );
  say("chain-status", `Pricing ${prices.file.name}…`);
  const priced = await json(prices, signal);
  const market = (await json(implied, signal)).results;
  expiries = byExpiry(
    priced.results.map((/** @type {Option} */ row, /** @type {number} */ at) => ({ ...market[at], ...row })),
  );
  const columns = Object.entries(priced.reading.columns)
    .map(([meaning, header]) => `${meaning} = ${header}`)
    .join(", ");
  byId("chain-about").textContent = [`Columns: ${columns}`, ...priced.reading.notes].join(". ");
  const summary = `${priced.results.length} options of ${priced.valuation_date}, priced with ${priced.parameter_set}.`;
  say("chain-status", expiries.size ? summary : `${summary} None has a session left.`, priced.warnings);
  byId("chain-results").hidden = expiries.size === 0;
  const month = [...expiries].find(([, rows]) => rows[0].days >= 20)?.[0];
  offer(
    expiry,
    [...expiries.keys()].map((label) => [label, label]),
    expiries.has(expiry.value) ? expiry.value : month,
  );
  await showExpiry();
});

async function download() {
  const link = element("a", {
    download: "prices.csv",
    href: URL.createObjectURL(await (await send(calls({ format: "csv" }).prices)).blob()),
  });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

acceptDrops(input);
form.addEventListener("submit", (event) => event.preventDefault());
form.addEventListener("change", refresh);
expiry.addEventListener("change", showExpiry);
byId("chain-download").addEventListener("click", () => download().catch((error) => complain("chain-status", error)));

/** @param {import("./main.js").Catalogue} catalogue @returns {Promise<void>} */
export function show(catalogue) {
  offer(selectIn(form, "set"), catalogue.choices, selectIn(form, "set").value || "spx-zm-jlharg");
  shared.fill(form);
  return refresh();
}
