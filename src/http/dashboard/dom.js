// Elements, forms and the shareable URL. Text only ever enters the page as text.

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

/** @param {string} id @param {Record<string, string | Node | null | undefined | false>} figures those to leave out are empty */
export function showFigures(id, figures) {
  const pairs = Object.entries(figures).flatMap(([name, value]) =>
    value ? element("div", {}, element("dt", {}, name), element("dd", {}, value)) : [],
  );
  byId(id).replaceChildren(...pairs);
}

/** Lets the browser answer the user before the next piece of work. @returns {Promise<void>} */
export const breathe = () => new Promise((resume) => setTimeout(resume));

/** @param {number | null} decimal @returns {number | null} */
export const percent = (decimal) => (decimal === null ? null : 100 * decimal);
