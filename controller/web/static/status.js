// What the site is doing: activity, progress, position, health and faults.

import { byId, el, fill, onChange, quiet, setText } from "./dom.js";
import { dotted, duration, fixed, moment } from "./format.js";
import { t, word } from "./words.js";

const STAGES = {
  "set-up": "Setting up",
  ambient: "Scanning the ambient",
  "warm-up": "Warming up",
  timing: "Timing the emissions",
  prescan: "Prescan",
  maximize: "Finding the maxima",
  final: "Final readings",
  confirm: "Confirming",
};
const INTERLOCKS = {
  closed: ["pass", "Interlock closed"],
  open: ["fail", "Interlock OPEN"],
  none: ["none", "No interlock"],
};

function health({ interlock, broker, outbox, clock_synchronized }) {
  const [tone, text] = INTERLOCKS[interlock];
  const brokers = { none: ["none", t("No broker")], connected: ["pass", t("Broker connected")] };
  const unsent = t("Buffer: {count} unsent", { count: outbox.depth });
  return [
    [tone, t(text)],
    brokers[broker] ?? ["inconclusive", t("Broker: {broker}", { broker })],
    outbox.depth ? [broker === "none" ? "none" : "inconclusive", unsent] : ["pass", t("Buffer empty")],
    outbox.refused && ["fail", t("{count} refused by the broker", { count: outbox.refused })],
    !clock_synchronized && ["inconclusive", t("Clock not synchronised")],
  ].filter(Boolean);
}

const showHealth = onChange((items) =>
  fill(byId("health"), items.map(([className, text]) => el("li", { className }, text))),
);

function showProgress(run) {
  byId("progress").hidden = !run || Boolean(run.jog);
  if (!run) return;
  byId("progress").querySelector("progress").value = run.progress;
  const left = run.left_s != null && t("about {time} left", { time: duration(run.left_s) });
  setText("stage", t(STAGES[run.stage] ?? run.stage ?? ""));
  setText("detail", dotted(run.part, run.detail));
  setText("left", dotted(`${Math.floor(100 * run.progress)} %`, left));
}

function showFault({ fault, problem }) {
  byId("fault").hidden = !fault && !problem;
  byId("reset").hidden = !fault || fault.local_reset;
  const local = fault?.local_reset ? t("Reset it at the site, with “emcsite reset”.") : "";
  setText("fault-title", fault ? t("Stopped by a fault") : t("The site cannot run"));
  setText("fault-text", `${fault?.reason ?? problem ?? ""}\n${local}`.trim());
}

const showWarnings = onChange((warnings) => {
  byId("warnings").hidden = !warnings.length;
  fill(byId("warning-list"), warnings.map(({ text, at }) => el("li", {}, text, quiet(moment(at)))));
});

let owedBefore = [];

/** On every view. A stop that is owed at one poll alone is only on its way. */
export function showOwedStop(owed) {
  const roles = owed.filter((role) => owedBefore.includes(role)).join(", ");
  owedBefore = owed;
  byId("stop-owed").hidden = !roles;
  setText("stop-owed", t("No stop is confirmed by: {roles}. Use the emergency stop.", { roles }));
}

function activity({ activity, paused, prompt, run }) {
  if (paused && activity === "running") return "pausing";
  const jogging = run?.jog && !prompt && ["running", "waiting"].includes(activity);
  return jogging ? "manual mode" : activity;
}

export function showStatus(state, eut) {
  const { run, position } = state;
  setText("activity", word(activity(state)));
  setText("doing", run && !run.jog ? dotted(eut, run.plan) : "");
  showProgress(run);
  byId("position").hidden = !position;
  setText("azimuth", fixed(position?.azimuth_deg, 0, "°") || "–");
  setText("height", fixed(position?.height_m, 2, " m") || "–");
  setText("polarization", word(position?.polarization) || "–");
  showHealth(health(state));
  showFault(state);
  showWarnings(state.warnings ?? []);
}
