// The view of models: one or two parameter sets, as surfaces, smiles, term structures and densities.

import { curl, json } from "./api.js";
import { drawLines } from "./charts.js";
import { byId, offer, percent, selectIn, shared, typed, valuesOf } from "./dom.js";
import { drawSurface } from "./relief.js";
import { refresher, say } from "./status.js";

/** @typedef {import("./catalogue.js").Catalogue} Catalogue */
/** @typedef {import("./charts.js").Line} Line */

const form = typed("surface-form", HTMLFormElement);
const [anchored, vix] = ["anchored", "vix"].map((id) => typed(id, HTMLInputElement));
const SMILES = [
  [10, "accent"],
  [21, "third"],
  [63, "fourth"],
  [252, "second"],
];

/** @type {Catalogue["sets"]} */
let sets = [];

/** @param {string} name @param {Record<string, string>} values @returns {import("./api.js").Call[]} */
function callsFor(name, { series, valuation_date, spot, days, vix: level }) {
  const query = { parameter_set: name, vix: level, series, valuation_date, spot, rate: "0", dividend_yield: "0" };
  const surface = { path: "v1/surface", query: { ...query, format: "grid" } };
  // A regression on strike and maturity has no dynamics to show.
  if (sets.find((set) => set.name === name.split("@")[0])?.model.type === "practitioner_bs") return [surface];
  const densities = ["p", "q"].map((measure) => ({ path: "v1/density", query: { ...query, measure, days } }));
  return [surface, { path: "v1/variance-term-structure", query }, ...densities];
}

/** @param {{name: string, replies: any[]}[]} models @returns {Promise<unknown>} */
function draw(models) {
  /** @type {Line[][]} */
  const [smiles, terms, densities] = [[], [], []];
  const grids = models.map(({ name, replies: [grid, term, ...laws] }, index) => {
    const [prefix, dash] = [index ? `${name}, ` : "", index ? "dot" : "solid"];
    const z = grid.z.map((/** @type {(number | null)[]} */ smile) => smile.map(percent));
    for (const [days, colour] of SMILES) {
      smiles.push({
        name: index && days !== 10 ? "" : `${prefix}${days} days`,
        x: grid.x,
        y: z[grid.y.indexOf(days)],
        colour: String(colour),
        dash,
      });
    }
    laws.forEach((law, at) => {
      const [measure, label, colour] = at ? ["q", "risk-neutral (Q)", "accent"] : ["p", "physical (P)", "second"];
      /** @param {Record<string, number>[]} rows @param {string} key */
      const column = (rows, key) => rows.map((row) => row[key]);
      const shown = law.results.filter((/** @type {{cdf: number}} */ row) => row.cdf > 5e-4 && row.cdf < 1 - 1e-4);
      const line = { name: prefix + label, colour, dash };
      terms.push({
        ...line,
        x: column(term.results, "days"),
        y: column(term.results, `volatility_${measure}`).map(percent),
      });
      densities.push({ ...line, x: column(shown, "log_return").map(percent), y: column(shown, "density") });
    });
    return grid;
  });
  return Promise.all([
    drawLines("chart-smiles", ["Strike / spot", "Implied volatility, %"], smiles),
    drawLines("chart-term", ["Trading days", "Volatility, %"], terms),
    drawLines("chart-density", ["Log return, %", "Density"], densities),
    drawSurface("chart-surface", grids[0]),
  ]);
}

const refresh = refresher("surface", async (signal) => {
  /** @type {Record<string, string>} */
  const values = { ...valuesOf(form), vix: anchored.checked ? vix.value : "" };
  shared.write("surface", values);
  byId("vix-shown").textContent = values.vix;
  byId("surface-about").textContent = sets.find((set) => set.name === values.set)?.description ?? "";
  byId("surface-results").hidden = !values.set;
  if (!values.set) return say("surface-status", "There is no parameter set yet. Fit one under History to model.");
  const names = [values.set, values.compare].filter(Boolean);
  byId("surface-curl").textContent = names
    .flatMap((name) => callsFor(name, values))
    .map((call) => curl(call))
    .join("\n");
  const load = async (/** @type {string} */ name) => ({
    name,
    replies: await Promise.all(callsFor(name, values).map((call) => json(call, signal))),
  });
  const models = await Promise.all(names.map(load));
  const term = models[0].replies[1];
  const month = term?.results.find((/** @type {{days: number}} */ row) => row.days === 21);
  if (month && !anchored.checked) vix.value = month.vix;
  const summary = month
    ? `${term.parameter_set}: model VIX ${month.vix.toFixed(2)}, SKEW ${month.skew.toFixed(1)}, with no carry.`
    : "";
  say(
    "surface-status",
    summary,
    models.flatMap(({ replies }) => replies.flatMap((reply) => reply.notices)),
  );
  await draw(models);
});

form.addEventListener("change", ({ target }) => target !== vix && refresh());
vix.addEventListener("input", () => {
  anchored.checked = true;
  refresh();
});

/** @param {Catalogue} catalogue @returns {Promise<void>} */
export function show(catalogue) {
  sets = catalogue.sets;
  offer(selectIn(form, "set"), catalogue.choices, selectIn(form, "set").value || "spx");
  offer(selectIn(form, "series"), [["", "the model's own"], ...catalogue.series]);
  offer(selectIn(form, "compare"), [["", "nothing"], ...catalogue.choices]);
  shared.fill(form);
  const { set, vix: level } = shared.read();
  // The built-in model needs a VIX, and a link to any other says whether it has one.
  anchored.checked = Boolean(level) || !set;
  return refresh();
}
