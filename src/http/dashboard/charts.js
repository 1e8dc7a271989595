// Plotly charts in the page's colours. They are drawn one at a time, and only in their latest state.

import { breathe, byId, element } from "./dom.js";

/**
 * @typedef {object} Line
 * @property {string} name empty to leave it out of the legend
 * @property {unknown[]} x
 * @property {(number | null)[]} y
 * @property {string} colour
 * @property {string} [dash]
 * @property {boolean} [thin]
 * @property {string} [marker] draws points of this symbol, and no line
 */
/** @typedef {{x: number, label: string}} Upright */

/** How to draw each chart again. @type {Map<string, () => unknown>} */
const drawn = new Map();
/** @type {Set<string>} */
const due = new Set();
/** @type {Promise<unknown>} */
let queue = Promise.resolve();
/** @type {Promise<any> | undefined} */
let library;

/** Plotly is large, so it is fetched once the page is up. @returns {Promise<any>} */
export function plotly() {
  return (library ??= new Promise((loaded, failed) => {
    const onload = () => loaded(Reflect.get(window, "Plotly"));
    document.head.append(element("script", { src: "assets/vendor/plotly.min.js", onload, onerror: failed }));
  }));
}

/** @param {string} name @returns {string} */
export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** Plotly reads a few tags in its labels. @param {string} text @returns {string} */
const literal = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");

/** @param {string} id @param {() => unknown} paint @returns {Promise<unknown>} */
export function schedule(id, paint) {
  drawn.set(id, paint);
  due.add(id);
  const turn = queue.then(breathe).then(() => due.delete(id) && byId(id).offsetParent && drawn.get(id)?.());
  queue = turn.catch(() => {});
  return turn;
}

/** After a change of theme, of size or of view. */
export function redraw() {
  drawn.forEach((paint, id) => schedule(id, paint));
}

/** @param {Line} line @returns {object} */
function trace({ name, x, y, colour: hue, dash, thin, marker }) {
  return {
    type: "scatter",
    mode: marker || x.length === 1 ? "markers" : "lines",
    name: literal(name),
    showlegend: name !== "",
    x,
    y,
    line: { color: colour(hue), dash, width: thin ? 0.8 : 2 },
    marker: { color: colour(hue), symbol: marker, size: x.length > 100 ? 4 : 7 },
  };
}

/** @param {string} id @param {[x: string, y: string]} titles @param {Line[]} lines @param {Upright[]} [uprights] */
export function drawLines(id, [xTitle, yTitle], lines, uprights = []) {
  return schedule(id, async () => {
    const axis = (/** @type {string} */ text) => ({
      title: { text },
      gridcolor: colour("line"),
      zeroline: false,
      automargin: true,
    });
    const layout = {
      font: { family: "system-ui, sans-serif", size: 12, color: colour("faint") },
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      margin: { l: 50, r: 10, t: 10, b: 40 },
      // Plotly's own resizing misses a chart that was hidden at the time.
      width: byId(id).clientWidth,
      height: byId(id).clientHeight,
      // On a phone a drag must scroll the page.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      xaxis: axis(xTitle),
      yaxis: axis(yTitle),
      showlegend: true,
      legend: { orientation: "h", y: 1.02, yanchor: "bottom" },
      shapes: uprights.map(({ x }) => ({
        type: "line",
        x0: x,
        x1: x,
        yref: "paper",
        y0: 0,
        y1: 1,
        line: { color: colour("faint"), width: 1, dash: "dot" },
      })),
      annotations: uprights.map(({ x, label }) => ({
        x,
        yref: "paper",
        y: 1,
        text: label,
        showarrow: false,
        xanchor: "left",
      })),
    };
    return (await plotly()).react(byId(id), lines.map(trace), layout, {
      displayModeBar: false,
      showSendToCloud: false,
    });
  });
}
