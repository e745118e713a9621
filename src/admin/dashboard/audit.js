// The audit log.

import { get } from "./api.js";
import { h } from "./dom.js";
import { moment } from "./format.js";
import { card, empty, polled, heading, link, remember } from "./widgets.js";

const ROWS = 50;

/** @param {Page} page */
export function audit(page) {
  const pageButton = (/** @type {string} */ text, /** @type {number | null} */ before) =>
    h("button", { "data-before": before, onclick: () => remember(page, { before }) }, text);
  const load = () =>
    entries({ before: page.query.get("before"), limit: ROWS }, (items) =>
      // Changes that are applied together may share a millisecond, so the last one is shown again.
      h(
        "footer",
        {},
        page.query.get("before") && pageButton("Newest", null),
        items.length === ROWS &&
          pageButton("Older", (items.at(-1)?.time ?? 0) + Number(items[0]?.time !== items.at(-1)?.time)),
      ),
    );
  return [heading("Audit log"), card(null, polled(page, 5, load))];
}

/**
 * @param {Query} query
 * @param {(items: AuditEntry[]) => Child} [footer]
 */
export async function entries(query, footer) {
  /** @type {{items: AuditEntry[]}} */
  const { items } = await get("/audit", query);
  return [
    items.length ? h("ol", { class: "trail" }, items.map(entry)) : empty("No changes have been recorded."),
    footer?.(items),
  ];
}

/** @param {AuditEntry} it */
function entry(it) {
  const lines = it.changes.map((change) => [
    change.old !== null && h("del", {}, `${change.field}: ${change.old}`),
    change.new !== null && h("ins", {}, `${change.field}: ${change.new}`),
  ]);
  return h(
    "li",
    {},
    h("p", {}, h("b", {}, subjectOf(it)), h("span", {}, authorOf(it)), h("time", {}, moment(it.time))),
    lines.length > 0 && h("div", { class: "diff" }, lines),
  );
}

/** @param {AuditEntry} it */
export function subjectOf(it) {
  const name = it.namespace ? `${it.namespace}/${it.name}` : it.name;
  return [`${it.action} ${it.kind} `, it.action === "Deleted" ? name : link(it.kind, it, name)];
}

/** @param {AuditEntry} it */
export function authorOf({ user, address, via }) {
  const details = [user && via && `with ${via}`, address && `from ${address}`].filter(Boolean).join(" ");
  return [user || via || "unknown", " ", h("small", {}, details)];
}
