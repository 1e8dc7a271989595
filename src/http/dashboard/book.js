// Positions, their totals, and their profit over a grid of spots and levels of VIX.

import { json } from "./api.js";
import { byId, showFigures } from "./dom.js";
import { smileOf, trading } from "./options.js";
import { daysPassed } from "./roll.js";
import { refresher, say } from "./status.js";
import { money, showTable } from "./table.js";
import { FACTS, Upload } from "./upload.js";

/** @typedef {import("./api.js").Reply} Reply */

const SAMPLE = "sample-strangle.csv";
const MOVES = [-0.1, -0.075, -0.05, -0.025, 0, 0.025, 0.05, 0.075, 0.1];
const NO_MULTIPLIER = { code: "", message: "a point of price counts as 1; for SPX, set `multiplier` to 100" };
const VIX_FACTORS = [0.8, 1, 1.25, 1.5, 2];

/** @type {import("./roll.js").Scene | undefined} */
let scene;

/** Ten short of the put and the call nearest a delta of a quarter, at the expiry on show. @returns {Promise<File>} */
async function strangle() {
  const options = trading(
    smileOf(scene?.expiries.get(/** @type {HTMLSelectElement} */ (byId("chain-expiry")).value) ?? []),
  );
  const leg = (/** @type {number} */ delta) => {
    const [best] = options.toSorted((a, b) => Math.abs(a.black_delta - delta) - Math.abs(b.black_delta - delta));
    return [
      best.underlying,
      best.type,
      best.strike,
      best.expiry,
      best.expiry ? "" : best.days,
      best.settlement,
      -10,
      100,
    ].join();
  };
  return new File(
    [`underlying,type,strike,expiry,days,settlement,quantity,multiplier\n${leg(-0.25)}\n${leg(0.25)}\n`],
    SAMPLE,
  );
}

const refresh = refresher("book", async (signal) => {
  if (!scene || !upload.file) return;
  const { basis, vix, hasIndex } = scene;
  const moves = hasIndex ? MOVES : [0];
  const today = await json(upload.post("v1/prices", { ...basis, greeks: "true" }), signal);
  const grid = { ...basis, spot_moves: moves.join(), days_passed: String(daysPassed()) };
  const levels = vix ? VIX_FACTORS.map((factor) => Math.round(factor * vix)) : [];
  const replies = await Promise.all([
    json(upload.post("v1/scenarios", grid), signal),
    ...levels.map((level) => json(upload.post("v1/scenarios", { ...grid, vix_levels: String(level) }), signal)),
  ]);
  const rows = replies.map(({ results }, at) => ({
    vix: at ? String(levels[at - 1]) : "responding",
    ...Object.fromEntries(results.map((/** @type {Reply} */ row) => [row.spot_move, row.pnl])),
  }));
  const columns = moves.map((move) => ({
    key: String(move),
    title: `${move > 0 ? "+" : ""}${100 * move}%`,
    format: money,
    signed: true,
  }));
  showTable("book-grid", [{ key: "vix", title: "VIX \\ spot" }, ...columns], rows);
  /** @param {string} total @param {number} [unit] */
  const shown = (total, unit = 1) => Boolean(today.book?.[total]) && money(unit * today.book[total]);
  showFigures("book-figures", {
    Value: shown("value"),
    Delta: shown("delta"),
    "Hedge delta": shown("hedge_delta"),
    Gamma: shown("gamma"),
    "Vega, a point": shown("vega", 0.01),
    "A point of VIX": shown("vix_sensitivity"),
    "Delta to VIX futures": shown("vix_delta"),
    "Theta, a day": shown("theta"),
  });
  byId("book-results").hidden = false;
  const hasMultiplier = today.reading.columns.multiplier || upload.post("").query?.multiplier;
  const when = daysPassed() ? `${daysPassed()} trading day(s) on` : "at once";
  say("book-status", `The profit of ${replies[0].positions} position(s) from today's value, ${when}.`, [
    ...(hasMultiplier ? [] : [NO_MULTIPLIER]),
    ...[today, ...replies].flatMap((reply) => reply.notices),
  ]);
});

const upload = new Upload("book", FACTS.book, strangle, refresh);
byId("book-form").addEventListener("change", refresh);
byId("roll-form").addEventListener("change", refresh);

/** @param {import("./roll.js").Scene} next @returns {Promise<void>} */
export function show(next) {
  scene = next;
  // The sample was made of the last chain's own options.
  if (upload.file?.name === SAMPLE) {
    upload.file = undefined;
    /** @type {HTMLInputElement} */ (byId("book-file")).value = "";
    byId("book-results").hidden = true;
    say("book-status", "");
  }
  return refresh();
}
