// The list of past runs: searching, and picking two to compare.

import { get } from "./api.js";
import { byId, el, fill, quiet } from "./dom.js";
import { dotted, moment, signed } from "./format.js";
import { action, complain } from "./notice.js";
import { caveats, verdictBadge } from "./verdict.js";
import { t } from "./words.js";

const PAGE = 30;
const TYPING_MS = 200;
let site;
let runs = [];
let picked = [];
let asked = 0;
let typing;

function pick(run, on) {
  picked = picked.filter((each) => each.run_id !== run.run_id);
  if (on) picked = [...picked.slice(-1), run];
  showPicked();
}

function showPicked() {
  byId("compare").disabled = picked.length !== 2;
  for (const box of byId("run-list").querySelectorAll("input")) {
    box.checked = picked.some((each) => each.run_id === box.value);
  }
}

function row(run) {
  const box = el("input", { type: "checkbox", value: run.run_id, ariaLabel: t("Compare this run") });
  box.onchange = () => pick(run, box.checked);
  const margin = run.verdict && run.margin_db != null && `${t("Margin")} ${signed(run.margin_db, " dB")}`;
  const codes = [...new Set(run.departures?.map((each) => each.code))].join(", ");
  const departed = run.verdict && codes && quiet(t("Departures: {codes}", { codes }));
  const link = el(
    "a",
    { href: `#run/${encodeURIComponent(run.run_id)}` },
    el("div", {}, el("b", {}, run.eut || run.plan || run.run_id), quiet(dotted(run.plan, run.site)), departed),
    quiet(dotted(moment(run.started_at), margin)),
    el("div", { className: "row" }, verdictBadge(run), caveats(run)),
  );
  return el("li", {}, el("label", {}, box), link);
}

async function load(offset) {
  const mine = ++asked;
  const found = await get("runs", { q: byId("search").value.trim(), site, limit: PAGE + 1, offset });
  if (mine !== asked) return;
  runs = [...runs.slice(0, offset), ...found.slice(0, PAGE)];
  fill(byId("run-list"), runs.map(row));
  showPicked();
  byId("no-runs").hidden = runs.length > 0;
  byId("more").hidden = found.length <= PAGE;
}

byId("search").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(() => load(0).catch(complain), TYPING_MS);
};
byId("more").onclick = action(() => load(runs.length));
byId("compare").onclick = () => {
  const inOrder = [...picked].sort((a, b) => (a.started_at ?? "").localeCompare(b.started_at ?? ""));
  location.hash = `compare/${inOrder.map((run) => encodeURIComponent(run.run_id)).join("/")}`;
};

/** Without a site, it lists those of all sites. */
export function showRuns(ofSite) {
  site = ofSite;
  return load(0);
}
