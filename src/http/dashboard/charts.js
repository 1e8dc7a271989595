// Plotly charts in the page's colours.

import { byId, element } from "./dom.js";

/** @type {{react: (at: HTMLElement, traces: object[], layout: object, config: object) => Promise<unknown>}} */
const plotly = Reflect.get(window, "Plotly");
const CONFIG = { displayModeBar: false, showSendToCloud: false };

/** @typedef {{name: string, x: unknown[], y: (number | null)[], colour: string, dash?: string, band?: boolean, thin?: boolean}} Line */

/** How to draw each chart again. @type {Map<string, () => Promise<unknown>>} */
const drawn = new Map();

/** @param {string} name @returns {string} */
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** Plotly reads a few tags in its labels. @param {string} text @returns {string} */
const literal = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");

/** @param {string} text @returns {object} */
const axis = (text) => ({ title: { text }, gridcolor: colour("line"), zeroline: false, automargin: true });

/** @param {string} id @param {() => [traces: object[], layout: object]} describe @returns {Promise<unknown>} */
function draw(id, describe) {
  const again = () => {
    const [traces, layout] = describe();
    const font = { family: "system-ui, sans-serif", size: 12, color: colour("faint") };
    const common = {
      font,
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      margin: { l: 50, r: 10, t: 10, b: 40 },
    };
    // Plotly's own resizing misses a chart that was hidden at the time.
    const { clientWidth: width, clientHeight: height } = byId(id);
    return plotly.react(byId(id), traces, { ...common, width, height, ...layout }, CONFIG);
  };
  drawn.set(id, again);
  return again();
}

/** After a change of theme or of size. */
export function redraw() {
  drawn.forEach((again, id) => byId(id).offsetParent && again());
}

/**
 * A `band` fills down to the line before it, which has no name.
 * @param {string} id @param {[x: string, y: string]} titles @param {Line[]} lines @returns {Promise<unknown>}
 */
export function drawLines(id, [xTitle, yTitle], lines) {
  return draw(id, () => [
    lines.map(({ name, x, y, colour: hue, dash, band, thin }) => ({
      type: "scatter",
      mode: x.length === 1 ? "markers" : "lines",
      name: literal(name),
      showlegend: name !== "",
      x,
      y,
      line: { color: colour(hue), dash, width: thin ? 0.8 : 2 },
      ...(band ? { fill: "tonexty", fillcolor: `${colour(hue)}55` } : {}),
    })),
    {
      xaxis: axis(xTitle),
      yaxis: axis(yTitle),
      showlegend: true,
      legend: { orientation: "h", y: 1.02, yanchor: "bottom" },
    },
  ]);
}

const hasWebGl = document.createElement("canvas").getContext("webgl") !== null;

/** @param {string} id @param {{name: string, x: number[], y: number[], z: (number | null)[][]}[]} grids @returns {Promise<unknown>} */
export async function drawSurfaces(id, grids) {
  if (!hasWebGl)
    return byId(id).replaceChildren(
      element("p", { className: "hint" }, "The 3D view needs WebGL, which this browser has turned off."),
    );
  const shades = [
    [
      [0, "#1d3f8f"],
      [0.35, "#2f8fd0"],
      [0.7, "#5fd0b5"],
      [1, "#f3e37c"],
    ],
    [
      [0, "#c2570c"],
      [1, "#ffc08a"],
    ],
  ];
  return draw(id, () => [
    grids.map(({ name, x, y, z }, index) => ({
      type: "surface",
      name: literal(name),
      x,
      y,
      z,
      showscale: false,
      colorscale: shades[index],
      opacity: index ? 0.65 : 1,
      hovertemplate: "%{x:.2f} of spot, %{y} days: %{z:.2f}%",
    })),
    {
      margin: { l: 0, r: 0, t: 0, b: 0 },
      // Keeps the camera where the user put it.
      uirevision: "camera",
      scene: {
        xaxis: axis("Strike / spot"),
        yaxis: axis("Trading days"),
        zaxis: axis("Volatility, %"),
        aspectratio: { x: 1.2, y: 1.2, z: 0.7 },
        camera: { eye: { x: 1.3, y: -1.45, z: 0.6 }, center: { x: 0, y: 0, z: -0.2 } },
      },
    },
  ]);
}
