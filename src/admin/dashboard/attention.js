// What needs attention: what is wrong now, and then what was wrong in the last 15 minutes.

import { KINDS_WITH_PATHS, MAIN_KINDS, PLURALS, gatewayKinds, get } from "./api.js";
import { count, moment } from "./format.js";
import { badge, link, linkById, stateOf, table } from "./widgets.js";

const ROWS = 6;
const MEMORY_MINUTES = 15;

/** @typedef {{key: string, state: Child, where: Child, why: string}} Row */

/**
 * The rows that this browser tab has shown, by key.
 * @type {Map<string, Row & {seen: number}>}
 */
const remembered = new Map();

/** @param {boolean} hasHistory */
export async function attention(hasHistory) {
  const [objects, endpoints, errors] = await Promise.all([objectRows(), endpointRows(), hasHistory ? errorRows() : []]);
  const current = [...objects, ...endpoints].slice(0, 2 * ROWS);
  return table(
    [
      ["State", (it) => it.state],
      ["Where", (it) => it.where, "name"],
      ["Why", (it) => it.why, "name dim"],
    ],
    [...current, ...errors, ...earlierRows(current)],
    "Every object is ready, and no endpoint is down, failing or slow.",
  );
}

/** @returns {Promise<Row[]>} */
async function objectRows() {
  // The user may lack permission to list some kinds.
  /** @type {PromiseSettledResult<Listing>[]} */
  const lists = await Promise.allSettled(
    [...MAIN_KINDS, ...(await gatewayKinds())].map((kind) =>
      get(`/${PLURALS[kind]}`, { worstFirst: true, limit: ROWS }),
    ),
  );
  const isDown = (/** @type {View} */ { status }) => !status.ready && !["Disabled", "NoWeight"].includes(status.reason);
  // The endpoints of a Route or a Backend are reported once, for the Pool.
  const isDegraded = (/** @type {View} */ { kind, status }) =>
    status.problems.length ||
    (["Pool", ...KINDS_WITH_PATHS].includes(kind) && status.healthyEndpoints !== status.totalEndpoints);
  const objects = lists.flatMap((list) => (list.status === "fulfilled" ? list.value.items : []));
  return [...objects.filter(isDown), ...objects.filter((it) => !isDown(it) && isDegraded(it))].map((it) => ({
    key: `${it.kind}/${it.metadata.namespace}/${it.metadata.name}`,
    state: stateOf(it),
    where: [`${it.kind} `, link(it.kind, it.metadata)],
    why: it.status.message || it.status.problems.join("; "),
  }));
}

/**
 * The endpoints that fail or are slow, but are still in rotation.
 * @returns {Promise<Row[]>}
 */
async function endpointRows() {
  /** @type {Top} */
  const { endpoints } = await get("/top", { limit: 2 * ROWS });
  return endpoints.flatMap(({ verdict, address, pod, pool }) => {
    const [, word, why = ""] = verdict?.match(/^(failing|slow): (.*)/s) ?? [];
    if (!word) return [];
    const where = [pod ? `${address} (pod ${pod}) in ` : `${address} in `, linkById("Pool", pool)];
    return { key: `${pool} ${address}`, state: badge(word === "slow" ? "degraded" : "down", word), where, why };
  });
}

/**
 * The routes with recent server errors, which the analytics store remembers while no browser is open.
 * @returns {Promise<Row[]>}
 */
async function errorRows() {
  /** @type {{items: ErrorGroup[]}} */
  const { items } = await get("/analytics/top-errors", { window: `${MEMORY_MINUTES}m`, limit: 100 }).catch(() => ({
    items: [],
  }));
  /** @type {Map<string, number>} */
  const counts = new Map();
  for (const { route, status, requests } of items)
    if (status >= 500) counts.set(route, (counts.get(route) ?? 0) + requests);
  return [...counts].slice(0, ROWS).map(([route, requests]) => ({
    key: route,
    state: badge("degraded", "5xx"),
    where: linkById("Route", route),
    why: `server errors in the last ${MEMORY_MINUTES} minutes: about ${count(requests)}`,
  }));
}

/**
 * Remembers the current rows, and returns those that have gone.
 * @param {Row[]} current
 * @returns {Row[]}
 */
function earlierRows(current) {
  const now = Date.now();
  for (const row of current) remembered.set(row.key, { ...row, seen: now });
  for (const [key, { seen }] of remembered) if (now - seen > MEMORY_MINUTES * 60_000) remembered.delete(key);
  const gone = [...remembered.values()].filter(({ key }) => !current.some((row) => row.key === key));
  return gone
    .sort((a, b) => b.seen - a.seen)
    .slice(0, ROWS)
    .map((row) => ({ ...row, state: badge("drained", "earlier"), why: `last seen ${moment(row.seen)}: ${row.why}` }));
}
