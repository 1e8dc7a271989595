// From a stored history to a model: fit, calibrate and evaluate. Each step offers its result to the next.

import { ApiError, curl, sample } from "./api.js";
import { catalogue } from "./catalogue.js";
import { byId, offer, selectIn, shared, typed, valuesOf } from "./dom.js";
import "./history.js";
import { priced } from "./options.js";
import { drawAgainstMarket, showEstimates, showEvaluation, showFiltered } from "./reports.js";
import { followJob, refresher, runJob, say } from "./status.js";
import { FACTS, Upload } from "./upload.js";

/** @typedef {import("./api.js").Call} Call */

const [fitForm, calibrationForm, evaluationForm] = ["fit", "calibration", "evaluation"].map((step) =>
  typed(`${step}-form`, HTMLFormElement),
);
const quotes = new Upload(
  "quotes",
  FACTS.chain,
  () => sample("quotes.csv"),
  () => {
    [selectIn(calibrationForm, "until").value, selectIn(evaluationForm, "from").value] = ["", ""];
    byId("calibration-results").hidden = byId("evaluation-results").hidden = true;
    say("evaluation-status", "");
    say("calibration-status", "Set Until to keep the later dates for the next step.");
  },
);

/** @param {import("./catalogue.js").Catalogue} known @param {{series?: string, judged?: string}} [prefer] */
function offerChoices({ series, models, choices }, prefer = {}) {
  const types = models
    .filter((model) => model.dynamic)
    .map(({ type }) => /** @type {[string, string]} */ ([type, type]));
  offer(selectIn(fitForm, "series"), series, prefer.series);
  offer(selectIn(fitForm, "type"), types, selectIn(fitForm, "type").value || "p_lharg");
  offer(selectIn(calibrationForm, "parameter_set"), [["", "the recommended model"], ...choices]);
  offer(selectIn(evaluationForm, "parameter_sets"), choices, prefer.judged);
  offer(selectIn(evaluationForm, "benchmark"), [["", "nothing"], ...choices]);
}

/** @param {string} step @param {Call} call @param {AbortSignal} signal @returns {Promise<import("./api.js").Reply>} */
async function run(step, call, signal) {
  if (step !== "fit" && !call.file)
    throw new ApiError({ status: 0, detail: "Choose a file of quotes first, in step 3." });
  byId("fit-curl").textContent = curl(call);
  byId(`${step}-results`).hidden = true;
  const { result } = await runJob(step, call, signal);
  say(`${step}-status`, `The ${step} is done, on ${result.from} to ${result.until}.`, result.notices);
  offerChoices(await catalogue(), { judged: result.parameter_set?.split("@")[0] });
  return result;
}

const fit = refresher("fit", async (signal) => {
  const report = await run("fit", { method: "POST", path: "v1/fits", query: valuesOf(fitForm) }, signal);
  showEstimates("fit", report);
  if (report.parameter_set) selectIn(calibrationForm, "parameter_set").value = report.parameter_set.split("@")[0];
  await showFiltered(report, signal);
});

const calibrate = refresher("calibration", async (signal) => {
  const series = selectIn(fitForm, "series").value;
  const report = await run(
    "calibration",
    quotes.post("v1/calibrations", { series, ...valuesOf(calibrationForm) }),
    signal,
  );
  showEstimates("calibration", report);
  if (selectIn(calibrationForm, "until").value) {
    selectIn(evaluationForm, "from").value = new Date(Date.parse(report.until) + 864e5).toISOString().slice(0, 10);
  }
  await drawAgainstMarket(
    (await priced(quotes, { parameter_set: report.parameter_set, series }, report.until, signal)).options,
  );
});

const evaluate = refresher("evaluation", async (signal) => {
  const { parameter_sets: judged, benchmark, from } = valuesOf(evaluationForm);
  const query = {
    parameter_sets: [...new Set([judged, benchmark])].filter(Boolean).join(),
    from,
    series: selectIn(fitForm, "series").value,
  };
  showEvaluation(await run("evaluation", quotes.post("v1/evaluations", query), signal));
});

/** Follows a job that a link names. */
const follow = refresher("fit", async (signal) => {
  const result = await followJob("fit", shared.read().job, signal);
  say("fit-status", "The job is done.", result.notices);
  if (result.model && result.converged !== undefined) showEstimates("fit", result);
});

fitForm.addEventListener("submit", fit);
calibrationForm.addEventListener("submit", calibrate);
evaluationForm.addEventListener("submit", evaluate);
byId("series-form").addEventListener("stored", async (event) => {
  offerChoices(await catalogue(), { series: /** @type {CustomEvent<string>} */ (event).detail });
  say("fit-status", "");
});

/** @param {import("./catalogue.js").Catalogue} known @returns {Promise<void>} */
export async function show(known) {
  offerChoices(known);
  if (shared.read().job) return follow();
  if (!known.series.length) say("fit-status", "There is no history yet. Store one above.");
}
