// The page's language. English text is its own key.

import { KOREAN } from "./korean.js";

const asked = new URLSearchParams(location.search).get("lang");
const wanted = asked ?? localStorage.getItem("lang") ?? navigator.language;
export const language = wanted.startsWith("ko") ? "ko" : "en";

export function t(text, values = {}) {
  const known = language === "ko" && Object.hasOwn(KOREAN, text);
  return (known ? KOREAN[text] : text).replace(/\{(\w+)\}/g, (all, key) => values[key] ?? all);
}

/** One of the API's fixed words, such as a stage or a status, for display. */
export const word = (text) => (text ? t(text[0].toUpperCase() + text.slice(1)) : "");

export function translatePage() {
  document.documentElement.lang = language;
  for (const each of document.querySelectorAll("[data-t]")) each.textContent = t(each.textContent);
  for (const name of ["placeholder", "aria-label"]) {
    for (const each of document.querySelectorAll(`[${name}]`)) {
      each.setAttribute(name, t(each.getAttribute(name)));
    }
  }
}

export function switchLanguage() {
  localStorage.setItem("lang", language === "ko" ? "en" : "ko");
  history.replaceState(null, "", location.pathname + location.hash);
  location.reload();
}
