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
  const lines = [
    [t("Ambient"), live.ambient_db, COLOURS.ambient],
    [t("Sweep"), live.level_db, live.max_hold_db ? COLOURS.sweep : COLOURS.traces[0]],
    [t("Max hold"), live.max_hold_db, COLOURS.traces[0]],
    [t("Limit"), live.limit_db, COLOURS.limit, { width: 2 }],
  ].filter(([, levels]) => levels);
  const ring = { symbol: "circle-open", color: COLOURS.second, size: 11, line: { width: 2 } };
  return [
    ...lines.map(([name, ...rest]) => ({ ...trace(name, live.frequency_hz, ...rest), uid: name })),
    marks(t("Suspects"), live.suspects ?? [], ring),
  ];
}

async function showSweep(site, current) {
  const live = await poll("live", { site });
  if (!live || current !== subject || live.run_id !== current.runId || chart.dragging) return;
  const sweep = JSON.stringify(live);
  if (sweep === current.sweep) return;
  current.sweep = sweep;
  chart.draw(`${live.run_id} ${live.unit}`, live.unit, liveTraces(live));
}

function turnTo(key, runId, running) {
  subject = { key, runId };
  fill(byId("last"));
  fill(chart.tools);
  chart.onZoom = () => {};
  chart.clear(running ? t("Waiting for the first sweep…") : t("The spectrum appears here during a run."));
  byId("live-photos").hidden = true;
}

/** A collector hears of a run before it holds the result, so this is tried at each poll. */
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
  if (runId && !current.result) await describe(state, current);
  if (state.run && !state.run.jog) await showSweep(state.site, current);
}
