// Chooses the view from the URL, and looks after the theme and the API key.

import { apiKey } from "./api.js";
import { catalogue } from "./catalogue.js";
import * as chain from "./chain.js";
import { plotly, redraw } from "./charts.js";
import { byId, shared, typed } from "./dom.js";
import * as fit from "./path.js";
import { complain, say } from "./status.js";
import * as surface from "./surface.js";

/** @type {Map<string, {show: (catalogue: import("./catalogue.js").Catalogue) => Promise<void>}>} */
const VIEWS = new Map(Object.entries({ chain, fit, surface }));

async function route() {
  const asked = shared.read().view;
  const current = VIEWS.has(asked) ? asked : "chain";
  const known = await catalogue().catch((error) => complain("app-status", error));
  for (const name of VIEWS.keys()) {
    byId(name).hidden = name !== current || !known;
    byId(`to-${name}`).ariaCurrent = name === current ? "page" : null;
  }
  if (!known) return;
  say("app-status", "");
  redraw();
  await VIEWS.get(current)?.show(known);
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
byId("key-form").addEventListener("submit", () => {
  apiKey.set(typed("key", HTMLInputElement).value.trim());
  showKeyForm(false);
  route();
});
// No form leaves the page.
addEventListener("submit", (event) => event.preventDefault());
addEventListener("hashchange", route);
addEventListener("resize", redraw);

const chosen = localStorage.getItem("smilecast-theme");
setTheme(chosen ? chosen === "dark" : matchMedia("(prefers-color-scheme: dark)").matches);
route().then(plotly);
