// Builds elements. Text only ever becomes text nodes, so no name or path can pageButton into markup.

/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: Event) => unknown)>} Attributes */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/**
 * @param {keyof SVGElementTagNameMap} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * Replaces an element's content, unless that would change nothing. The keyboard's focus keeps its place.
 * @param {Element} parent
 * @param {Child} content
 */
export function show(parent, content) {
  const draft = h("div", {}, content);
  if (draft.innerHTML === parent.innerHTML) return;
  const focusable = () => [...parent.querySelectorAll("a, button, input, select, summary")];
  const identity = (/** @type {Element} */ it) =>
    it.getAttribute("aria-label") ?? it.getAttribute("href") ?? it.textContent;
  const focused = focusable().find((it) => it === document.activeElement);
  const twins = () => focusable().filter((it) => focused && identity(it) === identity(focused));
  const position = focused ? twins().indexOf(focused) : -1;
  parent.replaceChildren(...draft.childNodes);
  const successor = twins()[position];
  if (successor instanceof HTMLElement || successor instanceof SVGElement) successor.focus({ preventScroll: true });
}

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice("on".length), value);
    else if (value !== null && value !== undefined && value !== false)
      element.setAttribute(name, value === true ? "" : `${value}`);
  }
  const add = (/** @type {Child} */ child) => {
    if (Array.isArray(child)) child.forEach(add);
    else if (child || child === 0) element.append(child instanceof Node ? child : `${child}`);
  };
  add(children);
  return element;
}
