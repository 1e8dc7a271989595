// The first step of the path: a file becomes days of a stored history, after a preview of what would change.

import { curl, json, sample, send } from "./api.js";
import { catalogue } from "./catalogue.js";
import { byId, selectIn, typed, valuesOf } from "./dom.js";
import { complain, refresher, say } from "./status.js";
import { showTable } from "./table.js";
import { FACTS, Upload } from "./upload.js";

/** @typedef {import("./api.js").Call} Call */
/** @typedef {import("./api.js").Reply} Reply */

const [form, store] = [typed("series-form", HTMLFormElement), typed("series-store", HTMLButtonElement)];
const OF_CALENDAR = ["calendar", "holidays", "time_zone", "session_open", "session_close"];
const COLUMNS = ["column", "added", "changed", "removed"].map((key) => ({
  key,
  title: key[0].toUpperCase() + key.slice(1),
  format: String,
}));

/** The write that was previewed. @type {Call | undefined} */
let write;
/** What takes back the last one. @type {Call | undefined} */
let undo;
/** Whether nothing has been said yet of the file's closes. */
let isNewFile = false;

/** The file as a daily table, with how to read that. Intraday prices are measured first. @param {AbortSignal} signal */
async function dailyTable(signal) {
  const { bar_stamp, interval_seconds, ...facts } = upload.post("").query ?? {};
  const file = upload.file;
  const read = await json({ method: "POST", path: "v1/readings", file, query: { ...facts, limit: "1" } }, signal);
  if (read.kind === "intraday") {
    const call = {
      method: "POST",
      path: "v1/realized-measures",
      file,
      query: { ...facts, bar_stamp, interval_seconds },
    };
    const [{ notices }, days] = await Promise.all([
      json(call, signal),
      send({ ...call, query: { ...call.query, format: "csv" } }, signal),
    ]);
    return {
      file: new File([await days.blob()], "days.csv"),
      query: Object.fromEntries(OF_CALENDAR.map((name) => [name, facts[name]])),
      notices,
    };
  }
  const closes = selectIn(form, "closes");
  if (isNewFile && read.notices.some((/** @type {Reply} */ notice) => notice.code === "closes_look_like_vix"))
    closes.value = "vix";
  const header = read.reading.columns.close;
  const columns = [closes.value && header && `${closes.value}:${header}`, facts.columns].filter(Boolean).join();
  return { file, query: { ...facts, columns }, notices: [] };
}

/** @param {Reply} written @param {string} verb @returns {string} */
function described({ name, count, first_date: first, last_date: last, columns, changes }, verb) {
  showTable("series-results", COLUMNS, changes);
  byId("series-results").hidden = changes.length === 0;
  return `${name} ${verb} ${count} days, ${first} to ${last}, with ${columns.replaceAll(",", ", ")}.${changes.length ? "" : " No value differs."}`;
}

const preview = refresher("series", async (signal) => {
  store.disabled = true;
  if (!upload.file) return;
  const [{ file, query, notices }, { series }] = await Promise.all([dailyTable(signal), catalogue()]);
  isNewFile = false;
  const { name, replace, force } = valuesOf(form);
  const [path, exists] = [`v1/series/${encodeURIComponent(name)}`, series.some(([known]) => known === name)];
  const route = exists && !replace ? { method: "POST", path: `${path}/observations` } : { method: "PUT", path };
  // Someone else may take the name meanwhile, and must not be overwritten unasked.
  write = {
    ...route,
    file,
    query: { ...query, force: force ? "true" : "" },
    headers: exists ? {} : { "If-None-Match": "*" },
  };
  const tried = await json({ ...write, query: { ...write.query, dry_run: "true" } }, signal);
  say("series-status", `Nothing is stored yet. ${described(tried, "would hold")}`, [...notices, ...tried.notices]);
  store.disabled = false;
});

/** @param {Call | undefined} call */
async function commit(call) {
  if (!call) return;
  store.disabled = true;
  const written = await json(call);
  const [path, headers] = [
    `v1/series/${encodeURIComponent(written.name)}/restore`,
    { "If-Match": `"${written.version}"` },
  ];
  byId("series-undo").hidden = call === undo || written.previous_revision === null;
  undo = { method: "POST", path, headers, query: { revision: String(written.previous_revision) } };
  byId("fit-curl").textContent = curl(call);
  say("series-status", described(written, "holds"), written.notices);
  form.dispatchEvent(new CustomEvent("stored", { detail: written.name }));
}

const upload = new Upload(
  "series",
  FACTS.history,
  () => sample("daily.csv"),
  () => {
    form.querySelectorAll("input").forEach((input) => (input.checked = false));
    [selectIn(form, "closes").value, isNewFile] = ["", true];
    preview();
  },
);
form.addEventListener("change", preview);
form.addEventListener("submit", () => commit(write).catch((error) => complain("series-status", error)));
byId("series-undo").addEventListener("click", () => commit(undo).catch((error) => complain("series-status", error)));
