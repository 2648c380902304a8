// A run's verdict, and what must be said wherever it appears.

import { el, quiet } from "./dom.js";
import { dotted, frequency, moment, signed } from "./format.js";
import { t, word } from "./words.js";

const tone = (run) => run.verdict ?? "none";

const verdictWord = (run) =>
  run.verdict ? t(run.verdict.toUpperCase()) : t("{status}, no verdict", { status: word(run.status) });

const isPartial = (run) => Boolean(run.verdict) && run.scope === "partial";

const badge = (kind, text) => el("span", { className: `badge ${kind}` }, text);

export const verdictBadge = (run) => badge(tone(run), verdictWord(run));

export const eutName = (result) => result.setup.plan?.eut?.name;

export function caveats(run) {
  return [
    run.simulated && badge("simulated", t("SIMULATED")),
    run.indicative && badge("caveat", t("INDICATIVE: not a CISPR receiver")),
    run.marks?.length > 0 && badge("caveat", t("SITE IN DOUBT")),
    isPartial(run) && badge("caveat", t("Partial scope")),
  ];
}

export const departureText = (each) => `${each.text} (${each.clause})`;

/** A result of release 0.1 has none, and keeps its scope. */
function departureList({ status, departures }) {
  if (["queued", "running", "waiting"].includes(status) || !departures?.length) return null;
  const items = departures.map((each) => el("li", {}, departureText(each)));
  return el("div", { className: "departures" }, el("b", {}, t("Departures from the standard")), el("ul", {}, items));
}

/** The prescribed wording is Korean in every language. Release 0.1 stored an English remark. */
function classAWarning({ class_a_warning: warning }) {
  if (!warning) return null;
  if (!/[가-힣]/.test(warning)) return el("p", {}, warning);
  const preface = t("The manual of class A equipment must carry this warning (KS X 3141 4.1):");
  return el("div", { className: "class-a" }, quiet(preface), el("p", { lang: "ko" }, warning));
}

function classStatement(result) {
  const met = result.details.class_met;
  const classed = met !== undefined || result.setup.limits?.some((each) => each.equipment_class);
  if (classed && isPartial(result)) return t("The scope is partial, so no class is stated.");
  if (met === undefined) return "";
  if (met === null || !result.verdict) return t("No class can be given.");
  return met === "none" ? t("Neither class is met.") : t("Class {met} is met.", { met });
}

export function verdictCard(result, label = "", ...more) {
  const [worst] = result.emissions;
  const limits = result.details.standard ?? result.setup.limits?.map((each) => each.title).join(", ");
  const margin =
    result.verdict &&
    worst &&
    t("Least margin {margin} at {frequency}", {
      margin: signed(worst.margin_db, " dB"),
      frequency: frequency(worst.frequency_hz),
    });
  const masked =
    result.masked?.length > 0 &&
    t("{share} % masked by ambients", { share: Number((100 * result.masked_share).toPrecision(2)) });
  return el(
    "section",
    { className: `card verdict ${tone(result)}` },
    label && quiet(label),
    el("div", { className: "row" }, el("strong", {}, verdictWord(result)), caveats(result)),
    el("h2", {}, eutName(result) || result.plan || result.run_id),
    el("p", {}, dotted(classStatement(result), margin, masked, result.error)),
    result.verdict === "inconclusive" && el("p", {}, whyInconclusive(result)),
    departureList(result),
    classAWarning(result.details),
    quiet(dotted(limits, result.site, moment(result.started_at ?? result.created_at))),
    ...more,
  );
}

const whyInconclusive = (result) =>
  [...result.findings, ...result.emissions].find((each) => each.reason)?.reason;
