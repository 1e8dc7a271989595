// Elements, forms, messages and the shareable URL. Text only ever enters the page as text.

import { ApiError } from "./api.js";

/** @template {HTMLElement} T @param {string} id @param {new () => T} type @returns {T} */
export function typed(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof type)) throw new Error(`the page has no ${id}`);
  return found;
}

/** @param {string} id @returns {HTMLElement} */
export const byId = (id) => typed(id, HTMLElement);

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag @param {Partial<HTMLElementTagNameMap[K]>} properties @param {...(Node | string)} children
 * @returns {HTMLElementTagNameMap[K]}
 */
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** @param {HTMLFormElement} form @returns {Record<string, string>} */
export const valuesOf = (form) =>
  Object.fromEntries([...new FormData(form)].map(([name, value]) => [name, String(value)]));

/** @param {HTMLFormElement} form @param {string} name @returns {HTMLSelectElement} */
export const selectIn = (form, name) => /** @type {HTMLSelectElement} */ (form.elements.namedItem(name));

/**
 * Keeps the selection if it is still on offer.
 * @param {HTMLSelectElement} select @param {[value: string, label: string][]} choices @param {string} [preferred]
 */
export function offer(select, choices, preferred = select.value) {
  select.replaceChildren(...choices.map(([value, label]) => new Option(label, value, false, value === preferred)));
}

export const shared = {
  /** @returns {Record<string, string>} */
  read: () => Object.fromEntries(new URLSearchParams(location.hash.slice(1))),
  /** @param {string} view @param {Record<string, string>} values */
  write(view, values) {
    if (byId(view).hidden) return;
    history.replaceState(
      null,
      "",
      `#${new URLSearchParams(Object.entries({ view, ...values }).filter(([, value]) => value))}`,
    );
  },
  /** A link may name an old version, which no list offers. @param {HTMLFormElement} form */
  fill(form) {
    for (const [name, value] of Object.entries(shared.read())) {
      const control = form.elements.namedItem(name);
      if (control instanceof HTMLSelectElement && ![...control.options].some((option) => option.value === value)) {
        control.add(new Option(value));
      }
      if (control instanceof HTMLSelectElement || (control instanceof HTMLInputElement && control.name))
        control.value = value;
    }
  },
};

/** @param {string} id @param {string} note @param {string[]} [warnings] */
export function say(id, note, warnings = []) {
  const cautions = [...new Set(warnings)].map((text) => element("p", { className: "warning" }, `Warning: ${text}`));
  byId(id).replaceChildren(...(note ? [element("p", {}, note)] : []), ...cautions);
}

/** @param {string} id @param {unknown} error */
export function complain(id, error) {
  const messages = error instanceof ApiError ? error.messages : [String(error)];
  byId(id).replaceChildren(...messages.map((text) => element("p", { className: "error", role: "alert" }, text)));
  if (error instanceof ApiError && error.status === 401) byId("key-form").hidden = false;
}

/**
 * Makes a view's refresh: a new run cancels the one before, and an error replaces the results.
 * @param {string} view @param {(signal: AbortSignal) => Promise<void>} work @returns {() => Promise<void>}
 */
export function refresher(view, work) {
  let latest = new AbortController();
  return async () => {
    latest.abort();
    const { signal } = (latest = new AbortController());
    byId(view).ariaBusy = "true";
    await work(signal).catch((error) => {
      if (signal.aborted) return;
      byId(`${view}-results`).hidden = true;
      complain(`${view}-status`, error);
    });
    if (!signal.aborted) byId(view).ariaBusy = "false";
  };
}

/** Lets a file be dropped anywhere on its input's label. @param {HTMLInputElement} input */
export function acceptDrops(input) {
  const zone = input.parentElement ?? input;
  zone.addEventListener("dragover", (event) => {
    event.preventDefault();
    zone.classList.add("over");
  });
  zone.addEventListener("dragleave", () => zone.classList.remove("over"));
  zone.addEventListener("drop", (event) => {
    event.preventDefault();
    zone.classList.remove("over");
    if (!event.dataTransfer?.files.length) return;
    input.files = event.dataTransfer.files;
    input.dispatchEvent(new Event("change", { bubbles: true }));
  });
}

/** @param {number | null} decimal @returns {number | null} */
export const percent = (decimal) => (decimal === null ? null : 100 * decimal);
