// The stored spectra of one run, or of two overlaid. Zooming fetches the detail.

import { get, runPath } from "./api.js";
import { el, fill } from "./dom.js";
import { detector, dotted, unitLabel } from "./format.js";
import { complain } from "./notice.js";
import { COLOURS } from "./plot.js";
import { marks, trace } from "./spectrum.js";
import { t, word } from "./words.js";

const POINTS = 1500;

// Levels of different parts of a test, or in different units, never share an axis.
// A spectrum's `part` is the whole title, which an emission has in three keys.
function panelOf({ part, mode, supply_v, unit }) {
  const title = [part, mode, supply_v && `${supply_v} V`].filter(Boolean).join(", ");
  return dotted(title, unitLabel(unit));
}

// A run of one part leaves its spectra without a title.
function panelOfEmission(emission, spectra) {
  const titled = spectra.some((each) => each.part);
  return panelOf(titled ? emission : { unit: emission.unit });
}

const scanName = ({ name }) => name.replace(/\b(horizontal|vertical)$/, (each) => word(each).toLowerCase());

function tracesOf(result, spectra, panel, letter) {
  const own = { A: COLOURS.traces[0], B: COLOURS.second }[letter];
  const here = spectra.filter((each) => panelOf(each) === panel);
  const named = (name) => dotted(letter, name);
  const drawn = (each, name, colour, style) =>
    trace(named(name), each.frequency_hz, each.level_db, colour, style);
  const ambients = here.filter((each) => each.role === "ambient" && !letter);
  const scans = here.filter((each) => !["ambient", "limit"].includes(each.role));
  const names = [...new Set(scans.map((each) => each.name))];
  const limits = here.filter((each) => each.role === "limit");
  const finals = result.emissions.filter((each) => panelOfEmission(each, spectra) === panel);
  const color = own ?? finals.map((each) => (result.verdict ? COLOURS[each.verdict] : COLOURS.ink));
  return [
    ...scans.map((each) => {
      const colour = own ?? COLOURS.traces[names.indexOf(each.name) % COLOURS.traces.length];
      const name = letter || names.length === 1 ? t("Max hold") : scanName(each);
      return { ...drawn(each, name, colour), opacity: letter ? 0.75 : 0.9 };
    }),
    ...ambients.map((each) => drawn(each, t("Ambient"), COLOURS.ambient)),
    ...limits.map((each) => {
      const dash = letter === "B" ? "dot" : each.detector === "av" ? "dash" : "solid";
      return drawn(each, `${t("Limit")} ${detector(each.detector)}`, COLOURS.limit, { width: 2, dash });
    }),
    marks(named(t("Finals")), finals, { color, symbol: "diamond", line: { color: "#fff", width: 1 } }),
  ];
}

function withOneLegendEntryEach(traces) {
  return traces.map((each, index) => ({
    ...each,
    legendgroup: each.name,
    showlegend: traces.findIndex((other) => other.name === each.name) === index,
  }));
}

/** `wanted` says whether the chart is still this caller's, once the spectra have come. */
export async function showStored(chart, results, wanted = () => true) {
  const intact = async ({ run_id }, zoom) => {
    const spectra = await get(runPath(run_id, "/spectra"), { points: POINTS, ...zoom });
    const damaged = spectra.find((each) => each.role === "damaged");
    if (damaged && !zoom) complain(new Error(damaged.name));
    return spectra.filter((each) => each.role !== "damaged");
  };
  const load = (zoom) => Promise.all(results.map((each) => intact(each, zoom)));
  const whole = await load(null);
  if (!wanted()) return;
  const units = new Map(whole.flat().map((each) => [panelOf(each), each.unit]));
  if (!units.size) return chart.clear(t("This run has no stored spectrum."));
  const chooser = el("select", { ariaLabel: t("Part"), hidden: units.size < 2 });
  fill(chooser, [...units.keys()].map((value) => el("option", { value }, value)));
  // It opens on the part with the worst emission.
  const worst = results[0].emissions
    .map((each) => panelOfEmission(each, whole[0]))
    .find((panel) => units.has(panel));
  if (worst) chooser.value = worst;

  const draw = (spectra) => {
    const panel = chooser.value;
    const traces = results.flatMap((result, index) =>
      tracesOf(result, spectra[index], panel, results.length > 1 ? "AB"[index] : ""),
    );
    const subject = dotted(...results.map((each) => each.run_id), panel);
    return chart.draw(subject, units.get(panel), withOneLegendEntryEach(traces));
  };
  chooser.onchange = () => draw(whole);
  chart.onZoom = async () => {
    const { zoom } = chart;
    const detail = zoom ? await load(zoom).catch(complain) : whole;
    if (!detail || zoom !== chart.zoom || !wanted()) return;
    draw(detail);
  };
  fill(chart.tools, chooser);
  await draw(whole);
}
