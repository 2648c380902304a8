// Two runs overlaid, to show what a fix changed.

import { get, runPath } from "./api.js";
import { card, el, fill, quiet, table } from "./dom.js";
import { detector, fixed, frequency, signed, unitLabel } from "./format.js";
import { condition } from "./result.js";
import { Spectrum } from "./spectrum.js";
import { showStored } from "./stored-spectrum.js";
import { verdictCard } from "./verdict.js";
import { t } from "./words.js";

// Levels can be subtracted only if all of these agree.
const ALIKE = ["unit", "detector", "distance_m", "part", "line", "mode", "supply_v"];

/** Pairs each of A's emissions with the nearest like one of B's, within a bandwidth. */
function paired(before, after) {
  const left = new Set(after);
  const rows = before.map((a) => {
    const apart_hz = (b) => Math.abs(a.frequency_hz - b.frequency_hz);
    const like = (b) => ALIKE.every((key) => a[key] === b[key]) && apart_hz(b) <= (a.rbw_hz ?? 0);
    const [b] = [...left].filter(like).sort((x, y) => apart_hz(x) - apart_hz(y));
    left.delete(b);
    return { a, b, either: a };
  });
  return [...rows, ...[...left].map((b) => ({ b, either: b }))];
}

function changes([first, second]) {
  const level = (each) => (each ? fixed(each.level_db, 2, ` ${unitLabel(each.unit)}`) : "–");
  const columns = [
    [t("Frequency"), ({ either }) => frequency(either.frequency_hz)],
    [t("Change"), ({ a, b }) => el("b", {}, a && b ? signed(b.level_db - a.level_db, " dB") : "–")],
    [`A · ${t("Level")}`, ({ a }) => level(a)],
    [`B · ${t("Level")}`, ({ b }) => level(b)],
    [`A · ${t("Margin")}`, ({ a }) => signed(a?.margin_db, " dB") || "–"],
    [`B · ${t("Margin")}`, ({ b }) => signed(b?.margin_db, " dB") || "–"],
    [t("Detector"), ({ either }) => detector(either.detector)],
    [t("Condition"), ({ either }) => condition(either)],
  ];
  const rows = paired(first.emissions, second.emissions);
  const key = quiet(t("A dash means that the run has no like reading there, not that nothing is emitted."));
  return rows.length > 0 && card(t("What changed"), table(columns, rows), key);
}

export async function showComparison(parent, runIds) {
  const results = await Promise.all(runIds.map((runId) => get(runPath(runId))));
  const cards = results.map((result, index) => {
    const link = el("a", { href: `#run/${encodeURIComponent(result.run_id)}` }, t("Details and report"));
    return verdictCard(result, t("Run {letter}", { letter: "AB"[index] }), link);
  });
  const spectrum = el("section", { className: "card" });
  fill(parent, el("div", { className: "pair" }, cards), spectrum, changes(results));
  await showStored(new Spectrum(spectrum), results);
}
