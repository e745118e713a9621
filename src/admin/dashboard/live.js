// The last ten seconds of each route and endpoint.

import { get } from "./api.js";
import { h } from "./dom.js";
import { count, duration } from "./format.js";
import { badge, card, polled, heading, linkById, table } from "./widgets.js";

const ROWS = 50;

/** @type {Column<Activity>[]} */
const FIGURES = [
  ["Req/s", (it) => count(it.rate), "number"],
  ...["2", "3", "4", "5"].map(statusColumn),
  ["Network errors", (it) => h("span", { class: it.networkErrors ? "bad" : "dim" }, count(it.networkErrors)), "number"],
  ["p50", (it) => duration(it.p50Ms), "number"],
  ["p95", (it) => duration(it.p95Ms), "number"],
  ["p99", (it) => duration(it.p99Ms), "number"],
];

/**
 * @param {string} digit
 * @returns {Column<Activity>}
 */
function statusColumn(digit) {
  const cell = (/** @type {Activity} */ { statuses }) => {
    const own = Object.entries(statuses).filter(([status]) => status.startsWith(digit));
    const title = own.map(([status, number]) => `${status}: ${number}`).join(", ");
    return h(
      "span",
      { title, class: own.length ? digit === "5" && "bad" : "dim" },
      count(own.reduce((sum, [, number]) => sum + number, 0)),
    );
  };
  return [`${digit}xx`, cell, "number"];
}

/** @param {Page} page */
export function live(page) {
  const load = async () => {
    /** @type {Top} */
    const { routes, endpoints } = await get("/top", { limit: ROWS });
    const verdict = (/** @type {string | null} */ text) => {
      const [, word, evidence] = text?.match(/^(\w+): (.*)/s) ?? [];
      return (
        word && [
          badge(word === "slow" ? "degraded" : "down", word),
          h("small", {}, evidence?.replace(/(\d) /g, "$1\u00a0")),
        ]
      );
    };
    return [
      card(
        "Routes",
        table(
          [
            ["Route", (it) => linkById("Route", it.route), "name"],
            ["Pool", (it) => linkById("Pool", it.pool), "name"],
            ...FIGURES,
          ],
          routes,
          "No requests in the last ten seconds.",
        ),
      ),
      card(
        "Endpoints",
        table(
          [
            ["Endpoint", (it) => [it.address, h("small", {}, it.pod ?? it.backend)], "name"],
            ["Verdict", (it) => verdict(it.verdict), "name"],
            ["Pool", (it) => linkById("Pool", it.pool), "name"],
            ["In flight", (it) => it.inFlight, "number"],
            ...FIGURES,
          ],
          endpoints,
          "No endpoint has had traffic in the last ten seconds, and none is down.",
        ),
      ),
    ];
  };
  return [
    heading("Live", h("span", { class: "dim" }, `The last ten seconds, up to ${ROWS} rows, failures first`)),
    polled(page, 1, load),
  ];
}
