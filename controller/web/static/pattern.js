// An emission's level over azimuth and over height, from the readings that the search took.

import { el, fill, quiet } from "./dom.js";
import { dotted, frequency, unitLabel } from "./format.js";
import { axis, COLOURS, LEGEND, levelRange, plot } from "./plot.js";
import { t, word } from "./words.js";

const AZIMUTH_STEP_DEG = 5;
const HEIGHT_STEP_M = 0.1;
const POLARIZATIONS = [
  ["horizontal", COLOURS.traces[0]],
  ["vertical", COLOURS.second],
];

export function patternOf(emission, patterns) {
  const same = (each, key) => (each[key] ?? null) === (emission[key] ?? null);
  const fits = (each) => ["part", "mode", "supply_v"].every((key) => same(each, key));
  return patterns.find((each) => Math.abs(each.frequency_hz - emission.frequency_hz) <= 1 && fits(each));
}

/** The highest reading in each step of one axis. Points aren't joined: nothing was read between. */
function highest(pattern, key, step, vertical) {
  const best = new Map();
  pattern.level_db.forEach((level_db, index) => {
    const at = pattern[key][index];
    if (at == null || level_db == null || Boolean(pattern.vertical[index]) !== vertical) return;
    const bin = Math.round(at / step);
    if (!(best.get(bin)?.level_db >= level_db)) best.set(bin, { at, level_db });
  });
  const points = [...best.values()];
  return [points.map((each) => each.at), points.map((each) => each.level_db)];
}

function traces(pattern, key, step, shape) {
  return POLARIZATIONS.map(([name, color]) => ({
    name: word(name),
    mode: "markers",
    marker: { color, size: 6 },
    ...shape(...highest(pattern, key, step, name === "vertical")),
  }));
}

/** Fills `parent`, and returns the function that draws a pattern in it. */
export function patternCharts(parent) {
  const title = el("h2");
  const [round, upright] = [0, 1].map(() => el("div", { className: "plot" }));
  const about = quiet(t("The highest peak reading at each table angle, and at each antenna height."));
  fill(parent, title, about, el("div", { className: "pair" }, round, upright));
  return (pattern) => {
    const unit = unitLabel(pattern.unit);
    title.textContent = dotted(t("Pattern"), frequency(pattern.frequency_hz), pattern.mode, unit);
    const polar = (theta, r) => ({ type: "scatterpolar", theta, r });
    const around = traces(pattern, "azimuth_deg", AZIMUTH_STEP_DEG, polar);
    const up = traces(pattern, "height_m", HEIGHT_STEP_M, (y, x) => ({ x, y }));
    const range = levelRange([...around.map((each) => each.r), ...up.map((each) => each.x)]);
    plot(round, around, {
      dragmode: false,
      margin: { l: 40, r: 40, t: 50, b: 28 },
      legend: { ...LEGEND, y: 1.08 },
      polar: {
        angularaxis: { rotation: 90, direction: "clockwise", linecolor: "#b7c0cb" },
        radialaxis: { range, dtick: 10, showline: false },
      },
    });
    plot(upright, up, {
      xaxis: axis(unit, { range, fixedrange: true }),
      yaxis: axis(t("Height (m)"), { fixedrange: true }),
    });
  };
}
