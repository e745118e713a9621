// The API's documentation, drawn from its OpenAPI document, with a form to try each operation.

import { queryString } from "./api.js";
import { h, show } from "./dom.js";
import { themeSwitch } from "./theme.js";
import { card, errorNotice, field, form, heading, statusCode } from "./widgets.js";

const token = h("input", {
  type: "password",
  autocomplete: "off",
  placeholder: "Bearer token, if not logged in",
  "aria-label": "Bearer token",
});

/** @param {OpenApi} api */
function operations(api) {
  const all = Object.entries(api.paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, about]) => ({ path, method: method.toUpperCase(), about })),
  );
  return [...new Set(all.map(({ about }) => about.tags[0]))].map((tag) =>
    card(
      tag,
      all
        .filter(({ about }) => about.tags[0] === tag)
        .map(({ method, path, about }) => operation(api, method, path, about)),
    ),
  );
}

/**
 * @param {OpenApi} api
 * @param {string} method
 * @param {string} path
 * @param {Operation} about
 */
function operation(api, method, path, { summary, parameters, requestBody, responses }) {
  const inputs = parameters.map((it) => ({
    ...it,
    box: h("input", { required: it.in === "path", placeholder: `${it.schema.default ?? ""}` }),
  }));
  const body =
    requestBody &&
    h(
      "textarea",
      { rows: 8, spellcheck: "false" },
      JSON.stringify(requestBody.content["application/json"].example, null, 2),
    );
  const result = h("div", { "aria-live": "polite" });
  const run = async () => {
    const filled = inputs.reduce(
      (text, { name, box }) => text.replace(`{${name}}`, encodeURIComponent(box.value)),
      path,
    );
    const query = Object.fromEntries(
      inputs.filter((it) => it.in === "query").map(({ name, box }) => [name, box.value]),
    );
    const [url, headers] = [
      `/api/v1${filled}${queryString(query)}`,
      new Headers(token.value ? { authorization: `Bearer ${token.value.trim()}` } : {}),
    ];
    const response = await fetch(url, { method, headers, body: body?.value });
    show(result, [
      statusCode(response.status),
      " ",
      h("code", {}, `${method} ${url}`),
      h("pre", {}, JSON.stringify(await response.json(), null, 2)),
    ]);
  };
  const fields = inputs.map(({ name, description, box }) => field([h("code", {}, name), " ", description], box));
  const answer = Object.values(responses)[0]?.content["application/json"].schema;
  return h(
    "details",
    { class: "operation" },
    h("summary", {}, h("b", {}, method), h("code", {}, path), h("span", { class: "dim" }, summary)),
    h(
      "div",
      { class: "pair" },
      form(run, fields, body && field("Body", body), h("button", { class: "primary" }, "Send")),
      h("div", {}, h("h3", {}, "Answer"), answer && outline(api, answer)),
    ),
    result,
  );
}

/**
 * @param {OpenApi} api
 * @param {Schema} schema
 * @returns {Child}
 */
function outline(api, schema) {
  const { items, properties } = api.components.schemas[schema.$ref?.split("/").at(-1) ?? ""] ?? schema;
  const line = (/** @type {[string, Schema]} */ [name, it]) =>
    h(
      "li",
      {},
      h("code", {}, name),
      " ",
      h("span", { class: "dim" }, [it.type ?? "object"].flat().join(" or "), it.description && `. ${it.description}`),
      outline(api, it),
    );
  return items ? outline(api, items) : properties && h("ul", {}, Object.entries(properties).map(line));
}

const links = [h("a", { href: "/" }, "Dashboard"), h("a", { href: "/api/openapi.json" }, "OpenAPI")];
const content = await fetch("/api/openapi.json")
  .then((response) => response.json())
  .then(operations, errorNotice);
document.body.replaceChildren(
  h("main", { class: "stack" }, heading("Brolly API, at /api/v1", token, links, themeSwitch()), content),
);
