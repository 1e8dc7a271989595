// The charts of a mark or a model, as it stands and once the spot, VIX and time have moved.

import { json } from "./api.js";
import { drawLines } from "./charts.js";
import { byId, percent, typed } from "./dom.js";
import { smileOf } from "./options.js";
import { drawSurface } from "./relief.js";
import { drawSmile, shownOf } from "./smile.js";
import { refresher, say } from "./status.js";

/** @typedef {import("./api.js").Query} Query */
/** @typedef {import("./options.js").Option} Option */
/**
 * @typedef {object} Scene
 * @property {string} name what priced the chain
 * @property {Query} basis the fields that name it to the service, with its spot and time
 * @property {Map<string, Option[]>} expiries
 * @property {number | null} vix its level as it stands
 * @property {boolean} hasIndex whether any of its options is on the index, and not on VIX
 */

const form = typed("roll-form", HTMLFormElement);
const [spot, vix, days] = form.querySelectorAll("input");
const MONEYNESS = Array.from({ length: 19 }, (_, step) => (0.8 + 0.02 * step).toFixed(2));
const DAYS = [5, 7, 10, 15, 21, 30, 42, 63, 84, 126, 189, 252];

/** @type {Scene | undefined} */
let scene;
/** Until the user sets it, VIX responds to the spot. */
let isVixSet = false;
/** Replies about the scene as it stands, which no slider changes. @type {Map<string, any>} */
const kept = new Map();

/** @returns {number} */
export const daysPassed = () => Number(days.value);

/** The same time of day, on the exchange's clock, so many weekdays later. @param {string} time @param {number} count */
function later(time, count) {
  const day = new Date(time.slice(0, 10));
  for (let left = count; left > 0; left -= Number(day.getUTCDay() % 6 !== 0)) day.setUTCDate(day.getUTCDate() + 1);
  return day.toISOString().slice(0, 10) + time.slice(10, 19);
}

/** @param {Query} basis @returns {Query | undefined} */
function movedFrom(basis) {
  const level = Number(basis.spot) * (1 + Number(spot.value) / 100);
  byId("spot-shown").textContent = `${level.toFixed(2)} (${Number(spot.value).toFixed(2)}%)`;
  byId("days-shown").textContent = daysPassed() ? `${daysPassed()} weekday(s) on` : "now";
  if (!Number(spot.value) && !daysPassed() && !isVixSet) return undefined;
  return {
    ...basis,
    spot: String(level),
    valuation_time: later(basis.valuation_time, daysPassed()),
    ...(isVixSet && { vix: vix.value }),
  };
}

/** @param {Option} option @returns {Query} */
const maturityOf = ({ expiry, settlement, days: left }) =>
  expiry ? { expiries: expiry, settlement } : { days: String(left) };

/**
 * @param {Query} query @param {number[]} maturities the surface's @param {Option[]} listed an option of each expiry that is left
 * @param {Option | undefined} option of the density's expiry @param {AbortSignal} signal
 */
async function viewOf(query, maturities, listed, option, signal) {
  // A listed expiry is annualised on the calendar, as its quotes are.
  const dates = [...new Set(listed.map(({ expiry }) => expiry))].filter(Boolean);
  /** @type {Query} */
  const horizons = dates.length > 1 ? { expiries: dates.join() } : { days: maturities.join() };
  const [term, surface, density] = await Promise.all([
    json({ path: "v1/surface", query: { ...query, ...horizons, moneyness: "1" } }, signal),
    json({ path: "v1/surface", query: { ...query, days: maturities.join(), moneyness: MONEYNESS.join() } }, signal),
    option && json({ path: "v1/density", query: { ...query, ...maturityOf(option) } }, signal),
  ]);
  const z = maturities.map((_, row) =>
    MONEYNESS.map((_, at) => surface.results[row * MONEYNESS.length + at].implied_vol),
  );
  /** @type {import("./api.js").Reply[]} */
  const law = density?.results.filter((/** @type {{cdf: number}} */ row) => row.cdf > 1e-3 && row.cdf < 1 - 2e-4) ?? [];
  return {
    surface,
    grid: { x: MONEYNESS.map(Number), y: maturities, z },
    term: termOf(term.results, "implied_vol"),
    // The service's density is of the log return.
    density: { x: law.map((row) => row.price), y: law.map((row) => row.density / row.price) },
  };
}

/** @param {Option[]} rows @param {string} key */
const termOf = (rows, key) => ({ x: rows.map((row) => row.days), y: rows.map((row) => percent(row[key])) });

/** Each expiry's option that is nearest the spot. @param {Scene} scene @param {number} longest */
function atTheSpot({ expiries, basis }, longest) {
  const distance = (/** @type {Option} */ option) => Math.abs(option.strike / Number(basis.spot) - 1);
  return [...expiries.values()]
    .flatMap((options) =>
      smileOf(options)
        .toSorted((a, b) => distance(a) - distance(b))
        .slice(0, 1),
    )
    .filter((option) => option.underlying !== "vix" && option.days <= longest && distance(option) < 0.01);
}

export const refresh = refresher("roll", async (signal) => {
  if (!scene) return;
  const { name, basis, expiries } = scene;
  const label = typed("chain-expiry", HTMLSelectElement).value;
  const [all, moved] = [expiries.get(label) ?? [], movedFrom(basis)];
  const shown = shownOf(all);
  byId("roll-form").hidden = byId("index-charts").hidden = !scene.hasIndex;
  if (!scene.hasIndex) return drawSmile(shown, name);
  if (!moved) drawSmile(shown, name);
  const longest = Math.max(...[...expiries.values()].map(([first]) => first.days), DAYS[2]);
  const maturities = DAYS.filter((count) => count <= longest);
  const onIndex = all[0].underlying === "vix" ? undefined : all[0];
  const listed = atTheSpot(scene, Math.max(...maturities));
  const after = (/** @type {number} */ passed) => listed.filter((option) => option.days > passed);
  const now = kept.get(label) ?? (await viewOf(basis, maturities, after(0), onIndex, signal));
  kept.set(label, now);

  const left =
    moved && onIndex && (!daysPassed() || onIndex.days > daysPassed())
      ? { ...onIndex, days: onIndex.days - daysPassed() }
      : undefined;
  const strikes = shown.map((option) => option.strike).join();
  const [then, smile] = await Promise.all([
    moved && viewOf(moved, maturities, after(daysPassed()), left, signal),
    moved && left && json({ path: "v1/surface", query: { ...moved, ...maturityOf(left), strikes } }, signal),
  ]);
  const level = then?.surface.vix ?? scene.vix;
  if (!isVixSet && level) vix.value = level;
  byId("level-shown").textContent = level
    ? `${level.toFixed(2)}${isVixSet || name !== "mark" ? "" : ", following the spot"}`
    : "";
  const isExpected = (/** @type {{code: string}} */ { code }) =>
    ["stale_mark", "stale_state", name === "mark" && "no_vix"].includes(code);
  const why = onIndex ? "This expiry has passed by then." : "A smile of options on VIX is shown only as quoted.";
  const gone = moved && !left ? why : "";
  say(
    "roll-status",
    gone,
    then?.surface.notices.filter((/** @type {{code: string}} */ notice) => !isExpected(notice)),
  );
  /** @param {"term" | "density"} part */
  const lines = (part) => [
    { name, ...now[part], colour: "accent" },
    ...(then ? [{ name: "moved", ...then[part], colour: "fourth" }] : []),
  ];
  const market = { name: "market", ...termOf(listed, "market_implied_vol"), colour: "second", marker: "circle" };
  await Promise.all([
    moved &&
      drawSmile(
        shown,
        name,
        smile?.results.map((/** @type {Option} */ row) => row.implied_vol),
      ),
    drawLines("chart-chain-term", ["Trading days", "Volatility, %"], [...lines("term"), market]),
    drawLines("chart-chain-density", ["The underlying at expiry", "Density"], lines("density")),
    drawSurface("chart-chain-surface", (then ?? now).grid),
  ]);
});

/** @param {Scene} [next] @returns {Promise<void>} */
export function reset(next) {
  if (next) kept.clear();
  [scene, isVixSet, spot.value, days.value] = [next ?? scene, false, "0", "0"];
  return refresh();
}

/** Whether a refresh is under way, and whether a slider has moved since it began. */
let [isBusy, isDue] = [false, false];

// A slider sends many events. Each refresh runs to its end, so the charts move while it is dragged.
form.addEventListener("input", async ({ target }) => {
  [isVixSet, isDue] = [isVixSet || target === vix, true];
  if (isBusy) return;
  for (isBusy = true; isDue; await refresh()) isDue = false;
  isBusy = false;
});
byId("roll-reset").addEventListener("click", () => reset().then(() => form.dispatchEvent(new Event("change"))));
["chain-axis", "chain-wings", "chain-expiry"].forEach((id) => byId(id).addEventListener("change", refresh));
