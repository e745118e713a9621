// The components that the pages share.

import { ApiError, KINDS_WITH_PATHS, pathOf, queryString } from "./api.js";
import { h, show } from "./dom.js";
import { capitalised } from "./format.js";

/**
 * @param {Child} title
 * @param {Child[]} controls
 */
export function heading(title, ...controls) {
  return h("header", {}, h("h1", { tabindex: -1 }, title), h("div", { class: "controls" }, controls));
}

/**
 * @param {Child} title
 * @param {Child[]} content
 */
export function card(title, ...content) {
  return h("section", { class: "card" }, title && h("h2", {}, title), content);
}

/** @param {Child[]} text */
export function empty(...text) {
  return h("p", { class: "empty" }, text);
}

/** @param {unknown} error */
export function errorNotice(error) {
  const text = error instanceof Error ? error.message : `${error}`;
  const isExpected = error instanceof ApiError && [403, 404].includes(error.status);
  return h(
    "p",
    { class: isExpected ? "notice" : "notice bad", role: "alert" },
    text.startsWith("there ") ? capitalised(text) : text,
  );
}

/**
 * @template Row
 * @param {Column<Row>[]} columns
 * @param {Row[]} rows
 * @param {Child} ifNone
 */
export function table(columns, rows, ifNone) {
  if (!rows.length) return empty(ifNone);
  const head = columns.map(([title, , className]) =>
    h("th", { scope: "col", class: className?.includes("number") && "number" }, title),
  );
  const cells = (/** @type {Row} */ row) =>
    columns.map(([title, cell, className]) => h("td", { class: className, "data-label": title }, cell(row)));
  const body = rows.map((row) => h("tr", {}, cells(row)));
  return h("div", { class: "scroll" }, h("table", {}, h("thead", {}, h("tr", {}, head)), h("tbody", {}, body)));
}

/**
 * An element that shows the result of `load`, and refreshes it while the page is visible. An edit refreshes it at once.
 * @param {Page} page
 * @param {number} seconds
 * @param {() => Promise<Child>} load
 */
export function polled({ signal }, seconds, load) {
  const [errorBox, content] = [h("div"), h("div", { class: "stack" }, empty("Loading…"))];
  let [pageButton, timer, hasLoaded] = [0, 0, false];
  const refresh = async () => {
    const own = ++pageButton;
    clearTimeout(timer);
    try {
      const loaded = await load();
      // Redrawing would take away what the user is typing or selecting.
      const isBusy =
        content.querySelector("input:focus") ||
        (!getSelection()?.isCollapsed && getSelection()?.containsNode(content, true));
      if (own === pageButton && !isBusy) show(content, loaded);
      hasLoaded = true;
      show(errorBox, null);
    } catch (error) {
      show(errorBox, errorNotice(error));
      if (!hasLoaded) show(content, null);
    }
    content.classList.toggle("stale", errorBox.hasChildNodes());
    if (own === pageButton && !signal.aborted) timer = setTimeout(() => document.hidden || refresh(), seconds * 1000);
  };
  signal.addEventListener("abort", () => clearTimeout(timer));
  for (const event of ["visibilitychange", "changed"])
    document.addEventListener(event, () => document.hidden || refresh(), { signal });
  refresh();
  return h("div", {}, errorBox, content);
}

/** Reloads everything on the page. */
export function changed() {
  document.dispatchEvent(new Event("changed"));
}

/**
 * Stores a setting in the URL, so that reloads and links keep it.
 * @param {Page} page
 * @param {Query} settings
 */
export function remember({ query }, settings) {
  for (const [name, value] of Object.entries(settings)) query.set(name, `${value ?? ""}`);
  history.replaceState(null, "", (location.hash.split("?")[0] || "#/") + queryString(Object.fromEntries(query)));
  changed();
}

/**
 * @param {Page} page
 * @param {string} name
 * @param {string} label
 */
export function searchBox(page, name, label) {
  let timer = 0;
  const oninput = () => {
    clearTimeout(timer);
    timer = setTimeout(() => page.signal.aborted || remember(page, { [name]: box.value.trim(), offset: null }), 150);
  };
  const box = h("input", {
    type: "search",
    placeholder: label,
    "aria-label": label,
    value: page.query.get(name),
    oninput,
  });
  return box;
}

/**
 * @param {Page} page
 * @param {string} name
 * @param {string} label
 * @param {Record<string, string>} options The first is the default.
 */
export function choice(page, name, label, options) {
  const all = Object.entries(options).map(([value, text]) =>
    h("option", { value, selected: value === page.query.get(name) }, text),
  );
  /** @type {HTMLSelectElement} */
  const select = h("select", { "aria-label": label, onchange: () => remember(page, { [name]: select.value }) }, all);
  return select;
}

/** @param {Page} page */
export function windowChoice(page) {
  const options = {
    "1h": "Last hour",
    "15m": "Last 15 minutes",
    "3h": "Last 3 hours",
    "24h": "Last day",
    "168h": "Last week",
    "720h": "Last 30 days",
  };
  return choice(page, "window", "Time span", options);
}

/**
 * @param {Health} health
 * @param {Child} text
 */
export function badge(health, text) {
  return h("span", { class: `badge ${health}` }, text);
}

/** @param {View} view */
export function stateOf({ status, spec }) {
  if (status.reason === "Disabled" || (status.reason === "NoWeight" && spec.weight === 0))
    return badge("drained", status.reason);
  if (!status.ready) return badge("down", status.reason);
  const isWhole = status.healthyEndpoints === status.totalEndpoints && !status.problems.length;
  return isWhole ? badge("healthy", "Ready") : badge("degraded", "Degraded");
}

/** @param {number} status */
export function statusCode(status) {
  return badge(status >= 500 ? "down" : status >= 400 ? "degraded" : "healthy", status);
}

/**
 * @param {string} kind
 * @param {{namespace?: string, name: string}} metadata
 * @param {Child} text
 */
export function link(kind, metadata, text = metadata.name) {
  return h("a", { href: `#${pathOf(kind, metadata)}` }, text);
}

/**
 * A link to the object behind a route or a pool, as metrics name them.
 * @param {"Route" | "Pool"} kind
 * @param {string} id
 */
export function linkById(kind, id) {
  if (!id) return h("span", { class: "dim" }, kind === "Route" ? "no route" : "–");
  if (hasNoPage(id)) return h("span", {}, id);
  const [, namespace, mark, name = ""] = id.match(/^([^/]*)\/(?:([a-z]+):)?([^:]*)/) ?? [];
  return link(KINDS_WITH_PATHS.find((owner) => owner.toLowerCase() === mark) ?? kind, { namespace, name }, id);
}

/**
 * Whether a route or a pool comes from the TCP or UDP services ConfigMap, or is the shared pool of a Service.
 * @param {string} id
 */
export function hasNoPage(id) {
  return /\/((tcp|udp):\d+$|service:)/.test(id);
}

/**
 * A form whose submission runs `action`, and which shows what goes wrong.
 * @param {() => Promise<unknown>} action
 * @param {Child[]} content
 */
export function form(action, ...content) {
  const errorBox = h("div");
  const onsubmit = async (/** @type {Event} */ event) => {
    event.preventDefault();
    if (element.ariaBusy) return;
    element.ariaBusy = "true";
    show(errorBox, await action().then(() => null, errorNotice));
    element.ariaBusy = null;
  };
  const element = h("form", { onsubmit }, content, errorBox);
  return element;
}

/**
 * @param {Child} label
 * @param {Child} control
 */
export function field(label, control) {
  return h("label", {}, h("span", {}, label), control);
}
