// The objects of one kind, a page at a time.

import { EDITABLE_KINDS, PLURALS, get, pluralTitle } from "./api.js";
import { h } from "./dom.js";
import { create } from "./editor.js";
import { count } from "./format.js";
import { card, polled, heading, link, remember, searchBox, stateOf, table } from "./widgets.js";

const ROWS = 50;

/** @type {Column<View>} */
const POOL = ["Pool", ({ spec, metadata }) => spec.pool && link("Pool", { ...metadata, name: spec.pool }), "name"];
/** @type {Column<View>} */
export const HEALTHY = [
  "Healthy",
  ({ status }) => `${status.healthyEndpoints ?? 0}/${status.totalEndpoints ?? 0}`,
  "number",
];
/** @type {Column<View>} */
export const NAME = ["Name", (it) => link(it.kind, it.metadata), "name"];
/** @type {Column<View>} */
export const STATE = [
  "State",
  (it) => [stateOf(it), it.status.reason !== "Disabled" && h("small", {}, it.status.message)],
  "name",
];

/**
 * @param {string} title
 * @returns {Column<View>}
 */
export function summary(title) {
  return [title, (it) => it.status.summary, "code name"];
}

/** @type {Record<string, Column<View>[]>} */
const COLUMNS = {
  Route: [summary("Match"), POOL, ["Priority", (it) => it.spec.priority, "number"]],
  Ingress: [summary("Hosts"), HEALTHY],
  Pool: [summary("Service"), ["Strategy", (it) => it.spec.strategy], HEALTHY],
  Backend: [summary("Target"), POOL, ["Weight", (it) => it.spec.weight, "number"], HEALTHY],
  Listener: [summary("Address")],
  GatewayClass: [summary("Controller")],
  Gateway: [summary("Listeners")],
  ListenerSet: [summary("Listeners")],
  HTTPRoute: [summary("Hosts"), HEALTHY],
  GRPCRoute: [summary("Hosts"), HEALTHY],
  TLSRoute: [summary("Hosts"), HEALTHY],
  TCPRoute: [summary("Hosts"), HEALTHY],
  UDPRoute: [summary("Hosts"), HEALTHY],
  BackendTLSPolicy: [summary("Services")],
};

/**
 * @param {Page} page
 * @param {string} kind
 */
export function list(page, kind) {
  const plural = PLURALS[kind] ?? "";
  const offset = () => Math.max(0, Number(page.query.get("offset")) || 0);
  const load = async () => {
    const search = page.query.get("search");
    /** @type {Listing} */
    const { total, items } = await get(`/${plural}`, { search, worstFirst: true, offset: offset(), limit: ROWS });
    /** @type {View[]} */
    const builtIn = kind === "Listener" ? (await get("/listeners", { search, builtIn: true })).items : [];
    /** @type {Column<View>[]} */
    const namespace = ["Listener", "GatewayClass"].includes(kind)
      ? []
      : [["Namespace", (it) => it.metadata.namespace, "dim"]];
    const pageButton = (/** @type {string} */ text, /** @type {number} */ by, /** @type {boolean} */ disabled) =>
      h("button", { disabled, onclick: () => remember(page, { offset: Math.max(0, offset() + by) || null }) }, text);
    const pager = h(
      "footer",
      {},
      h(
        "span",
        { class: "dim" },
        `${count(offset() + 1)} to ${count(offset() + items.length)} of ${count(total)}, least healthy first`,
      ),
      pageButton("Previous", -ROWS, offset() === 0),
      pageButton("Next", ROWS, offset() + ROWS >= total),
    );
    const none = search ? `No ${plural} match.` : `There are no ${plural} yet.`;
    // The state comes second, so that it is visible on a phone without scrolling.
    const objects = table([NAME, STATE, ...namespace, ...(COLUMNS[kind] ?? [])], items, none);
    return [
      builtIn.length > 0 &&
        card("Built in", table([["Name", (it) => it.metadata.name], STATE, summary("Address")], builtIn, "")),
      card(builtIn.length ? "Listener objects" : null, objects, (total > ROWS || offset() > 0) && pager),
    ];
  };
  const mayCreate = EDITABLE_KINDS.includes(kind) && !page.session.readOnly;
  const button = mayCreate && h("button", { class: "primary", onclick: () => create(kind) }, `New ${kind}`);
  return [heading(pluralTitle(kind), searchBox(page, "search", `Search ${plural}`), button), polled(page, 3, load)];
}
