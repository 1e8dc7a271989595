// A surface in three dimensions, painted back to front on a plain canvas. WebGL without a GPU stalls a page for seconds.

import { colour, schedule } from "./charts.js";
import { typed } from "./dom.js";

/** @typedef {{x: number[], y: number[], z: (number | null)[][]}} Grid moneyness, days, and volatility by day */

/** How far each surface has been turned, in radians. @type {Map<string, number>} */
const turns = new Map();
const FIRST_TURN = -0.65;

/** @param {HTMLCanvasElement} canvas @param {Grid} grid */
function paint(canvas, { x, y, z }) {
  const { clientWidth: width, clientHeight: height } = canvas;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const [pen, values] = [canvas.getContext("2d"), z.flat().filter((value) => value !== null)];
  if (!pen || !values.length) return;
  pen.scale(devicePixelRatio, devicePixelRatio);
  const [low, high] = [Math.min(...values), Math.max(...values) + 1e-4];
  const [turn, size] = [turns.get(canvas.id) ?? FIRST_TURN, Math.min(0.56 * width, 0.86 * height)];
  /** Each coordinate runs from 0 to 1. @param {number} across @param {number} back @param {number} up */
  const project = (across, back, up) => {
    const depth = (across - 0.5) * Math.sin(turn) + (back - 0.5) * Math.cos(turn);
    const side = (across - 0.5) * Math.cos(turn) - (back - 0.5) * Math.sin(turn);
    return { x: width / 2 + size * side, y: 0.68 * height - size * (0.36 * depth + 0.55 * up), depth, up };
  };
  /** @param {number[]} axis @param {number} value */
  const share = (axis, value) => (value - axis[0]) / (axis[axis.length - 1] - axis[0]);
  // Smiles change with the root of time.
  const roots = y.map(Math.sqrt);
  /** @param {{x: number, y: number}[]} corners */
  const outline = (corners) => {
    pen.beginPath();
    corners.forEach((corner) => pen.lineTo(corner.x, corner.y));
    pen.closePath();
  };
  pen.strokeStyle = colour("line");
  outline([project(0, 0, 0), project(1, 0, 0), project(1, 1, 0), project(0, 1, 0)]);
  pen.stroke();
  outline([project(0, 0, 0), project(0, 0, 1)]);
  pen.stroke();

  const points = z.map((smile, row) =>
    smile.map((value, at) =>
      value === null ? null : project(share(x, x[at]), share(roots, roots[row]), (value - low) / (high - low)),
    ),
  );
  const tiles = points
    .slice(1)
    .flatMap((far, row) =>
      far
        .slice(1)
        .map((_, at) =>
          [points[row][at], points[row][at + 1], far[at + 1], far[at]].filter((corner) => corner !== null),
        ),
    )
    .filter((corners) => corners.length === 4);
  pen.strokeStyle = "#0003";
  for (const corners of tiles.sort((a, b) => b[0].depth + b[2].depth - a[0].depth - a[2].depth)) {
    const level = Math.sqrt((corners[0].up + corners[2].up) / 2);
    pen.fillStyle = `hsl(${225 - 175 * level} 62% ${40 + 24 * level}%)`;
    outline(corners);
    pen.fill();
    pen.stroke();
  }

  Object.assign(pen, { fillStyle: colour("faint"), font: "12px system-ui, sans-serif", textAlign: "center" });
  /** @param {string} text @param {{x: number, y: number}} at */
  const label = (text, at) => pen.fillText(text, at.x, at.y + 4);
  label(`${x[0]}`, project(0.06, -0.1, 0));
  label(`${x.at(-1)}`, project(0.94, -0.1, 0));
  label("strike / spot", project(0.5, -0.24, 0));
  label(`${y[0]}`, project(1.1, 0.06, 0));
  label(`${y.at(-1)}`, project(1.1, 0.94, 0));
  label("days", project(1.16, 0.5, 0));
  label(`${(100 * high).toFixed(0)}%`, project(-0.06, -0.06, 1));
  label(`${(100 * low).toFixed(0)}%`, project(-0.06, -0.06, 0.08));
}

/** @param {string} id @param {Grid} grid @returns {Promise<unknown>} */
export function drawSurface(id, grid) {
  const canvas = typed(id, HTMLCanvasElement);
  canvas.onpointermove = ({ buttons, movementX }) => {
    if (!buttons) return;
    turns.set(id, (turns.get(id) ?? FIRST_TURN) + movementX / 150);
    paint(canvas, grid);
  };
  return schedule(id, () => paint(canvas, grid));
}
