// The list of sampled requests.

import { get } from "./api.js";
import { h } from "./dom.js";
import { duration, moment } from "./format.js";
import { card, choice, polled, heading, linkById, searchBox, statusCode, table, windowChoice } from "./widgets.js";

/** @type {Column<Sampled>[]} */
const COLUMNS = [
  ["Time", (it) => moment(it.time), "dim"],
  ["Status", (it) => [statusCode(it.status), h("small", {}, it.error)]],
  ["Request", (it) => [`${it.method} ${it.host}${it.path}`, h("small", {}, it.requestId)], "code name"],
  ["Route", (it) => linkById("Route", it.route), "name"],
  ["Endpoint", (it) => [it.endpoint, h("small", {}, it.pod), h("small", {}, attempts(it))], "code"],
  ["Client", (it) => it.client, "code"],
  ["Took", (it) => duration(it.micros / 1000), "number"],
];

/** @param {Sampled} request */
function attempts(request) {
  const count = request.attempts.at(-1)?.number ?? 0;
  return count > 1 ? `${count} attempts` : "";
}

/** @param {Page} page */
export function requests(page) {
  const load = async () => {
    const [window, route, errors, requestId] = ["window", "route", "errors", "id"].map((name) => page.query.get(name));
    /** @type {{items: Sampled[]}} */
    const { items } = await get("/analytics/requests", { window, route, errors, requestId });
    return table(COLUMNS, items, "No matching request was sampled in this time span.");
  };
  const which = choice(page, "errors", "Which requests", { false: "All requests", true: "Errors only" });
  return [
    heading(
      "Requests",
      searchBox(page, "route", "Route, as namespace/name"),
      searchBox(page, "id", "Request ID"),
      which,
      windowChoice(page),
    ),
    card(null, polled(page, 5, load)),
  ];
}
