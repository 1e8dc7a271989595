// The chain view: a file is marked, or priced with a model, and handed to the charts, the tables and the book.

import { ApiError, curl, json, sample } from "./api.js";
import * as book from "./book.js";
import { catalogue } from "./catalogue.js";
import { byId, element, offer, selectIn, shared, showFigures, typed, valuesOf } from "./dom.js";
import { byExpiry, isOutOfTheMoney, isOutside, priced } from "./options.js";
import * as quotes from "./quotes.js";
import * as roll from "./roll.js";
import { refresher, runJob, say } from "./status.js";
import { FACTS, Upload } from "./upload.js";

/** @typedef {import("./api.js").Query} Query */
/** @typedef {import("./api.js").Reply} Reply */
/** @typedef {import("./options.js").Option} Option */

const [form, expiry] = [typed("chain-form", HTMLFormElement), typed("chain-expiry", HTMLSelectElement)];
/** The whole priced chain, as CSV. */
let table = new Blob();

/** The carry of the first expiry past a month, for a model, which keeps none. @param {Option[]} options @returns {Query} */
function carryOf(options) {
  const { rate, forward, spot, years } = options.find((option) => option.days >= 20) ?? options[0];
  return { rate: String(rate), dividend_yield: String(rate - Math.log(forward / spot) / years) };
}

/** @param {Option[]} options @returns {Reply} */
function scoreOf(options) {
  const live = options.filter((option) => option.bid > 0 && option.ask > 0 && isOutOfTheMoney(option));
  return {
    count: live.length,
    inside_spread: live.length ? live.filter((option) => !isOutside(option)).length / live.length : null,
  };
}

/** @param {Reply} summary @param {Option[]} options @param {number} expiries */
function showSummary(summary, options, expiries) {
  const { count, inside_spread: inside } = summary.set_aside ? summary : scoreOf(options);
  showFigures("chain-figures", {
    // Rounded down, so that 100% means all.
    "Inside the spread": inside !== null && `${Math.floor(inside * 1e4) / 100}% of ${count}`,
    Options: String(options.length),
    Expiries: String(expiries),
    "Set aside": summary.set_aside && String(summary.set_aside.length),
    Spot: options[0].spot.toFixed(2),
    VIX: summary.vix?.toFixed(2),
    Time: options[0].quote_time.slice(0, 16),
  });
  const columns = Object.entries(summary.reading.columns).map(([meaning, header]) => `${meaning} = ${header}`);
  byId("chain-about").textContent = [`Columns: ${columns.join(", ")}`, ...summary.reading.notes].join(". ");
}

/**
 * The VIX that a roll starts from.
 * @param {Query} basis @param {AbortSignal} signal @returns {Promise<number | null>}
 */
async function levelOf(basis, signal) {
  const query = { ...basis, days: "21", moneyness: "1" };
  return (await json({ path: "v1/surface", query }, signal)).vix;
}

/** A mark is of one moment, so of a file of several the last is chosen, in a control that shows it. @param {AbortSignal} signal */
async function chooseLastMoment(signal) {
  const [date, time] = [selectIn(form, "valuation_date"), selectIn(form, "valuation_time")];
  if (date.value || time.value) return;
  const { from, until } = await json(upload.post("v1/readings", { kind: "chain", limit: "1" }), signal);
  if (!from || from.slice(0, 10) === until.slice(0, 10)) return;
  date.value = until.slice(0, 10);
  byId("chain-facts").setAttribute("open", "");
  return {
    code: "",
    message: `the file has several dates, from ${from.slice(0, 10)}, and this is the last; \`valuation_date\` chooses another`,
  };
}

/** Marks the chain as a draft, which nothing stores under a name. @param {AbortSignal} signal */
async function marked(signal) {
  const mark = () => runJob("chain", upload.post("v1/marks", { draft: "true" }), signal);
  const { id, result } = await mark().catch(async (error) => {
    const isOfDate = error instanceof ApiError && error.faults.some(({ pointer }) => pointer === "/valuation_date");
    const notice = isOfDate && (await chooseLastMoment(signal));
    if (!notice) throw error;
    const job = await mark();
    job.result.notices.push(notice);
    return job;
  });
  return { summary: result, model: { parameter_set: `job:${id}` } };
}

/** @param {Query} model @param {AbortSignal} signal */
async function modelled(model, signal) {
  return { summary: await json(upload.post("v1/prices", model), signal), model };
}

const refresh = refresher("chain", async (signal) => {
  const { parameter_set: set, vix } = valuesOf(form);
  shared.write("chain", { parameter_set: set });
  [byId("chain-vix").hidden, byId("save-form").hidden, byId("chain-results").hidden] = [!set, Boolean(set), true];
  if (!upload.file)
    return say("chain-status", "Choose a chain to see it marked: priced inside its spreads, without arbitrage.");
  say("chain-status", "Pricing…");
  const { summary, model } = await (set ? modelled({ parameter_set: set, vix }, signal) : marked(signal));
  say("chain-status", "Pricing…");
  const chain = await priced(upload, model, summary.valuation_date, signal);
  const expiries = byExpiry(chain.options);
  const done = `${upload.file.name} is ${set ? `priced with ${summary.parameter_set}` : "marked"}.`;
  say("chain-status", expiries.size ? done : "None of its options has any time left.", summary.notices);
  if (!expiries.size) return;

  const onIndex = [...expiries.values()].flat().filter((option) => option.underlying !== "vix");
  const market = onIndex.length ? { spot: String(onIndex[0].spot), ...(set && carryOf(onIndex)) } : { spot: "100" };
  const basis = { ...model, ...market, valuation_time: summary.valuation_time };
  const level = onIndex.length ? await levelOf(basis, signal) : chain.options[0].spot;
  const scene = {
    name: set ? summary.parameter_set : "mark",
    basis,
    expiries,
    vix: level,
    hasIndex: onIndex.length > 0,
  };
  const month = [...expiries].find(([, options]) => options[0].days >= 20 && options[0].underlying !== "vix")?.[0];
  offer(
    expiry,
    [...expiries.keys()].map((label) => [label, label]),
    expiries.has(expiry.value) ? expiry.value : month,
  );
  table = chain.table;
  byId("chain-curl").textContent = curl(
    upload.post("v1/prices", { parameter_set: set, vix: set && vix, greeks: "true", format: "csv" }),
  );
  showSummary(
    summary,
    onIndex.length ? chain.options.filter((option) => option.underlying !== "vix") : chain.options,
    expiries.size,
  );
  say("save-status", "");
  byId("chain-results").hidden = false;
  quotes.show(expiries, summary.set_aside ?? []);
  await Promise.all([roll.reset(scene), book.show(scene)]);
});

const save = refresher("save", async (signal) => {
  const { result } = await runJob(
    "save",
    upload.post("v1/marks", valuesOf(typed("save-form", HTMLFormElement))),
    signal,
  );
  offerSets(await catalogue());
  say("save-status", `Saved as ${result.parameter_set}. It now prices any chain, here and in the API.`);
});

function download() {
  const link = element("a", { download: "prices.csv", href: URL.createObjectURL(table) });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/** @param {import("./catalogue.js").Catalogue} known */
function offerSets({ choices }) {
  offer(selectIn(form, "parameter_set"), [["", "its own mark"], ...choices]);
}

const upload = new Upload(
  "chain",
  FACTS.chain,
  () => sample("chain.csv"),
  () => {
    selectIn(form, "vix").value = "";
    refresh();
  },
);
form.addEventListener("change", ({ target }) => {
  if (target === selectIn(form, "parameter_set")) selectIn(form, "vix").value = "";
  refresh();
});
byId("save-form").addEventListener("submit", save);
byId("chain-download").addEventListener("click", download);

/** @param {import("./catalogue.js").Catalogue} known @returns {Promise<void>} */
export async function show(known) {
  const before = selectIn(form, "parameter_set").value;
  offerSets(known);
  shared.fill(form);
  if (byId("chain-results").hidden || selectIn(form, "parameter_set").value !== before) await refresh();
}
