// Polls the site, and says plainly when what is shown may be old.

import { ApiError, hasToken, keepToken, poll, takeTokenFromAddress } from "./api.js";
import { loadPlans } from "./controls.js";
import { byId, el, fill, onChange, setText } from "./dom.js";
import { dotted } from "./format.js";
import { showLive } from "./live.js";
import { showOwedStop } from "./status.js";
import { currentView, showView } from "./views.js";
import { language, switchLanguage, t, translatePage, word } from "./words.js";

const EVERY_MS = 500;
const chooser = byId("site");
// Null until the site has answered, and again once it has been lost: it may come back changed.
let info = null;
let signedOut = false;

function warn(text) {
  byId("offline").hidden = !text;
  setText("offline", text);
  document.body.classList.toggle("stale", Boolean(text));
}

async function connect() {
  const answer = await poll("info");
  document.body.classList.toggle("read-only", answer.read_only);
  byId("read-only").hidden = chooser.hidden = !answer.read_only;
  byId("stop").hidden = byId("site-name").hidden = answer.read_only;
  if (!answer.read_only) await loadPlans();
  info = answer;
}

const listSites = onChange((options) => {
  const wanted = chooser.value || sessionStorage.getItem("site");
  fill(chooser, options.map(([value, text]) => el("option", { value }, text)));
  if (options.some(([name]) => name === wanted)) chooser.value = wanted;
});

const isAway = (state) => (state?.availability ?? "online") !== "online";
const activityOf = (state) => word(isAway(state) ? "offline" : state?.activity);

const refreshRuns = onChange(() => currentView() === "runs" && showView(chooser.value));

function showHeader(state) {
  const live = currentView() === "live";
  const needed = Boolean(state?.prompt || state?.fault || state?.warnings?.length) && !info.read_only;
  setText("site-name", chooser.value);
  document.title = dotted(activityOf(state), chooser.value, "emcsite");
  // A stored run goes by its own mark: one database can hold simulated runs and real ones.
  const simulated = live ? state?.simulated : byId("stored").querySelector(".simulated");
  byId("simulated").hidden = !simulated;
  showOwedStop(state?.stop_owed ?? []);
  byId("attention").hidden = live || !needed;
  byId("live").classList.toggle("unknown", !state?.activity);
  if (!chooser.value) warn(t("No site has reported yet."));
  else if (!state?.activity) warn(t("This site's state is not known. Its runs are under Runs."));
  else warn(isAway(state) ? t("This site is offline. What is shown is its last known state.") : "");
}

async function refresh() {
  const returning = !info;
  if (returning) await connect();
  const { sites } = await poll("state");
  const names = [...new Set([...info.sites, ...Object.keys(sites)])].sort();
  listSites(names.map((name) => [name, dotted(name, isAway(sites[name]) && word("offline"))]));
  if (returning) showView(chooser.value);
  const state = sites[chooser.value];
  showHeader(state);
  refreshRuns(state?.run?.run_id, state?.last_result?.run_id, state?.queued);
  if (state?.activity && currentView() === "live") await showLive(state);
}

function askForToken(needed) {
  signedOut = needed;
  byId("sign-in").hidden = !needed;
  byId("token-refused").hidden = !hasToken();
  document.querySelector("main").hidden = needed;
}

async function keepPolling() {
  try {
    if (!signedOut) await refresh();
  } catch (error) {
    info = null;
    if (error.status === 401) askForToken(true);
    const lost = t("No connection. What is shown is old, and the site may still be moving.");
    warn(signedOut ? "" : error.status ? error.message : lost);
    if (!(error instanceof ApiError)) throw error;
  } finally {
    setTimeout(keepPolling, EVERY_MS);
  }
}

translatePage();
takeTokenFromAddress();
Object.assign(byId("language"), {
  textContent: language === "ko" ? "EN" : "한국어",
  lang: language === "ko" ? "en" : "ko",
  onclick: switchLanguage,
});
byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  keepToken(event.target.elements.token.value);
  event.target.reset();
  askForToken(false);
};
chooser.onchange = () => {
  sessionStorage.setItem("site", chooser.value);
  if (currentView() === "stored") location.hash = "runs";
  else showView(chooser.value);
};
addEventListener("hashchange", () => {
  if (location.hash.startsWith("#token=")) {
    takeTokenFromAddress();
    askForToken(false);
  }
  if (info) showView(chooser.value);
  scrollTo(0, 0);
});
keepPolling();
