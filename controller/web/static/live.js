// The Live view: the run under way, or else the last one.

import { poll, runPath } from "./api.js";
import { showControls } from "./controls.js";
import { byId, el, fill } from "./dom.js";
import { showJog } from "./jog.js";
import { complain } from "./notice.js";
import { showPhotos } from "./photos.js";
import { COLOURS } from "./plot.js";
import { showPrompt } from "./prompt.js";
import { marks, Spectrum, trace } from "./spectrum.js";
import { showStatus } from "./status.js";
import { showStored } from "./stored-spectrum.js";
import { eutName, verdictCard } from "./verdict.js";
import { t } from "./words.js";

const chart = new Spectrum(byId("spectrum"));
// What the view is about. It is replaced when a run starts or ends, or another site is chosen.
let subject = {};

function liveTraces(live) {
  const curve = (uid, name, colour, style) =>
    live[uid] && { ...trace(name, live.frequency_hz, live[uid], colour, style), uid };
  const ring = { symbol: "circle-open", color: COLOURS.second, size: 11, line: { width: 2 } };
  return [
    curve("level_db", t("Sweep"), live.max_hold_db ? COLOURS.sweep : COLOURS.traces[0]),
    curve("max_hold_db", t("Max hold"), COLOURS.traces[0]),
    // On top, so that only what the EUT adds shows in colour.
    curve("ambient_db", t("Ambient"), COLOURS.ambient),
    curve("limit_db", t("Limit"), COLOURS.limit, { width: 2 }),
    marks(t("Suspects"), live.suspects, ring),
  ].filter(Boolean);
}

async function showSweep(site, current) {
  const live = await poll("live", { site, ...chart.zoom });
  if (!live || current !== subject || live.run_id !== current.runId || chart.dragging) return;
  const sweep = JSON.stringify(live);
  if (sweep === current.sweep) return;
  current.sweep = sweep;
  // The run has gone on to a range outside the zoom.
  if (!live.frequency_hz.length) chart.zoom = null;
  else chart.draw(`${live.run_id} ${live.unit}`, live.unit, liveTraces(live));
}

function turnTo(key, runId, running) {
  subject = { key, runId };
  fill(byId("last"));
  fill(chart.tools);
  chart.zoom = null;
  chart.onZoom = () => {};
  chart.clear(running ? t("Waiting for the first sweep…") : t("The spectrum appears here during a run."));
  byId("live-photos").hidden = true;
}

/** A collector hears of a run's end before it holds the result, so this is tried at each poll. */
async function describe(state, current) {
  const [listed] = await poll("runs", { site: state.site, q: current.runId, limit: 1 });
  if (!listed || current !== subject) return;
  const result = await poll(runPath(current.runId));
  if (current !== subject) return;
  current.result = result;
  if (result.setup.plan?.method === "jog") return;
  byId("live-photos").hidden = false;
  showPhotos(byId("live-photos"), result.run_id).catch(complain);
  if (state.run) return;
  const link = el("a", { href: `#run/${encodeURIComponent(result.run_id)}` }, t("Details and report"));
  fill(byId("last"), verdictCard(result, t("Last run"), link));
  showStored(chart, [result], () => current === subject).catch(complain);
}

export async function showLive(state) {
  const runId = (state.run ?? state.last_result)?.run_id;
  const key = JSON.stringify([state.site, runId, Boolean(state.run)]);
  if (key !== subject.key) turnTo(key, runId, state.run);
  const current = subject;
  showStatus(state, current.result && eutName(current.result));
  showPrompt(state.prompt);
  showControls(state);
  showJog(state);
  byId("spectrum").hidden = Boolean(state.run?.jog);
  // A collector, whose states have an availability, holds only runs that have ended.
  const stored = runId && !(state.run && state.availability);
  if (stored && !current.result) await describe(state, current);
  if (state.run && !state.run.jog) await showSweep(state.site, current);
}
