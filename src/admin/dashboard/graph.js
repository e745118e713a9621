// The topology graph of routes, pools and backends, coloured by health.

import { get, pathOf } from "./api.js";
import { h, svg } from "./dom.js";
import { count } from "./format.js";
import { badge, card, empty, hasNoPage, polled, heading, searchBox } from "./widgets.js";

const [MAX_ROUTES, MAX_POOLS, MAX_BACKENDS] = [40, 60, 8];
const [WIDTH, BOX, TALL, ROW, HEAD] = [1100, 270, 50, 62, 30];
const [ROUTES, POOLS, BACKENDS] = [0, (WIDTH - BOX) / 2, WIDTH - BOX];
/** @type {Health[]} */
const WORST_FIRST = ["down", "degraded", "healthy", "drained"];

/** @param {Page} page */
export function graph(page) {
  const load = async () => {
    /** @type {Topology} */
    const topology = await get("/topology", { search: page.query.get("search"), limit: MAX_ROUTES });
    const { totalRoutes, routes, pools } = topology;
    if (!routes.length && !pools.length)
      return card(null, empty(page.query.get("search") ? "No route matches." : "There are no routes yet."));
    const cut =
      totalRoutes > routes.length &&
      h(
        "p",
        { class: "dim" },
        `Showing ${routes.length} of ${count(totalRoutes)} routes, least healthy first. Search for others.`,
      );
    return card(null, cut, h("div", { class: "scroll" }, draw(topology)));
  };
  return [
    heading(
      "Topology",
      WORST_FIRST.map((health) => badge(health, health)),
      searchBox(page, "search", "Search routes"),
    ),
    polled(page, 2, load),
  ];
}

/**
 * Each pool gets a band, as tall as its backends or its routes need.
 * @param {Topology} topology
 */
function draw({ routes, pools }) {
  const home = (/** @type {Topology["routes"][0]} */ route) => pools.find((pool) => route.pools[pool.id] === "pool");
  const used = routes.flatMap((route) => pools.filter((pool) => pool.id in route.pools));
  const bands = [...new Set([...routes.map(home), ...used, ...pools])].slice(0, MAX_POOLS);

  /** @type {Map<GraphNode, [x: number, y: number]>} */
  const places = new Map();
  let top = HEAD;
  for (const pool of bands) {
    const own = routes.filter((route) => home(route) === pool);
    const backends =
      pool?.backends.toSorted((a, b) => WORST_FIRST.indexOf(a.health) - WORST_FIRST.indexOf(b.health)) ?? [];
    const rows = Math.max(1, own.length, Math.min(backends.length, MAX_BACKENDS));
    const place = (/** @type {GraphNode[]} */ nodes, /** @type {number} */ x) =>
      nodes.forEach((node, at) => places.set(node, [x, top + (at + (rows - nodes.length) / 2) * ROW]));
    place(own, ROUTES);
    place(pool ? [pool] : [], POOLS);
    place(backends.slice(0, MAX_BACKENDS), BACKENDS);
    top += rows * ROW + 14;
  }

  const edge = (/** @type {GraphNode} */ from, /** @type {GraphNode} */ to, via = "pool") => {
    const [start, end] = [places.get(from), places.get(to)];
    if (!start || !end) return null;
    const [x1, y1, x2, y2] = [start[0] + BOX, start[1] + TALL / 2, end[0], end[1] + TALL / 2];
    const d = `M${x1},${y1}C${(x1 + x2) / 2},${y1} ${(x1 + x2) / 2},${y2} ${x2},${y2}`;
    return svg(
      "path",
      { class: `edge ${to.health}${["pool", "backendRef"].includes(via) ? "" : " side"}`, d },
      svg("title", {}, via),
    );
  };
  return svg(
    "svg",
    { class: "graph", viewBox: `-3 0 ${WIDTH + 6} ${top}` },
    Object.entries({ Routes: ROUTES, Pools: POOLS, Backends: BACKENDS }).map(([title, x]) =>
      svg("text", { class: "column", x, y: 14 }, title),
    ),
    routes.map((route) => pools.map((pool) => pool.id in route.pools && edge(route, pool, route.pools[pool.id]))),
    pools.map((pool) => pool.backends.map((backend) => edge(pool, backend))),
    [...places].map(([node, [x, y]]) => box(node, x, y)),
  );
}

/**
 * @param {GraphNode & {backends?: GraphNode[]}} node
 * @param {number} x
 * @param {number} y
 */
function box({ id, object, health, detail, backends = [] }, x, y) {
  const [kind = "", namespace, name = ""] = object.split("/");
  const cut = (/** @type {string} */ text, /** @type {number} */ room) =>
    text.length > room ? `${text.slice(0, room - 1)}…` : text;
  const more = backends.length > MAX_BACKENDS ? `; ${backends.length - MAX_BACKENDS} backends not shown` : "";
  return svg(
    "a",
    {
      class: `node ${health}`,
      href: !hasNoPage(id) && `#${pathOf(kind, { namespace, name })}`,
      "aria-label": `${kind} ${id}: ${health}`,
    },
    svg("title", {}, `${id}: ${health}\n${detail}`),
    svg("rect", { x, y, width: BOX, height: TALL, rx: 8 }),
    svg("circle", { cx: x + 18, cy: y + TALL / 2, r: 5 }),
    svg("text", { x: x + 34, y: y + 22 }, cut(id, 28)),
    svg("text", { class: "detail", x: x + 34, y: y + 39 }, cut((detail || kind) + more, 36)),
  );
}
