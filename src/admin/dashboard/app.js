// The layout around the pages, and the routing from a URL to a page.

import { MAIN_KINDS, PLURALS, ApiError, gatewayKinds, get, pluralTitle, send } from "./api.js";
import { audit } from "./audit.js";
import { detail } from "./detail.js";
import { h } from "./dom.js";
import { capitalised } from "./format.js";
import { graph } from "./graph.js";
import { list } from "./list.js";
import { live } from "./live.js";
import { login } from "./login.js";
import { overview } from "./overview.js";
import { coverageNotice, replicaChoice, replicas } from "./replicas.js";
import { requests } from "./requests.js";
import { tester } from "./tester.js";
import { themeSwitch } from "./theme.js";
import { errorNotice, empty, polled, heading } from "./widgets.js";

/** @type {Record<string, (page: Page) => Child>} */
const PAGES = { overview, live, topology: graph, requests, audit, tester, replicas };
const MENU = {
  Traffic: ["overview", "live", "topology", "requests"],
  Objects: MAIN_KINDS.map((kind) => PLURALS[kind] ?? ""),
  Tools: ["audit", "tester", "replicas"],
};

let [visit, stay] = [new AbortController(), new AbortController()];

async function start() {
  stay.abort();
  visit.abort();
  try {
    enter(await get("/auth/session"));
  } catch (error) {
    const again = h("button", { onclick: start }, "Try again");
    document.body.replaceChildren(
      error instanceof ApiError && error.status === 401
        ? login(start)
        : h("main", { class: "login" }, errorNotice(error), again),
    );
  }
}

/** @param {Session} session */
function enter(session) {
  const { signal } = (stay = new AbortController());
  const main = h("main", { class: "stack" });
  const menu = Object.entries(MENU).map(([title, names]) => [
    h("h2", {}, title),
    names.map((name) => h("a", { href: `#/${name}` }, capitalised(name))),
  ]);
  const nav = h("nav", { "aria-label": "Pages" }, menu, h("a", { href: "/api/docs" }, "API"));
  gatewayKinds().then((kinds) => {
    if (!kinds.length) return;
    const links = kinds.map((kind) => h("a", { href: `#/${PLURALS[kind]}` }, pluralTitle(kind)));
    [...nav.querySelectorAll("h2")].at(-1)?.before(h("h2", {}, "Gateway API"), ...links);
    markCurrent(nav);
  });
  const skip = h("button", { class: "skip", onclick: () => main.querySelector("h1")?.focus() }, "Skip to the content");
  const brand = h(
    "a",
    { class: "brand", href: "#/overview" },
    h("img", { src: "/assets/icon.svg", alt: "" }),
    "Brolly",
  );
  document.body.replaceChildren(
    h("aside", {}, skip, brand, nav, about({ session, signal, query: new URLSearchParams() })),
    main,
  );

  const open = () => {
    visit.abort();
    visit = new AbortController();
    const [path = "", query] = location.hash.slice("#/".length).split("?");
    const [section = "", ...names] = (path || "overview").split("/");
    markCurrent(nav);
    main.replaceChildren(
      coverageNotice({ session, signal: visit.signal, query: new URLSearchParams() }),
      ...h("div", {}, content({ session, signal: visit.signal, query: new URLSearchParams(query) }, section, names))
        .childNodes,
    );
    document.title = `${main.querySelector("h1")?.textContent} · Brolly`;
  };
  const navigate = () => {
    open();
    main.querySelector("h1")?.focus();
  };
  addEventListener("hashchange", navigate, { signal });
  addEventListener("loggedout", start, { signal });
  open();
}

/** @param {Element} nav */
function markCurrent(nav) {
  const section = location.hash.slice("#/".length).split(/[/?]/)[0] || "overview";
  for (const item of nav.querySelectorAll("a")) item.ariaCurrent = item.hash === `#/${section}` ? "page" : null;
}

/**
 * @param {Page} page
 * @param {string} section
 * @param {string[]} names
 */
function content(page, section, names) {
  const [kind, name] = [Object.keys(PLURALS).find((kind) => PLURALS[kind] === section), names.at(-1)];
  if (kind) return name ? detail(page, kind, { namespace: names.at(-2), name }) : list(page, kind);
  return Object.hasOwn(PAGES, section)
    ? PAGES[section]?.(page)
    : [heading("Not found"), empty("There is no such page.")];
}

/** @param {Page} page */
function about(page) {
  const { user, version, analytics } = page.session;
  const snapshot = () =>
    /** @type {Promise<{version: number, hash: string}>} */ (get("/snapshot")).then(
      ({ version, hash }) => h("span", { title: `Hash ${hash}` }, `version ${version} · ${hash.slice(0, 7)}`),
      () => "unknown",
    );
  const facts = {
    Replica: replicaChoice(page),
    Snapshot: polled(page, 3, snapshot),
    History: { off: "off", replica: "of this replica", fleet: "of all replicas" }[analytics],
    User: user,
  };
  const logOut =
    user && h("button", { class: "quiet", onclick: () => send("POST", "/auth/logout").finally(start) }, "Log out");
  const rows = Object.entries(facts).map(
    ([title, value]) => value && h("div", {}, h("dt", {}, title), h("dd", {}, value)),
  );
  return h(
    "div",
    { class: "about" },
    h("dl", {}, rows),
    h("div", { class: "controls" }, themeSwitch(), logOut),
    h("small", {}, `Brolly ${version}`),
  );
}

start();
