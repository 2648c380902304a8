// The address picks the view: #live, #runs, #run/ID or #compare/ID/ID.

import { showComparison } from "./compare.js";
import { byId, el, fill } from "./dom.js";
import { complain } from "./notice.js";
import { release } from "./plot.js";
import { showResult } from "./result.js";
import { showRuns } from "./runs.js";

function address() {
  const [name, ...ids] = location.hash.slice(1).split("/");
  const stored = (name === "run" && ids.length === 1) || (name === "compare" && ids.length === 2);
  return { view: stored ? "stored" : name === "runs" ? "runs" : "live", ids };
}

export const currentView = () => address().view;

async function showStoredRuns(ids) {
  // Each visit has its own element, so that a slow answer can't land in the next one's.
  const parent = el("div", { className: "column" });
  fill(byId("stored"), parent);
  try {
    const runIds = ids.map(decodeURIComponent);
    await (runIds.length === 1 ? showResult(parent, runIds[0]) : showComparison(parent, runIds));
  } catch (error) {
    parent.append(el("p", { className: "card alert bad" }, error.message));
  }
}

export function showView(site) {
  const { view, ids } = address();
  for (const each of document.querySelectorAll(".view")) each.hidden = each.id !== view;
  byId("to-live").ariaCurrent = view === "live" ? "page" : null;
  byId("to-runs").ariaCurrent = view === "live" ? null : "page";
  release(byId("stored"));
  fill(byId("stored"));
  if (view === "runs") showRuns(site).catch(complain);
  if (view === "stored") showStoredRuns(ids);
}
