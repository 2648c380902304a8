// Quantities as text. What doesn't apply is empty.

import { language, t } from "./words.js";

const DETECTORS = { peak: "Peak", qp: "QP", av: "AV" };

export const fixed = (value, digits, unit = "") =>
  value == null ? "" : value.toFixed(digits).replace("-", "−") + unit;

/** The sign survives rounding: a margin of −0.001 dB fails, and shows as −0.00. */
export const signed = (value, unit = "") =>
  value == null ? "" : (value >= 0 ? "+" : "") + fixed(value, 2, unit);

export const unitLabel = (unit) => unit.replace("u", "µ");

export const detector = (name) => t(DETECTORS[name] ?? name);

export const frequency = (hz) => (hz < 1e6 ? fixed(hz / 1e3, 1, " kHz") : fixed(hz / 1e6, 3, " MHz"));

export const dotted = (...parts) => parts.filter(Boolean).join(" · ");

export function duration(time_s) {
  const s = Math.round(time_s);
  const min = Math.floor(s / 60);
  if (min >= 60) return t("{h} h {min} min", { h: Math.floor(min / 60), min: min % 60 });
  return min ? t("{min} min {s} s", { min, s: s % 60 }) : t("{s} s", { s });
}

export function moment(iso) {
  const style = { dateStyle: "medium", timeStyle: "short" };
  return iso ? new Date(iso).toLocaleString(language === "ko" ? "ko" : "en-GB", style) : "";
}
