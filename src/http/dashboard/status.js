// Messages beside the form that caused them. The service names its fields, and here they become the page's controls.

import { ApiError, json, send } from "./api.js";
import { byId, element } from "./dom.js";

/** @typedef {{code: string, message: string, remedy?: string[]}} Notice */
/** @typedef {HTMLInputElement | HTMLSelectElement} Control */

/** What the API's own words mean, where the form has no control for them. */
const MEANINGS = new Map(
  Object.entries({
    series: "a stored history",
    history: "a history",
    parameter_set: "a model",
    rv_scale: "the overnight factor",
    rv: "realized variance",
    bv: "bipower variation",
    rv_jump: "jump variance",
    log_return: "the log return",
    close: "the close",
    vix: "VIX",
    spot: "the spot",
    valuation_date: "the date",
    save_as: "saving",
    set_aside: "table of quotes set aside",
    constrained: "the constrained fit",
  }),
);
/** Advice that only the API can follow. */
const NOT_OFFERED =
  /`(state|model|method|tolerance|paths|regularisation|filters|max_iterations|anchor|rv_scale|calendar|holidays|interval_seconds|session_open|vix3m)`/;
/** Warnings whose usual words lean on the API. @type {Record<string, string>} */
const REWORDED = {
  long_run_state: "the model starts from an average day and not from today; `vix` sets its level",
  no_vix: "this model needs today's VIX, so its prices may be far off; set `vix`",
};
/** A field in backticks, or a remedy such as symbol=SPX. */
const MENTION = /`([a-z][a-z0-9_]*)`|\b([a-z_]{4,})=([^\s,;`]*[^\s,;`.])/g;
/** After these words a message quotes the user's file, whose headers are no fields. */
const QUOTING = /The header has|Its columns begin|; it has `/;

/** @param {HTMLFormElement | null} form @param {string} name @returns {Control | undefined} */
function controlOf(form, name) {
  const control = form?.elements.namedItem(name);
  return control instanceof HTMLInputElement || control instanceof HTMLSelectElement ? control : undefined;
}

/** A button that goes to a control, and fills it in if the remedy is whole. @param {Control} control @param {string} [value] */
function pointTo(control, value) {
  const label = (control.ariaLabel ?? control.labels?.[0]?.textContent ?? control.name).trim();
  const own =
    control instanceof HTMLSelectElement ? label.replace(control.textContent?.trim() ?? "", "").trim() : label;
  const button = element("button", { type: "button", className: "link" }, value ? `${own}: ${value}` : own);
  button.addEventListener("click", () => {
    control.closest("details")?.setAttribute("open", "");
    control.focus();
    if (!value || /HEADER|NUMBER/.test(value) || control.name === "columns") return;
    if (control instanceof HTMLInputElement && control.type === "checkbox") control.checked = true;
    else control.value = value;
    control.dispatchEvent(new Event("change", { bubbles: true }));
  });
  return button;
}

/** @param {string} message @param {HTMLFormElement | null} form @returns {(string | Node)[]} */
function inPageWords(message, form) {
  const quoted = message.search(QUOTING);
  const [own, rest] = quoted < 0 ? [message, ""] : [message.slice(0, quoted), message.slice(quoted)];
  const isUsable = (/** @type {string} */ clause) =>
    !NOT_OFFERED.test(clause) || [...clause.matchAll(MENTION)].some((found) => controlOf(form, found[1] ?? found[2]));
  const text = own
    .split("; ")
    .filter((clause, at) => at === 0 || isUsable(clause))
    .join("; ");
  /** @type {(string | Node)[]} */
  const parts = [];
  let done = 0;
  for (const { 0: whole, 1: field, 2: assigned, 3: value, index } of text.matchAll(MENTION)) {
    const control = controlOf(form, field ?? assigned);
    parts.push(text.slice(done, index), control ? pointTo(control, value) : (MEANINGS.get(field) ?? whole));
    done = index + whole.length;
  }
  parts.push(text.slice(done) + rest);
  return parts.map((part) => (typeof part === "string" ? part.replace(/`([^`]*)`/g, "“$1”") : part));
}

/** Once VIX has set a model's level, the page has nothing more to offer for its state. @param {Notice} notice */
const isWorthSaying = ({ code, remedy }) => code !== "long_run_state" || Boolean(remedy?.includes("vix"));

/** @param {string} id @param {string} note @param {Notice[]} [notices] */
export function say(id, note, notices = []) {
  const messages = new Set(notices.filter(isWorthSaying).map(({ code, message }) => REWORDED[code] ?? message));
  const warning = (/** @type {string} */ text) =>
    element("p", { className: "warning" }, "Warning: ", ...inPageWords(text, byId(id).closest("form")));
  byId(id).replaceChildren(...(note ? [element("p", {}, note)] : []), ...[...messages].map(warning));
}

/** @param {string} id @param {unknown} error */
export function complain(id, error) {
  const MOST = 6;
  const [form, faults] = [
    byId(id).closest("form"),
    error instanceof ApiError ? error.faults : [{ detail: String(error) }],
  ];
  /** @param {import("./api.js").Fault} fault */
  const line = ({ pointer, line, column, detail }) => {
    const control = controlOf(form, pointer?.slice(1) ?? "");
    control?.closest("details")?.setAttribute("open", "");
    const place = line
      ? [`Line ${line}${column ? `, column ${column}` : ""}: `]
      : control
        ? [pointTo(control), ": "]
        : [];
    return element("p", { className: "error", role: "alert" }, ...place, ...inPageWords(detail, form));
  };
  byId(id).replaceChildren(...faults.slice(0, MOST).map(line));
  if (error instanceof ApiError && [401, 403].includes(error.status)) byId("key-form").hidden = false;
}

/**
 * Makes a step's refresh: a new run cancels the one before, and an error replaces the results.
 * @param {string} step @param {(signal: AbortSignal) => Promise<unknown>} work @returns {() => Promise<void>}
 */
export function refresher(step, work) {
  let latest = new AbortController();
  return async () => {
    latest.abort();
    const { signal } = (latest = new AbortController());
    byId(`${step}-form`).ariaBusy = "true";
    await work(signal).catch((error) => {
      if (signal.aborted) return;
      document.getElementById(`${step}-results`)?.setAttribute("hidden", "");
      complain(`${step}-status`, error);
    });
    if (!signal.aborted) byId(`${step}-form`).ariaBusy = "false";
  };
}

/**
 * Runs a job with its progress on show. It is cancelled with `signal`.
 * @param {string} step @param {import("./api.js").Call} call @param {AbortSignal} signal
 * @returns {Promise<{id: string, result: import("./api.js").Reply}>}
 */
export async function runJob(step, call, signal) {
  say(`${step}-status`, "Sending…");
  const response = await send({ ...call, headers: { Prefer: "wait=0" } });
  const id = response.headers.get("Location")?.split("/").pop() ?? "";
  return { id, result: await followJob(step, id, signal) };
}

/** @param {string} step @param {string} id @param {AbortSignal} signal @returns {Promise<import("./api.js").Reply>} */
export async function followJob(step, id, signal) {
  const path = `v1/jobs/${encodeURIComponent(id)}`;
  const [bar, button] = [
    element("progress", { ariaLabel: "Progress" }),
    element("button", { type: "button" }, "Cancel"),
  ];
  button.onclick = () => send({ method: "DELETE", path }).catch((error) => complain(`${step}-status`, error));
  if (!signal.aborted) byId(`${step}-status`).replaceChildren(element("div", { className: "controls" }, bar, button));
  for (;;) {
    // Nobody is waiting for it any more. It may have ended meanwhile, or the key may not cancel.
    if (signal.aborted) await send({ method: "DELETE", path }).catch(() => {});
    signal.throwIfAborted();
    const job = await json({ path });
    if (job.error) throw new ApiError(job.error);
    if (job.result && !signal.aborted) return job.result;
    if (job.status === "cancelled") throw new ApiError({ status: 0, detail: `The ${job.kind} was cancelled.` });
    bar.value = job.progress;
    await new Promise((resume) => setTimeout(resume, 120));
  }
}
