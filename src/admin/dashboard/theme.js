// Light or dark: the system's choice, until the user makes one.

import { h } from "./dom.js";

const root = document.documentElement;
root.style.colorScheme = localStorage.getItem("theme") ?? "";

export function themeSwitch() {
  const isDark = () =>
    root.style.colorScheme ? root.style.colorScheme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  const label = () => (isDark() ? "Light theme" : "Dark theme");
  const flip = () => {
    localStorage.setItem("theme", (root.style.colorScheme = isDark() ? "light" : "dark"));
    button.textContent = label();
  };
  const button = h("button", { class: "quiet", onclick: flip }, label());
  return button;
}
