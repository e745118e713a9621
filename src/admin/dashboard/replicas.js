// The replicas: the page that lists them, the choice of one, and the notice for data that lacks some.

import { get, selected } from "./api.js";
import { h, show } from "./dom.js";
import { moment } from "./format.js";
import { badge, card, changed, heading, polled, table } from "./widgets.js";

/** How long a notice stays if no later response for the same path replaces it. Pages refresh more often than this. */
const NOTICE_MS = 15_000;

/** @returns {Promise<{items: Replica[]}>} */
const fetchAll = () => get("/replicas", { replica: "" });

/** @param {Page} page */
export function replicas(page) {
  const load = async () => {
    const { items } = await fetchAll();
    const own = items.find((it) => it.name === page.session.replica)?.hash;
    const state = (/** @type {Replica} */ it) => {
      if (it.cause) return [badge("down", "No answer"), h("small", {}, it.cause)];
      if (it.terminating) return badge("drained", "Shutting down");
      return it.ready ? badge("healthy", "Ready") : badge("degraded", "Not ready");
    };
    const snapshot = (/** @type {Replica} */ it) =>
      it.hash && [it.hash.slice(0, 7), it.hash !== own && h("small", {}, `differs from ${page.session.replica}`)];
    return table(
      [
        ["Replica", (it) => [it.name, it.name === page.session.replica && h("small", {}, "connected")], "name"],
        ["State", state, "name"],
        ["Version", (it) => it.version],
        ["Snapshot", snapshot, "code"],
        ["Started", (it) => it.started && moment(it.started), "dim"],
      ],
      items,
      "There are no replicas.",
    );
  };
  return [heading("Replicas"), card(null, polled(page, 3, load))];
}

/**
 * Lets the user restrict every page to one replica.
 * @param {Page} page
 */
export function replicaChoice(page) {
  const onchange = (/** @type {Event} */ { target }) => {
    if (target instanceof HTMLSelectElement) selected.replica = target.value;
    changed();
  };
  const load = async () => {
    const { items } = await fetchAll().catch(() => ({ items: [] }));
    // A replica that is gone stays in the list while it is selected.
    const names = [...new Set([...items.map((it) => it.name), selected.replica])].filter(Boolean);
    if (names.length < 2) return page.session.replica;
    const options = names.map((name) => h("option", { value: name, selected: name === selected.replica }, name));
    const all = h("option", { value: "" }, `All ${items.length} replicas`);
    return h("select", { "aria-label": "Replicas to show", onchange }, all, options);
  };
  return polled(page, 10, load);
}

/**
 * Says so while the data on the page lacks a replica, or is restricted to one.
 * @param {Page} page
 */
export function coverageNotice({ signal }) {
  const box = h("div", { class: "coverage", role: "status" });
  /** @type {Map<string, {coverage: Coverage, time: number}>} */
  const incomplete = new Map();
  const update = (/** @type {Event} */ event) => {
    /** @type {{path: string, coverage?: Coverage}} */
    const { path, coverage } = /** @type {CustomEvent} */ (event).detail;
    if (coverage?.missing.length || coverage?.problem) incomplete.set(path, { coverage, time: Date.now() });
    else incomplete.delete(path);
    const latest = [...incomplete.values()].filter(({ time }) => Date.now() - time < NOTICE_MS).at(-1);
    const text = selected.replica
      ? `Showing only the replica ${selected.replica}.`
      : latest && describe(latest.coverage);
    show(box, text && h("p", { class: "notice" }, text));
  };
  addEventListener("answered", update, { signal });
  return box;
}

/** @param {Coverage} coverage */
function describe({ total, answered, missing, problem }) {
  if (problem) return `Only one replica is included: ${problem}.`;
  const names = missing.slice(0, 3).map(({ replica, cause }) => `${replica} (${cause})`);
  if (missing.length > names.length) names.push(`${missing.length - names.length} more`);
  return `Only ${answered} of ${total} replicas are included. Missing: ${names.join(", ")}.`;
}
