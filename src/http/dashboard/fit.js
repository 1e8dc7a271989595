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
/** Fetches the catalogue again. @type {() => Promise<import("./main.js").Catalogue>} */
let reload;

/** @returns {Record<"series" | "fit" | "calibrate", Call>} */
function calls() {
  const [{ name, merge }, fit] = [valuesOf(seriesForm), valuesOf(fitForm)];
  const path = `v1/series/${encodeURIComponent(name)}`;
  return {
    series: {
      file: seriesFile.files?.[0],
      ...(merge ? { method: "POST", path: `${path}/observations` } : { method: "PUT", path }),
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

async function upload() {
  const { name, count, first_date: first, last_date: last, columns, warnings } = await json(calls().series);
  offerChoices(await reload(), { series: name });
  say(
    "fit-status",
    `${name} holds ${count} days, ${first} to ${last}, with ${columns.replaceAll(",", ", ")}.`,
    warnings,
  );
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
