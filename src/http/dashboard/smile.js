// One expiry's smile, through its bids and asks.

import { drawLines } from "./charts.js";
import { percent, typed } from "./dom.js";
import { smileOf, trading } from "./options.js";

/** @typedef {import("./options.js").Option} Option */

const [axis, wings] = [typed("chain-axis", HTMLSelectElement), typed("chain-wings", HTMLInputElement)];
/** Under this delta an option is a lottery ticket, and its volatility would flatten the rest of the chart. */
const LEAST_DELTA = 0.01;

/** @type {Record<string, {title: string, of: (option: Option) => number | null, forward: (option: Option) => number}>} */
const AXES = {
  strike: { title: "Strike", of: (option) => option.strike, forward: (option) => option.forward },
  moneyness: { title: "Strike / forward", of: (option) => option.strike / option.forward, forward: () => 1 },
  delta: {
    title: "The put's delta, in size",
    of: ({ type, black_delta: delta }) => (delta === null ? null : type === "put" ? -delta : 1 - delta),
    forward: () => 0.5,
  },
};

/** @param {Option[]} expiry @returns {Option[]} */
export function shownOf(expiry) {
  if (wings.checked) return smileOf(expiry);
  const traded = trading(smileOf(expiry));
  const core = traded.filter((option) => Math.abs(option.black_delta) >= LEAST_DELTA);
  return core.length > 4 ? core : traded;
}

/**
 * @param {Option[]} shown @param {string} name of what priced them
 * @param {(number | null)[]} [moved] the volatilities at their strikes once the market has moved
 */
export function drawSmile(shown, name, moved) {
  const { title, of, forward } = AXES[axis.value];
  const x = shown.map(of);
  /** @param {string} key */
  const points = (key) => ({ x, y: shown.map((option) => percent(option[key])) });
  const hasSpreads = shown.some((option) => option.ask_implied_vol !== null);
  /** @type {import("./charts.js").Line[]} */
  const lines = [
    { name, ...points("implied_vol"), colour: "accent" },
    { name: "prior", ...points("model_implied_vol"), colour: "faint", dash: "dash" },
    { name: "bid", ...points("bid_implied_vol"), colour: "third", marker: "triangle-up" },
    { name: "ask", ...points("ask_implied_vol"), colour: "second", marker: "triangle-down" },
    { name: "market", x, y: hasSpreads ? [] : points("market_implied_vol").y, colour: "second", marker: "circle" },
    { name: "moved", x, y: moved?.map(percent) ?? [], colour: "fourth" },
  ];
  const uprights = shown
    .slice(0, 1)
    .map((first) => ({ x: forward(first), label: `forward ${first.forward.toFixed(2)}` }));
  return drawLines(
    "chart-chain",
    [title, "Implied volatility, %"],
    lines.filter(({ y }) => y.some((value) => value !== null)),
    uprights,
  );
}
