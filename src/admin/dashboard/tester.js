// The route tester, which shows where a request would go and why.

import { queryString, selected, send } from "./api.js";
import { h, show } from "./dom.js";
import { badge, card, empty, field, form, heading } from "./widgets.js";

export function tester() {
  const method = h("input", { value: "GET", required: true, size: 8 });
  const url = h("input", { name: "url", placeholder: "https://shop.example.com/cart", required: true });
  const listener = h("input", { placeholder: "from the URL", size: 14 });
  const headers = h("textarea", { rows: 3, placeholder: "X-Tenant: acme", spellcheck: "false" });
  const probe = h("select", {}, h("option", { value: "no" }, "No"), h("option", { value: "yes" }, "Yes"));
  const result = h(
    "div",
    { "aria-live": "polite" },
    empty("Describe a request to see which route matches. Nothing is sent."),
  );
  const test = async () => {
    const lines = headers.value.split("\n").filter((line) => line.trim());
    /** @type {{text: string, refused: boolean, fails: boolean, causes: unknown[]}} */
    const { text, refused, fails, causes } = await send("POST", `/explain${queryString(selected)}`, {
      url: url.value.trim(),
      method: method.value.trim(),
      headers: lines,
      listener: listener.value.trim() || null,
      probe: probe.value === "yes",
    });
    const served = causes.length ? badge("degraded", "Served, with a warning") : badge("healthy", "Served");
    show(result, [fails ? badge("down", refused ? "Refused" : "Fails") : served, h("pre", {}, text)]);
  };
  const line = h(
    "div",
    { class: "fields" },
    field("Method", method),
    field("URL", url),
    field("Listener", listener),
    field("Test connection to the backend", probe),
  );
  return [
    heading("Route tester"),
    card(
      null,
      form(
        test,
        line,
        field("Headers, one per line", headers),
        h("footer", {}, h("button", { class: "primary" }, "Test")),
      ),
    ),
    card("Result", result),
  ];
}
