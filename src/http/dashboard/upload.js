// A chosen file, with the facts that it leaves out. They belong to that file, and are cleared with the next.

import { byId, element, typed } from "./dom.js";

/** A field, its label, and its input's type or its choices. @typedef {[string, string, string | string[]]} Fact */

/** @type {Fact[]} */
const OF_ANY_FILE = [
  ["symbol", "Symbol", "text"],
  ["sheet", "Sheet", "text"],
  ["columns", "Columns", "text"],
  ["units", "Units", "text"],
  ["date_order", "Date order", ["mdy", "dmy", "ymd"]],
  ["decimal", "Decimal mark", ["point", "comma"]],
  ["calendar", "Calendar", ["nyse", "weekdays"]],
  ["holidays", "Holidays", "text"],
  ["time_zone", "Time zone", "text"],
  ["session_open", "Session opens", "time"],
  ["session_close", "Session closes", "time"],
];
/** @type {Fact[]} */
const OF_OPTIONS = [
  ["expiry", "Expiry", "date"],
  ["days", "Trading days left", "number"],
  ["type", "Type", ["call", "put"]],
  ["settlement", "Settlement", ["am", "pm"]],
  ["underlying", "Underlying", ["index", "stock", "vix"]],
  ["exercise", "Exercise", ["european", "american"]],
  ["strike_scale", "Strike scale", "number"],
];
/** @type {Record<"chain" | "book" | "history", Fact[]>} */
export const FACTS = {
  chain: [
    ["spot", "Spot", "number"],
    ["valuation_date", "Date", "date"],
    ["valuation_time", "Date and time", "datetime-local"],
    ["delay_minutes", "Minutes delayed", "number"],
    ["rate", "Rate", "number"],
    ["dividend_yield", "Dividend yield", "number"],
    ["quotes_in", "Quotes are in", ["price", "volatility", "volatility_percent", "underlying"]],
    ...OF_OPTIONS,
    ...OF_ANY_FILE,
  ],
  book: [["multiplier", "Multiplier", "number"], ...OF_OPTIONS, ...OF_ANY_FILE.slice(0, 6)],
  history: [
    ...OF_ANY_FILE,
    ["bar_stamp", "Bars are stamped at", ["start", "end"]],
    ["interval_seconds", "Sampling, seconds", "number"],
  ],
};
/** @type {Record<string, string>} */
const EXAMPLES = {
  columns: "strike:K,bid:3",
  units: "rv:annual",
  holidays: "2025-01-09",
  time_zone: "Europe/Berlin",
  rate: "0.04",
  dividend_yield: "0.015",
};
/** @type {Record<string, string>} */
const CHOICES = { mdy: "month first", dmy: "day first", ymd: "year first", volatility_percent: "volatility, %" };

/** @param {Fact} fact @returns {HTMLInputElement | HTMLSelectElement} */
function controlFor([name, , kind]) {
  if (typeof kind === "string")
    return element("input", { name, type: kind, step: "any", size: 12, placeholder: EXAMPLES[name] ?? "" });
  return element(
    "select",
    { name },
    new Option("as found", ""),
    ...kind.map((value) => new Option(CHOICES[value] ?? value, value)),
  );
}

export class Upload {
  /** @type {File | undefined} */
  file;

  /**
   * The page has `name`-file, `name`-sample and `name`-facts.
   * @param {string} name @param {Fact[]} facts @param {() => Promise<File>} sample @param {() => unknown} onChoose
   */
  constructor(name, facts, sample, onChoose) {
    const input = typed(`${name}-file`, HTMLInputElement);
    this.controls = facts.map(controlFor);
    const labels = this.controls.map((control, at) => element("label", {}, facts[at][1], control));
    byId(`${name}-facts`).append(element("div", { className: "controls" }, ...labels));
    /** @param {File | undefined} file */
    const choose = (file) => {
      if (!file) return;
      const chosen = new DataTransfer();
      chosen.items.add(file);
      [this.file, input.files] = [file, chosen.files];
      this.controls.forEach((control) => (control.value = ""));
      byId(`${name}-facts`).removeAttribute("open");
      onChoose();
    };
    input.addEventListener("change", (event) => {
      event.stopPropagation();
      choose(input.files?.[0]);
    });
    byId(`${name}-sample`).addEventListener("click", async () => choose(await sample()));
    const zone = input.parentElement ?? input;
    zone.addEventListener("dragleave", () => zone.classList.remove("over"));
    zone.addEventListener("dragover", (event) => {
      event.preventDefault();
      zone.classList.add("over");
    });
    zone.addEventListener("drop", (event) => {
      event.preventDefault();
      zone.classList.remove("over");
      choose(event.dataTransfer?.files[0]);
    });
  }

  /** @param {string} path @param {import("./api.js").Query} [query] @returns {import("./api.js").Call} */
  post(path, query) {
    const facts = Object.fromEntries(this.controls.map(({ name, value }) => [name, value]));
    return { method: "POST", path, file: this.file, query: { ...facts, ...query } };
  }
}
