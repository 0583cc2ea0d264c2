// Phrases and numbers in the reader's language.

import { get } from "./api.js";

export const LANGUAGES = { en: "English", uk: "Українська", ru: "Русский" };
export const UNKNOWN = "–";
export let language = "en";
let phrases = {};

/** With no `wanted` language, the post's own. */
export async function loadWords(wanted) {
  const query = { language: wanted in LANGUAGES ? wanted : null };
  ({ language, phrases } = await get("page/words", query));
  document.documentElement.lang = language;
}

export const has = (key) => key in phrases;

export function t(key, values = {}) {
  if (!has(key)) console.error(`No phrase for ${key}`);
  return (phrases[key] ?? key).replace(/\{(\w+)\}/g, (_, name) => values[name]);
}

export function number(value, decimals = 0) {
  if (value === null || value === undefined) return UNKNOWN;
  const written = value
    .toFixed(decimals)
    .replace(/^-(?=[0.]*$)/, "")
    .replace("-", "−");
  return language === "en" ? written : written.replace(".", ",");
}

export function quantity(value, decimals, unit, uncertainty = null) {
  if (value === null || value === undefined) return UNKNOWN;
  const margin = uncertainty === null ? "" : `\u00a0±\u00a0${number(uncertainty, decimals)}`;
  return `${number(value, decimals)}${margin}\u00a0${t(`unit.${unit}`)}`;
}

/** An error's text: translated if the page knows its code, or else the daemon's own. */
export function explain(error) {
  const key = `error.${error.code}`;
  return has(key) ? t(key, error.facts) : error.message;
}
