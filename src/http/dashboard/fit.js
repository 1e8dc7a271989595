// The estimation view: store a history, fit, calibrate, and follow the job.

import { ApiError, curl, json, messagesOf, send } from "./api.js";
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
import { fixed, showTable, significant } from "./table.js";

/** @typedef {import("./api.js").Call} Call */

const [seriesForm, fitForm, calibrateForm] = ["series-form", "fit-form", "calibrate-form"].map((id) =>
  typed(id, HTMLFormElement),
);
const [seriesFile, quotesFile] = ["series-file", "quotes-file"].map((id) => typed(id, HTMLInputElement));
const progress = typed("job-progress", HTMLProgressElement);

/** The job on show. */
let jobId = "";
/** The names of the stored series. @type {string[]} */
let storedSeries = [];
/** What takes back the last upload. @type {Call | undefined} */
let undo;
/** Fetches the catalogue again. @type {() => Promise<import("./main.js").Catalogue>} */
let reload;

/** @returns {Record<"series" | "fit" | "calibrate", Call>} */
function calls() {
  const [{ name, closes, replace, force = "" }, fit] = [valuesOf(seriesForm), valuesOf(fitForm)];
  const path = `v1/series/${encodeURIComponent(name)}`;
  return {
    series: {
      file: seriesFile.files?.[0],
      query: { columns: closes ? "vix:close" : "", force: force && "true" },
      ...(storedSeries.includes(name) && !replace
        ? { method: "POST", path: `${path}/observations` }
        : { method: "PUT", path }),
    },
    fit: { method: "POST", path: "v1/fits", query: fit },
    calibrate: {
      method: "POST",
      path: "v1/calibrations",
      file: quotesFile.files?.[0],
      query: { series: fit.series, ...valuesOf(calibrateForm) },
    },
  };
}

function showCommands() {
  const { series, fit, calibrate } = calls();
  const commands = [
    curl(series, series.file?.name ?? "daily.csv"),
    curl(fit),
    curl(calibrate, calibrate.file?.name ?? "quotes.csv"),
  ];
  byId("fit-curl").textContent = commands.join("\n");
}

/** @param {import("./main.js").Catalogue} catalogue @param {{series?: string, set?: string}} [prefer] */
function offerChoices({ series, models, choices }, prefer = {}) {
  storedSeries = series.map(({ name }) => name);
  offer(
    selectIn(fitForm, "series"),
    series.map(({ name }) => [name, name]),
    prefer.series,
  );
  const dynamic = models.filter((model) => model.dynamic);
  offer(
    selectIn(fitForm, "type"),
    dynamic.map(({ type }) => [type, type]),
    selectIn(fitForm, "type").value || "p_lharg",
  );
  offer(selectIn(calibrateForm, "parameter_set"), [["", "the recommended recipe"], ...choices], prefer.set);
  showCommands();
}

/** @param {any} report a fit's or a calibration's @returns {Promise<unknown> | undefined} */
function showReport(report) {
  const points = fixed(2, 100);
  const saved =
    report.parameter_set &&
    element(
      "a",
      { href: `#${new URLSearchParams({ view: "surface", set: report.parameter_set })}` },
      report.parameter_set,
    );
  const facts = {
    Model: report.model.type,
    "Saved as": saved,
    Data: `${report.observations} ${report.fitted ? "days" : "quotes"}, ${report.from} to ${report.until}`,
    Converged: report.converged ? "yes" : "no",
    "Log-likelihood": report.log_likelihood?.total?.toFixed(2),
    "Volatility RMSE": typeof report.iv_rmse === "number" && `${points(report.iv_rmse)} points`,
    Persistence: report.persistence && significant(report.persistence),
    "Long-run volatility": report.long_run_volatility && `${points(report.long_run_volatility)}%`,
  };
  const known = Object.entries(facts).filter(([, value]) => value);
  byId("fit-facts").replaceChildren(
    ...known.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]),
  );
  const titles = {
    parameter: "Parameter",
    start: "Start",
    estimate: "Estimate",
    std_error: "Standard error",
    constrained: "Constrained",
    note: "Note",
  };
  /** @type {Record<string, any>[]} */
  const rows = report.results.map((/** @type {Record<string, any>} */ row) => ({
    ...row,
    note: row.at_bound ? "at its bound" : row.free === false ? "held" : null,
  }));
  const used = Object.entries(titles).filter(([key]) => rows.some((row) => (row[key] ?? null) !== null));
  showTable(
    "fit-table",
    used.map(([key, title]) => ({ key, title })),
    rows,
  );
  [byId("fit-results").hidden, byId("fitted-card").hidden] = [false, !report.fitted];
  /** @param {string} key */
  const line = (key) => ({
    x: report.fitted.map((/** @type {any} */ day) => day.date),
    y: report.fitted.map((/** @type {any} */ day) => percent(day[key])),
  });
  return (
    report.fitted &&
    drawLines(
      "chart-fitted",
      ["", "Annual volatility, %"],
      [
        { name: "realized", ...line("realized"), colour: "faint", thin: true },
        { name: "fitted", ...line("volatility"), colour: "accent" },
      ],
    )
  );
}

const follow = refresher("fit", async (signal) => {
  shared.write("fit", { job: jobId });
  byId("fit-results").hidden = true;
  let job;
  try {
    while (
      ["queued", "running"].includes(
        (job = await json({ path: `v1/jobs/${encodeURIComponent(jobId)}` }, signal)).status,
      )
    ) {
      [byId("job").hidden, progress.value] = [false, job.progress];
      say("fit-status", `The ${job.kind} is ${job.status}.`);
      await new Promise((resume) => setTimeout(resume, 250));
    }
  } finally {
    byId("job").hidden = true;
  }
  if (job.error) throw new ApiError(job.error.status, messagesOf(job.error));
  say("fit-status", job.result ? `The ${job.kind} is done.` : `The ${job.kind} was cancelled.`, job.result?.warnings);
  if (!job.result?.model) return;
  offerChoices(await reload());
  await showReport(job.result);
});

/** @param {Call} call */
async function start(call) {
  say("fit-status", "Sending…");
  const response = await send({ ...call, headers: { Prefer: "wait=0" } });
  jobId = response.headers.get("Location")?.split("/").pop() ?? "";
  await follow();
}

/** @param {any} written the reply to a write @returns {Promise<void>} */
async function showWritten({ name, count, first_date: first, last_date: last, columns, changes, warnings }) {
  offerChoices(await reload(), { series: name });
  /** @param {Record<string, any>} change */
  const describe = (change) => {
    const kinds = ["added", "changed", "removed"].filter((kind) => change[kind]);
    return `${change.column}: ${kinds.map((kind) => `${change[kind]} ${kind}`).join(", ")}`;
  };
  const holds = `${name} holds ${count} days, ${first} to ${last}, with ${columns.replaceAll(",", ", ")}`;
  say("fit-status", `${holds}. Values ${changes.length ? `of ${changes.map(describe).join("; ")}` : "are as they were"}.`, warnings);
}

async function upload() {
  offerChoices(await reload());
  const call = calls().series;
  // Someone else may take the name meanwhile, and must not be overwritten unasked.
  if (call.method === "PUT" && !valuesOf(seriesForm).replace) call.headers = { "If-None-Match": "*" };
  const written = await json(call).catch((error) => {
    if (error instanceof ApiError && error.status === 409)
      error.messages.push('On this page: choose VIX under "Its closes are", or tick "Force a write that was refused".');
    throw error;
  });
  const [path, headers] = [`v1/series/${encodeURIComponent(written.name)}/restore`, { "If-Match": `"${written.version}"` }];
  undo = { method: "POST", path, headers, query: { revision: String(written.previous_revision) } };
  byId("series-undo").hidden = written.previous_revision === null;
  // Neither leave holds for the next file.
  seriesForm.querySelectorAll("input").forEach((input) => (input.checked = false));
  await showWritten(written);
}

async function undoUpload() {
  byId("series-undo").hidden = true;
  if (undo) await showWritten(await json(undo));
}

/** @param {HTMLFormElement} form @param {() => Promise<unknown>} action */
function onSubmit(form, action) {
  form.addEventListener("change", showCommands);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    action().catch((error) => complain("fit-status", error));
  });
}

onSubmit(seriesForm, upload);
byId("series-undo").addEventListener("click", () => undoUpload().catch((error) => complain("fit-status", error)));
onSubmit(fitForm, () => start(calls().fit));
onSubmit(calibrateForm, () => start(calls().calibrate));
[seriesFile, quotesFile].forEach(acceptDrops);
byId("job-cancel").addEventListener("click", () =>
  send({ method: "DELETE", path: `v1/jobs/${encodeURIComponent(jobId)}` }).catch((error) =>
    complain("fit-status", error),
  ),
);

/** @param {import("./main.js").Catalogue} catalogue @param {typeof reload} fetchCatalogue @returns {Promise<void>} */
export async function show(catalogue, fetchCatalogue) {
  [reload, jobId] = [fetchCatalogue, shared.read().job ?? jobId];
  offerChoices(catalogue);
  if (jobId) return follow();
  say(
    "fit-status",
    catalogue.series.length
      ? "Choose a series and a model to fit."
      : "There is no series yet. Start by uploading a daily table.",
  );
}
