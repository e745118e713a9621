// The first page: what is failing, where, and what was changed last.

import { get } from "./api.js";
import { attention } from "./attention.js";
import { authorOf, subjectOf } from "./audit.js";
import { charts } from "./chart.js";
import { h } from "./dom.js";
import { count, duration, moment, share } from "./format.js";
import { card, empty, polled, heading, linkById, statusCode, table, windowChoice } from "./widgets.js";

const ROWS = 6;

/** @param {Page} page */
export function overview(page) {
  const off = card(
    "Traffic",
    empty(
      "Analytics is off, so there is no history. ",
      h("a", { href: "#/live" }, "Live"),
      " shows the last ten seconds.",
    ),
  );
  const hasHistory = page.session.analytics !== "off";
  return [
    heading("Overview", hasHistory && windowChoice(page)),
    card(
      "Needs attention",
      polled(page, 3, () => attention(hasHistory)),
    ),
    hasHistory ? polled(page, 5, () => traffic(page, null)) : off,
    hasHistory && card("Latest changes", polled(page, 5, changes)),
  ];
}

/**
 * The traffic of one route, or of all routes.
 * @param {Page} page
 * @param {string | null} route
 */
export async function traffic({ query }, route) {
  const span = { window: query.get("window"), route };
  /** @type {[Figures, Series, {items: (Figures & {route: string})[]}, {items: ErrorGroup[]}, HistoryStart]} */
  const [summary, series, routes, errors, start] = await Promise.all([
    get("/analytics/summary", span),
    get("/analytics/timeseries", span),
    route ? { items: [] } : get("/analytics/top-routes", { ...span, limit: ROWS }),
    get("/analytics/top-errors", { ...span, limit: ROWS }),
    get("/analytics/since"),
  ]);
  const note = historyNote(start, series.items[0]?.time ?? 0);
  const tiles = [
    tile(
      "Requests",
      count(summary.requests),
      `${count(series.items.at(-2)?.requests ?? 0)} in the last full ${series.step === 60 ? "minute" : "hour"}`,
    ),
    tile(
      "Server errors",
      share(summary.errors, summary.requests),
      `${count(summary.errors)} with 5xx`,
      summary.errors > 0,
    ),
    tile("Client errors", share(summary.clientErrors, summary.requests), `${count(summary.clientErrors)} with 4xx`),
    tile("Median latency", duration(summary.p50Ms), "p50"),
    tile("Tail latency", duration(summary.p95Ms), `p95; p99 is ${duration(summary.p99Ms)}`),
  ];
  if (!summary.requests)
    return [note, h("div", { class: "tiles" }, tiles), card(null, empty("No requests in this time span."))];

  const busiest = table(
    [
      ["Route", (it) => linkById("Route", it.route), "name"],
      ["Requests", (it) => count(it.requests), "number"],
      ["5xx", (it) => h("span", { class: it.errors ? "bad" : "dim" }, share(it.errors, it.requests)), "number"],
      ["p50", (it) => duration(it.p50Ms), "number"],
      ["p95", (it) => duration(it.p95Ms), "number"],
    ],
    routes.items,
    "No requests.",
  );
  const failing = table(
    [
      ["Status", (it) => statusCode(it.status)],
      ["Request", (it) => [`${it.method} ${it.path}`, it.error && h("small", {}, it.error)], "code name"],
      ["Route", (it) => linkById("Route", it.route), "name"],
      ["Count", (it) => count(it.requests), "number"],
    ],
    errors.items,
    "No errors in this time span.",
  );
  return [
    note,
    h("div", { class: "tiles" }, tiles),
    charts(series),
    h("div", { class: "pair" }, !route && card("Top routes", busiest), card("Top error paths", failing)),
  ];
}

/**
 * Says since when there is data, if that is after the start of the chosen time span.
 * @param {HistoryStart} start
 * @param {number} from
 */
function historyNote({ since, allReplicasSince }, from) {
  const isLate = since > from;
  const isPartial = allReplicasSince > Math.max(from, since + 60_000);
  return (
    (isLate || isPartial) &&
    h(
      "p",
      { class: "dim history-start" },
      isLate && `There is request history since ${moment(since)}. `,
      isPartial && `Figures before ${moment(allReplicasSince)} lack the requests of any pods that have been replaced.`,
    )
  );
}

/**
 * @param {string} title
 * @param {string} value
 * @param {string} note
 */
function tile(title, value, note, isBad = false) {
  return h(
    "div",
    { class: "card" },
    h("h2", {}, title),
    h("strong", { class: isBad && "bad" }, value),
    h("small", {}, note),
  );
}

async function changes() {
  /** @type {{items: AuditEntry[]}} */
  const { items } = await get("/audit", { limit: ROWS });
  const fields = (/** @type {AuditEntry} */ it) =>
    it.action === "Updated" && h("small", {}, it.changes.map((change) => change.field).join(", "));
  return table(
    [
      ["When", (it) => moment(it.time), "dim"],
      ["What", (it) => [subjectOf(it), fields(it)], "name"],
      ["Who", authorOf, "name"],
    ],
    items,
    "No changes have been recorded.",
  );
}
