// What a fit, a calibration and an evaluation found.

import { json } from "./api.js";
import { drawLines } from "./charts.js";
import { byId, element, percent, showFigures } from "./dom.js";
import { byExpiry, smileOf, trading } from "./options.js";
import { fixed, showTable, significant } from "./table.js";

/** @typedef {import("./api.js").Reply} Reply */

const points = fixed(2, 100);
const HUES = ["accent", "second", "third", "fourth"];

/** @param {string} step @param {Reply} report a fit's or a calibration's */
export function showEstimates(step, report) {
  const set = report.parameter_set;
  /** @param {string} text @param {Record<string, string>} place */
  const link = (text, place) => set && element("a", { href: `#${new URLSearchParams(place)}` }, text);
  showFigures(`${step}-facts`, {
    Model: report.model.type,
    Converged: report.converged ? "yes" : "no",
    "Log-likelihood": report.log_likelihood?.total?.toFixed(1),
    "Error in volatility": typeof report.iv_rmse === "number" && `${points(report.iv_rmse)} points`,
    Persistence: report.persistence && significant(report.persistence),
    "Long-run volatility": report.long_run_volatility && `${points(report.long_run_volatility)}%`,
    "Saved as": link(set, { view: "surface", set, valuation_date: report.until }),
    "Use it": link("Price a chain", { view: "chain", parameter_set: set }),
  });
  const titles = {
    parameter: "Parameter",
    start: "Start",
    estimate: "Estimate",
    std_error: "Standard error",
    constrained: "Constrained",
    note: "Note",
  };
  /** @type {Reply[]} */
  const rows = report.results.map((/** @type {Reply} */ row) => ({
    ...row,
    note: row.at_bound ? "at its bound" : row.free === false ? "held" : null,
  }));
  const used = Object.entries(titles).filter(([key]) => rows.some((row) => (row[key] ?? null) !== null));
  showTable(
    `${step}-table`,
    used.map(([key, title]) => ({ key, title })),
    rows,
  );
  byId(`${step}-results`).hidden = false;
}

/** A fit's filtered history and its diagnostics. @param {Reply} report @param {AbortSignal} signal */
export async function showFiltered(report, signal) {
  const { series, from, until, rv_scale: scale } = report;
  const query = {
    model: JSON.stringify((report.constrained ?? report).model),
    series,
    from,
    until,
    rv_scale: scale === 1 ? "" : String(scale),
  };
  const [filtered, diagnostics] = await Promise.all(
    ["v1/filtered-history", "v1/diagnostics"].map((path) => json({ path, query }, signal)),
  );
  /** @type {Reply[]} */
  const days = filtered.results;
  /** @param {string} key */
  const annual = (key) => ({
    x: days.map((day) => day.date),
    y: days.map((day) => (day[key] >= 0 && day[key] !== null ? 100 * Math.sqrt(252 * day[key]) : null)),
  });
  const columns = [
    { key: "series", title: "Series" },
    ...Object.entries({
      std_dev: "Deviation",
      skewness: "Skewness",
      kurtosis: "Kurtosis",
      ar1: "AR(1)",
      ljung_box_p: "Ljung-Box p",
    }).map(([key, title]) => ({ key, title, format: fixed(3) })),
  ];
  showTable(
    "diagnostics-table",
    columns,
    diagnostics.results.map((/** @type {Reply} */ row) => ({ ...row, series: row.series.replaceAll("_", " ") })),
  );
  const correlated = diagnostics.autocorrelations
    .filter((/** @type {Reply} */ { series: name }) =>
      ["realized_volatility", "variance_ratio", "squared_return_residual"].includes(name),
    )
    .map((/** @type {Reply} */ { series: name, values }, /** @type {number} */ at) => ({
      name: name.replaceAll("_", " "),
      x: [...values.keys()].map((lag) => lag + 1),
      y: values,
      colour: HUES[at],
    }));
  const history = [
    { name: "realized", ...annual("realized_variance"), colour: "faint", thin: true },
    { name: "fitted", ...annual("fitted_variance"), colour: "accent" },
    ...("state_f2" in days[0] ? [{ name: "bursts", ...annual("state_f2"), colour: "second", thin: true }] : []),
  ];
  await Promise.all([
    drawLines("chart-fitted", ["", "Annual volatility, %"], history),
    drawLines("chart-autocorrelations", ["Lag, days", "Autocorrelation"], correlated),
  ]);
}

/** The market against the model, at a few expiries of one day. @param {Reply[]} options @returns {Promise<unknown>} */
export function drawAgainstMarket(options) {
  const isCore = (/** @type {Reply} */ option) =>
    option.underlying !== "vix" &&
    option.days >= 7 &&
    option.days <= 252 &&
    Math.abs(option.strike / option.spot - 1) <= 0.2;
  const expiries = [...byExpiry(options.filter(isCore)).values()];
  const step = Math.ceil(expiries.length / HUES.length);
  const lines = expiries
    .filter((_, at) => at % step === 0)
    .flatMap((expiry, at) => {
      const smile = trading(smileOf(expiry));
      /** @param {string} key */
      const line = (key) => ({
        x: smile.map((option) => option.strike),
        y: smile.map((option) => percent(option[key])),
        colour: HUES[at],
      });
      return [
        { name: `${expiry[0].days} days`, ...line("implied_vol") },
        { name: "", ...line("market_implied_vol"), marker: "circle-open" },
      ];
    });
  return drawLines(
    "chart-calibration",
    ["Strike. Lines are the model, and circles the market", "Implied volatility, %"],
    lines,
  );
}

/** @param {Reply} report */
export function showEvaluation({ results }) {
  const rows = results.flatMap((/** @type {Reply} */ own) => [
    { ...own, part: "all" },
    ...own.buckets
      .filter((/** @type {Reply} */ bucket) => bucket.by === "maturity")
      .map((/** @type {Reply} */ bucket) => ({ ...bucket, part: `days ${bucket.bucket}` })),
  ]);
  const columns = [
    { key: "parameter_set", title: "Model" },
    { key: "part", title: "Quotes" },
    { key: "count", title: "Count", format: String },
    { key: "iv_rmse", title: "Error, points", format: points },
    { key: "iv_bias", title: "Bias, points", format: points },
    { key: "inside_spread", title: "Inside, %", format: fixed(1, 100) },
  ];
  showTable("evaluation-results", columns, rows);
  byId("evaluation-results").hidden = false;
}
