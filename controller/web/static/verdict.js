// A run's verdict, and what must be said wherever it appears.

import { el, quiet } from "./dom.js";
import { dotted, frequency, moment, signed } from "./format.js";
import { t, word } from "./words.js";

const tone = (run) => run.verdict ?? "none";

const verdictWord = (run) =>
  run.verdict ? t(run.verdict.toUpperCase()) : t("{status}, no verdict", { status: word(run.status) });

const badge = (kind, text) => el("span", { className: `badge ${kind}` }, text);

export const verdictBadge = (run) => badge(tone(run), verdictWord(run));

export const eutName = (result) => result.setup.plan?.eut?.name;

export function caveats(run) {
  return [
    run.simulated && badge("simulated", t("SIMULATED")),
    run.indicative && badge("caveat", t("INDICATIVE: not a CISPR receiver")),
    run.marks?.length > 0 && badge("caveat", t("SITE IN DOUBT")),
    run.verdict && run.scope === "partial" && badge("caveat", t("Partial scope")),
  ];
}

function classStatement({ class_met: met }) {
  if (met === undefined) return "";
  if (met === null) return t("No class can be given.");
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
  return el(
    "section",
    { className: `card verdict ${tone(result)}` },
    label && quiet(label),
    el("div", { className: "row" }, el("strong", {}, verdictWord(result)), caveats(result)),
    el("h2", {}, eutName(result) || result.plan || result.run_id),
    el("p", {}, dotted(classStatement(result.details), margin, result.error)),
    result.verdict === "inconclusive" && el("p", {}, whyInconclusive(result)),
    quiet(dotted(limits, result.site, moment(result.started_at ?? result.created_at))),
    ...more,
  );
}

const whyInconclusive = (result) =>
  [...result.findings, ...result.emissions].find((each) => each.reason)?.reason;
