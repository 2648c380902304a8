// One stored run: its verdict, report, spectrum, emissions, patterns, remarks and photos.

import { get, getFile, runPath } from "./api.js";
import { button, card, el, fill, quiet, table } from "./dom.js";
import { detector, dotted, duration, fixed, frequency, moment, signed, unitLabel } from "./format.js";
import { action, notify } from "./notice.js";
import { patternCharts, patternOf } from "./pattern.js";
import { showPhotos } from "./photos.js";
import { setupCard } from "./setup-record.js";
import { Spectrum } from "./spectrum.js";
import { showStored } from "./stored-spectrum.js";
import { verdictBadge, verdictCard } from "./verdict.js";
import { language, t, word } from "./words.js";

const FORMATS = ["html", "pdf", "xlsx", "csv", "json"];
const KEPT_MS = 60_000;

async function download(runId, format) {
  notify(t("Writing the report…"));
  const file = await getFile(runPath(runId, "/report"), { format, lang: language });
  const href = URL.createObjectURL(file);
  el("a", { href, download: `${runId}.${format}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEPT_MS);
  notify(t("The report is ready."));
}

function reportButtons(runId) {
  const one = (format) => button(format.toUpperCase(), action(() => download(runId, format)), "small");
  return el("div", { className: "row", id: "reports" }, quiet(t("Report")), FORMATS.map(one));
}

export const condition = (each) =>
  dotted(each.part, each.line, each.mode, fixed(each.supply_v, 0, " V"), fixed(each.orientation_deg, 0, "°"));

/** Those that at least one emission has a value for. */
function detailColumns(emissions) {
  const details = [
    ["ERP", "erp_dbpw", (db) => fixed(db, 1, " dBpW")],
    [t("At 3 m"), "level_at_3m_db", (db) => fixed(db, 2, " dBµV/m")],
    [t("Duration"), "duration_s", (time_s) => `${Number((time_s * 1e3).toPrecision(3))} ms`],
  ];
  return details
    .filter(([, key]) => emissions.some((each) => each.details[key] != null))
    .map(([heading, key, show]) => [heading, ({ details }) => (details[key] == null ? "" : show(details[key]))]);
}

function emissionTable(result, frequencyCell) {
  const columns = [
    [t("Frequency"), frequencyCell],
    // Under a run that broke off, a row of green badges would read as a pass.
    [t("Verdict"), (each) => result.verdict && verdictBadge(each)],
    [t("Margin"), (each) => el("b", {}, signed(each.margin_db, " dB"))],
    [t("Level"), (each) => fixed(each.level_db, 2, ` ${unitLabel(each.unit)}`)],
    [t("Limit"), (each) => fixed(each.limit_db, 2)],
    ...detailColumns(result.emissions),
    [t("Detector"), (each) => detector(each.detector)],
    [t("Table"), (each) => fixed(each.azimuth_deg, 0, "°")],
    [t("Mast"), (each) => fixed(each.height_m, 2, " m")],
    [t("Polarisation"), (each) => word(each.polarization)],
    [t("Condition"), condition],
  ];
  return table(columns, result.emissions);
}

const range = (start_hz, stop_hz) => `${frequency(start_hz)} – ${frequency(stop_hz)}`;

function bandsCard({ bands = [], bands_left_out: leftOut = [] }, judged) {
  const onMains = (each) =>
    each.mains_ranges_hz ?? (each.measured_by === "mains" ? [[each.start_hz, each.stop_hz]] : []);
  const columns = [
    [t("Band"), (each) => t(each.name)],
    [t("Range"), (each) => range(each.start_hz, each.stop_hz)],
    [t("Verdict"), (each) => judged && verdictBadge(each)],
    [t("Margin"), (each) => signed(each.margin_db, " dB")],
    [t("Judged on the mains"), (each) => onMains(each).map((hz) => range(...hz)).join(", ")],
    [t("Condition"), condition],
  ];
  const reasons = leftOut.map((each) =>
    el("li", {}, dotted(t(each.name), range(each.start_hz, each.stop_hz)), quiet(each.reason)),
  );
  if (bands.length + reasons.length === 0) return null;
  return card(
    t("Prohibited bands"),
    bands.length > 0 && table(columns, bands),
    reasons.length > 0 && [el("b", {}, t("Bands that were left out")), el("ul", { className: "remarks" }, reasons)],
  );
}

function remedy(each) {
  if (each.closer_distance_m) return t("measuring at {distance} m", { distance: each.closer_distance_m });
  return each.comes_and_goes ? t("a quiet hour") : t("a shielded room");
}

/** Older results have no `masked`. */
function maskedCard({ masked = [] }) {
  const columns = [
    [t("Range"), (each) => range(each.start_hz, each.stop_hz)],
    [t("Band"), (each) => each.band && t(each.band)],
    [t("Ambient"), (each) => fixed(each.ambient_db, 1, ` ${unitLabel(each.unit)}`)],
    [t("Limit"), (each) => fixed(each.limit_db, 1)],
    [t("What would close it"), remedy],
    [t("Condition"), (each) => dotted(each.input, condition(each))],
  ];
  return masked.length > 0 && card(t("Masked ranges"), table(columns, masked));
}

function remarks(result) {
  const { serial, notes } = result.setup.plan?.eut ?? {};
  const item = (text, advice) => el("li", {}, text, advice && quiet(advice));
  const explained = result.emissions.filter((each) => each.reason);
  const time = result.site_time_s != null && duration(result.site_time_s);
  return [
    ...result.findings.map((each) => item(each.reason, each.advice)),
    ...explained.map((each) => item(`${frequency(each.frequency_hz)}: ${each.reason}`, each.advice)),
    ...(result.interruptions ?? []).map((each) => item(dotted(t("Interrupted"), moment(each.at), each.reason))),
    ...result.notes.map((note) => item(note)),
    serial && item(`${t("Serial number")}: ${serial}`),
    notes && item(`${t("Notes")}: ${notes}`),
    el("li", { className: "quiet" }, dotted(result.run_id, result.plan, time)),
  ];
}

export async function showResult(parent, runId) {
  const result = await get(runPath(runId));
  const patterns = await get(runPath(runId, "/patterns"));
  const [spectrum, pattern, photos] = [0, 1, 2].map(() => el("section", { className: "card" }));
  const drawPattern = patternCharts(pattern);
  const frequencyCell = (emission) => {
    const found = patternOf(emission, patterns);
    const show = () => {
      drawPattern(found);
      pattern.scrollIntoView({ block: "nearest" });
    };
    const text = frequency(emission.frequency_hz);
    return found ? button(text, show, "link") : text;
  };
  const worst = result.emissions.map((each) => patternOf(each, patterns)).find(Boolean);
  const hint = worst && quiet(t("Choose a frequency to see its pattern."));
  fill(
    parent,
    verdictCard(result, "", reportButtons(runId)),
    spectrum,
    result.emissions.length > 0 && card(t("Emissions"), emissionTable(result, frequencyCell), hint),
    worst && pattern,
    maskedCard(result),
    bandsCard(result.details, result.verdict),
    setupCard(result.setup.plan?.setup_record),
    card(t("Remarks"), el("ul", { className: "remarks" }, remarks(result))),
    photos,
  );
  if (worst) drawPattern(worst);
  await Promise.all([showStored(new Spectrum(spectrum), [result]), showPhotos(photos, runId)]);
}
