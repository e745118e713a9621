// The dialogs and controls that create, edit and delete objects.

import { PLURALS, get, pathOf, send } from "./api.js";
import { h } from "./dom.js";
import { changed, errorNotice, field, form } from "./widgets.js";

/** @type {Record<string, string>} */
const SPECS = {
  Route: "  match:\n    hosts: [shop.example.com]\n  pool: web\n",
  Pool: "  service: {name: web, port: 80}\n  healthCheck: {path: /healthz}\n",
  Backend: "  pool: web\n  url: http://10.0.0.7:8080\n  weight: 1\n",
  Listener: '  protocol: HTTP\n  address: ":8081"\n',
};

/** @param {string} kind */
export function create(kind) {
  const namespace = kind === "Listener" ? "" : "  namespace: default\n";
  const text = manifestBox(
    `apiVersion: brolly.dev/v1alpha1\nkind: ${kind}\nmetadata:\n  name: example\n${namespace}spec:\n${SPECS[kind]}`,
  );
  dialog(`New ${kind}`, field("Manifest", text), "Create", async () => {
    /** @type {View} */
    const created = await send("POST", `/${PLURALS[kind]}`, text.value);
    location.hash = pathOf(kind, created.metadata);
  });
}

/** @param {View} view */
export async function edit({ kind, metadata }) {
  const path = pathOf(kind, metadata);
  await runOrShowError(async () => {
    const text = manifestBox(/** @type {View} */ (await get(path)).manifest);
    dialog(`Edit ${kind} ${metadata.name}`, field("Manifest", text), "Save", () => send("PUT", path, text.value));
  });
}

/** @param {View} view */
export function remove({ kind, metadata }) {
  dialog(
    `Delete ${kind} ${metadata.name}?`,
    h("p", {}, "This affects traffic immediately and cannot be undone."),
    "Delete",
    async () => {
      await send("DELETE", pathOf(kind, metadata));
      location.hash = `/${PLURALS[kind]}`;
    },
  );
}

/**
 * Drains a Backend or disables a Route, or undoes that.
 * @param {View} view
 */
export function enabledSwitch({ kind, metadata, spec }) {
  const enabled = spec.enabled === false;
  const text = enabled ? "Enable" : kind === "Backend" ? "Drain" : "Disable";
  const onclick = () => runOrShowError(() => send("PATCH", pathOf(kind, metadata), { spec: { enabled } }));
  return h("button", { "aria-label": `${text} ${metadata.name}`, onclick }, text);
}

/** @param {View} backend */
export function weightBox({ kind, metadata, spec }) {
  const box = h("input", {
    type: "number",
    min: 0,
    max: 1_000_000,
    required: true,
    value: spec.weight,
    "aria-label": `Weight of ${metadata.name}`,
  });
  const button = h("button", { "aria-label": `Set the weight of ${metadata.name}` }, "Set");
  const save = () => {
    button.focus();
    return runOrShowError(() => send("PATCH", pathOf(kind, metadata), { spec: { weight: box.valueAsNumber } }));
  };
  return h("div", { class: "inline" }, form(save, box, button));
}

/** @param {() => Promise<unknown>} action */
async function runOrShowError(action) {
  await action().then(changed, (error) => dialog("The change failed", errorNotice(error)));
}

/** @param {string} text */
function manifestBox(text) {
  return h("textarea", { rows: 22, spellcheck: "false", autofocus: true }, text);
}

/**
 * Opens a dialog, which keeps what the user typed until `action` succeeds.
 * @param {string} title
 * @param {Child} content
 * @param {string} [verb]
 * @param {() => Promise<unknown>} [action]
 */
function dialog(title, content, verb, action) {
  const submit = async () => {
    await action?.();
    element.close();
    changed();
  };
  const cancel = h("button", { type: "button", onclick: () => element.close() }, verb ? "Cancel" : "Close");
  const buttons = h(
    "footer",
    {},
    cancel,
    verb && h("button", { class: verb === "Delete" ? "danger" : "primary" }, verb),
  );
  /** @type {HTMLDialogElement} */
  const element = h(
    "dialog",
    { "aria-label": title, onclose: () => element.remove() },
    h("h2", {}, title),
    form(submit, content, buttons),
  );
  document.body.append(element);
  element.showModal();
}
