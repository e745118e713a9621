// The page of one object: its status, related objects, traffic and audit log.

import { EDITABLE_KINDS, KINDS_WITH_PATHS, PLURALS, get, pathOf } from "./api.js";
import { entries } from "./audit.js";
import { h, show } from "./dom.js";
import { edit, enabledSwitch, remove, weightBox } from "./editor.js";
import { moment } from "./format.js";
import { HEALTHY, NAME, STATE, summary } from "./list.js";
import { traffic } from "./overview.js";
import { badge, card, errorNotice, polled, heading, link, remember, stateOf, table, windowChoice } from "./widgets.js";

const ROWS = 100;
/** @type {Record<string, string>} */
const SUMMARY_TITLES = { Route: "Match", GatewayClass: "Controller", Gateway: "Listeners", ListenerSet: "Listeners" };

/**
 * @param {Page} page
 * @param {string} kind
 * @param {View["metadata"]} metadata
 */
export function detail(page, kind, metadata) {
  const { namespace = "", name } = metadata;
  const [actions, manifest, hasHistory] = [
    h("span", { class: "controls" }),
    h("pre"),
    page.session.analytics !== "off",
  ];
  const mayEdit = EDITABLE_KINDS.includes(kind) && !page.session.readOnly;
  const load = async () => {
    /** @type {View} */
    const view = await get(pathOf(kind, metadata));
    const { status, spec } = view;
    show(manifest, view.manifest);
    show(
      actions,
      mayEdit && [
        "enabled" in spec && enabledSwitch(view),
        h("button", { class: "primary", onclick: () => edit(view) }, "Edit"),
        h("button", { onclick: () => remove(view) }, "Delete"),
      ],
    );
    const facts = {
      State: stateOf(view),
      Namespace: namespace,
      [KINDS_WITH_PATHS.includes(kind) ? "Hosts" : (SUMMARY_TITLES[kind] ?? "Target")]:
        status.summary && h("code", {}, status.summary),
      Pool: spec.pool && link("Pool", { namespace, name: spec.pool }),
      Strategy: spec.strategy,
      Healthy: status.totalEndpoints !== null && HEALTHY[1](view),
      Weight: kind === "Backend" && (mayEdit ? weightBox(view) : `${spec.weight}`),
    };
    const given = Object.entries(facts).filter(([, value]) => value);
    const notes = status.problems.length ? status.problems : [status.message].filter(Boolean);
    return [
      card(
        null,
        h(
          "dl",
          {},
          given.map(([title, value]) => h("div", {}, h("dt", {}, title), h("dd", {}, value))),
        ),
        notes.map((note) => h("p", { class: "notice" }, note)),
      ),
      kind === "Pool" && (await members(metadata, mayEdit)),
      status.paths && card("Paths", paths(page, status.paths, hasHistory)),
      kind !== "Route" && status.totalEndpoints !== null && card("Endpoints", endpoints(status.endpoints ?? [])),
    ];
  };
  const title = [h("a", { class: "dim", href: `#/${PLURALS[kind]}` }, kind), ` ${name}`];
  const showsTraffic = ["Route", ...KINDS_WITH_PATHS].includes(kind) && hasHistory;
  return [
    heading(
      title,
      showsTraffic && windowChoice(page),
      page.session.readOnly &&
        h("span", { class: "dim", title: page.session.readOnly }, "Read-only: loaded from files"),
      actions,
    ),
    polled(page, 2, load),
    showsTraffic &&
      polled(page, 5, () =>
        kind === "Route" ? traffic(page, `${namespace}/${name}`) : pathTraffic(page, kind, metadata),
      ),
    h(
      "div",
      { class: "pair" },
      card("Manifest", manifest),
      hasHistory &&
        card(
          "Changes",
          polled(page, 5, () => entries({ object: `${kind}/${namespace}/${name}`, limit: 10 })),
        ),
    ),
  ];
}

/**
 * @param {View["metadata"]} pool
 * @param {boolean} mayEdit
 */
async function members({ namespace, name }, mayEdit) {
  const listed = (/** @type {string} */ kind, /** @type {Column<View>[]} */ columns, /** @type {string} */ none) =>
    /** @type {Promise<Listing>} */ (get(`/${PLURALS[kind]}`, { namespace, pool: name, limit: ROWS })).then(
      ({ total, items }) => [table(columns, items, none), rest(total)],
      errorNotice,
    );
  const [backends, routes] = await Promise.all([
    listed(
      "Backend",
      [
        NAME,
        STATE,
        summary("Target"),
        HEALTHY,
        ["Weight", (it) => (mayEdit ? weightBox(it) : it.spec.weight), "number"],
        ["", (it) => mayEdit && enabledSwitch(it), "number"],
      ],
      "No Backend refers to this Pool.",
    ),
    listed("Route", [NAME, STATE, summary("Match")], "No Route refers to this Pool."),
  ]);
  return [card("Backends", backends), card("Routes", routes)];
}

/**
 * @param {Page} page
 * @param {IngressPath[]} all
 * @param {boolean} hasHistory
 */
function paths(page, all, hasHistory) {
  const choose = (/** @type {IngressPath} */ { route, path }) =>
    h("button", { "aria-label": `Traffic of ${path}`, onclick: () => remember(page, { route }) }, "Traffic");
  /** @type {Column<IngressPath>[]} */
  const columns = [
    ["Path", (it) => it.path, "code name"],
    ["State", (it) => badge(it.health, it.health)],
    ["Backend", (it) => it.backend ?? "–", "name"],
    ["", (it) => hasHistory && all.length > 1 && choose(it), "number"],
  ];
  return [table(columns, all.slice(0, ROWS), ""), rest(all.length)];
}

/**
 * The traffic of the chosen path of an object, or else of its least healthy path.
 * @param {Page} page
 * @param {string} kind
 * @param {View["metadata"]} metadata
 */
async function pathTraffic(page, kind, metadata) {
  /** @type {View} */
  const { status } = await get(pathOf(kind, metadata));
  const chosen = status.paths?.find((it) => it.route === page.query.get("route")) ?? status.paths?.[0];
  return chosen && [h("h2", {}, `Traffic of ${chosen.path}`), await traffic(page, chosen.route)];
}

/** @param {Endpoint[]} all */
function endpoints(all) {
  /** @type {Column<Endpoint>[]} */
  const columns = [
    ["Endpoint", (it) => [it.address, h("small", {}, it.pod)], "code name"],
    ["State", (it) => [badge(it.healthy ? "healthy" : "down", it.state), h("small", {}, it.cause)], "name"],
    ["Backend", (it) => it.backend, "name"],
    ["Circuit", (it) => it.circuit ?? "–"],
    ["Since", (it) => (it.since ? moment(it.since) : "–"), "dim"],
    ["In flight", (it) => it.inFlight, "number"],
  ];
  return [table(columns, all.slice(0, ROWS), "There are no endpoints."), rest(all.length)];
}

/** @param {number} total */
function rest(total) {
  return total > ROWS && h("p", { class: "dim" }, `And ${total - ROWS} more.`);
}
