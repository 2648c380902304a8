// Manual mode: move the axes and watch one frequency (CISPR 16-2-3 8.5).

import { command } from "./api.js";
import { button, byId, el, field, fill, onChange, setText } from "./dom.js";
import { dotted, fixed, frequency, unitLabel } from "./format.js";
import { action } from "./notice.js";
import { axis, COLOURS, levelRange, line, plot } from "./plot.js";
import { t, word } from "./words.js";

const HISTORY_S = 60;
let position = null;
let readings = [];

const jog = (keys) => command("jog", keys);
const press = (text, keys, style) => button(text, action(() => jog(keys)), style);
const steps = (...buttons) => el("div", { className: "steps" }, ...buttons);

function entry(name, label, verb, limits, send) {
  const input = el("input", { name, type: "number", step: "any", required: true, ...limits });
  const onsubmit = action(() => send(input.valueAsNumber));
  return el("form", { className: "entry", onsubmit }, field(label, input), el("button", {}, verb));
}

function axisControls(key, label, travel, sizes, unit) {
  if (!travel) return [];
  const [min, max] = travel;
  // A step counts from where the axis is, so that presses can't pile up into a long move.
  const step = (size) => jog({ [key]: Math.min(max, Math.max(min, (position?.[key] ?? min) + size)) });
  const text = (size) => `${size > 0 ? "+" : "−"}${Math.abs(size)}${unit}`;
  return [
    entry(key, `${label} (${min}–${max}${unit})`, t("Go"), { min, max }, (to) => jog({ [key]: to })),
    steps(sizes.map((size) => button(text(size), action(() => step(size))))),
  ];
}

const showControls = onChange((azimuths, heights) =>
  fill(
    byId("jog-controls"),
    axisControls("azimuth_deg", t("Table"), azimuths, [-45, -5, 5, 45], "°"),
    axisControls("height_m", t("Mast"), heights, [-0.5, -0.1, 0.1, 0.5], " m"),
    steps(["horizontal", "vertical"].map((polarization) => press(word(polarization), { polarization }))),
    entry("frequency", t("Frequency (MHz)"), t("Tune"), { min: 0 }, (mhz) => jog({ frequency_hz: mhz * 1e6 })),
    steps(press(t("EUT on"), { eut_on: true }), press(t("EUT off"), { eut_on: false })),
    press(t("Clear the highest"), { clear: true }),
    press(t("End manual mode"), { end: true }, "primary"),
  ),
);

const startAnew = onChange(() => (readings = []));

function showHistory({ level_db, limit_db }) {
  const now_s = performance.now() / 1000;
  readings = [...readings.filter(([at_s]) => at_s > now_s - HISTORY_S), [now_s, level_db]];
  const traces = [
    line("", readings.map(([at_s]) => at_s - now_s), readings.map(([, db]) => db), COLOURS.traces[0], { width: 2 }),
    line("", [-HISTORY_S, 0], [limit_db, limit_db], COLOURS.limit, { width: 2 }),
  ];
  plot(byId("jog-chart"), traces, {
    showlegend: false,
    xaxis: axis(t("Time (s)"), { range: [-HISTORY_S, 0], fixedrange: true }),
    yaxis: axis("", { range: levelRange(traces.map((each) => each.y)), fixedrange: true }),
  });
}

export function showJog(state) {
  const now = state.run?.jog;
  byId("jog").hidden = byId("jog-controls").hidden = !now;
  document.body.classList.toggle("jogging", Boolean(now));
  if (!now) return;
  position = state.position;
  showControls(now.azimuth_range_deg, now.height_range_m);
  setText("jog-title", dotted(frequency(now.frequency_hz), unitLabel(now.unit)));
  for (const name of ["level", "max", "limit"]) {
    const level_db = now[`${name}_db`];
    setText(`jog-${name}`, fixed(level_db, 1) || "–");
    byId(`jog-${name}`).classList.toggle("over", level_db > (now.limit_db ?? Infinity));
  }
  startAnew(state.run.run_id, now.frequency_hz);
  showHistory(now);
}
