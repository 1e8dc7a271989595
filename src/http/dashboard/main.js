// Chooses the view from the URL, and looks after the theme and the API key.

import { apiKey, json } from "./api.js";
import * as chain from "./chain.js";
import { redraw } from "./charts.js";
import { byId, complain, say, shared, typed } from "./dom.js";
import * as fit from "./fit.js";
import * as surface from "./surface.js";

/**
 * @typedef {object} Catalogue
 * @property {{name: string, description: string | null, model: {type: string}}[]} sets
 * @property {[string, string][]} choices the sets, for a select
 * @property {{name: string}[]} series
 * @property {{type: string, dynamic: boolean}[]} models
 */

/** @type {Map<string, {show: (catalogue: Catalogue, reload: () => Promise<Catalogue>) => Promise<void>}>} */
const VIEWS = new Map(Object.entries({ surface, chain, fit }));

/** @returns {Promise<Catalogue>} */
async function catalogue() {
  const lists = ["parameter-sets", "series", "models"].map(
    async (name) => (await json({ path: `v1/${name}` })).results,
  );
  const [sets, series, models] = await Promise.all(lists);
  return { sets, series, models, choices: sets.map((/** @type {{name: string}} */ { name }) => [name, name]) };
}

async function route() {
  const asked = shared.read().view;
  const current = VIEWS.has(asked) ? asked : "surface";
  const known = await catalogue().catch((error) => complain("app-status", error));
  for (const name of VIEWS.keys()) {
    byId(name).hidden = name !== current || !known;
    byId(`to-${name}`).ariaCurrent = name === current ? "page" : null;
  }
  if (!known) return;
  say("app-status", "");
  await VIEWS.get(current)?.show(known, catalogue);
}

/** @param {boolean} dark */
function setTheme(dark) {
  document.documentElement.dataset.theme = dark ? "dark" : "light";
  byId("theme").textContent = dark ? "Light" : "Dark";
  redraw();
}

/** @param {boolean} open */
function showKeyForm(open) {
  [byId("key-form").hidden, byId("show-key").ariaExpanded] = [!open, String(open)];
  byId(open ? "key" : "show-key").focus();
}

byId("theme").addEventListener("click", () => {
  setTheme(document.documentElement.dataset.theme !== "dark");
  localStorage.setItem("smilecast-theme", document.documentElement.dataset.theme ?? "");
});
byId("show-key").addEventListener("click", () => showKeyForm(Boolean(byId("key-form").hidden)));
byId("key-form").addEventListener("submit", (event) => {
  event.preventDefault();
  apiKey.set(typed("key", HTMLInputElement).value.trim());
  showKeyForm(false);
  route();
});
addEventListener("hashchange", route);
addEventListener("resize", redraw);

const chosen = localStorage.getItem("smilecast-theme");
setTheme(chosen ? chosen === "dark" : matchMedia("(prefers-color-scheme: dark)").matches);
route();
