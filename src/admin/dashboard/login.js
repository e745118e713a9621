// Logging in with a Kubernetes token.

import { send } from "./api.js";
import { h } from "./dom.js";
import { card, field, form } from "./widgets.js";

/** @param {() => Promise<void>} then */
export function login(then) {
  const token = h("input", { type: "password", name: "token", required: true, autocomplete: "off" });
  queueMicrotask(() => token.focus());
  const logIn = () => send("POST", "/auth/login", { token: token.value }).then(then);
  return h(
    "main",
    { class: "login" },
    card(
      null,
      h("h1", { class: "brand" }, h("img", { src: "/assets/icon.svg", alt: "" }), "Brolly"),
      h("p", { class: "dim" }, "Log in with a Kubernetes token. You get the same permissions as with kubectl."),
      form(logIn, field("Token", token), h("button", { class: "primary" }, "Log in")),
      h("p", { class: "dim" }, "For a ServiceAccount: ", h("code", {}, "kubectl create token NAME")),
    ),
  );
}
