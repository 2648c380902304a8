// Starting, pausing and stopping runs, and the queue.

import { command, poll } from "./api.js";
import { button, byId, el, fill, onChange, quiet, setText } from "./dom.js";
import { dotted, moment } from "./format.js";
import { action, notify } from "./notice.js";
import { setupEntries, setupFields } from "./setup-record.js";
import { departureText } from "./verdict.js";
import { t, word } from "./words.js";

const DEFAULT_PLAN = "ks-x-3141-radiated";
const form = byId("start");
let plans = [];
let paused = false;
// The run that the forecast is about.
let forecastRunId;

function eut() {
  const entries = [...new FormData(form)].map(([key, value]) => [key, value.trim()]);
  return Object.fromEntries(entries.filter(([key, value]) => value && key !== "plan"));
}

function describePlan() {
  const plan = plans.find((each) => each.name === form.elements.plan.value);
  setText("plan-description", t(plan?.description ?? ""));
}

export async function loadPlans() {
  plans = (await poll("plans")).filter((plan) => plan.name !== "jog");
  const select = form.elements.plan;
  const wanted = [select.value, localStorage.getItem("plan"), DEFAULT_PLAN];
  fill(select, plans.map(({ name }) => el("option", { value: name }, name)));
  select.value = wanted.find((name) => plans.some((plan) => plan.name === name)) ?? "";
  describePlan();
}

/** What the site knows, before the run starts, will withhold its pass or narrow its scope. */
function showForecast({ run_id, findings = [], departures = [], notes = [], operator = [] }) {
  const tasks = [...new Set(operator.filter((each) => !each.only_if).map((each) => each.task))];
  const item = (text) => el("li", {}, text);
  const group = (title, texts) =>
    texts.length > 0 && el("div", {}, el("h2", {}, title), el("ul", {}, texts.map(item)));
  const box = byId("forecast");
  forecastRunId = run_id;
  box.hidden = findings.length + departures.length + tasks.length === 0;
  fill(
    box,
    group(t("This run cannot pass"), findings.map((each) => `${each.reason} ${each.advice}`)),
    group(t("Its scope will be partial"), departures.map(departureText)),
    group(t("A person is needed to"), tasks),
    notes.map(quiet),
    button(t("Close"), () => (box.hidden = true), "small"),
  );
}

async function start(plan, eut) {
  const reply = await command("run", { plan, eut, setup_record: setupEntries(form) });
  showForecast(plan === "jog" ? {} : reply);
  if (paused) notify(t("Queued. It starts when you press Resume."));
  scrollTo(0, 0);
}

byId("setup-record").append(...setupFields());
form.elements.plan.onchange = describePlan;
form.onsubmit = action(() => {
  localStorage.setItem("plan", form.elements.plan.value);
  return start(form.elements.plan.value, eut());
});
byId("manual").onclick = action(() => start("jog", eut()));
byId("pause").onclick = action(() => command(paused ? "resume" : "pause"));
byId("reset").onclick = action(() => command("reset"));
byId("acknowledge").onclick = action(() => command("acknowledge"));

// It asks nothing first and is never disabled, whatever the page believes about the site.
byId("stop").onclick = async () => {
  try {
    const reply = await command("abort");
    // The line for an owed stop follows, and stays for as long as it is true.
    if (reply.stop_owed?.length) notify(t("The stop is not yet confirmed."));
    else if (reply.run_id) notify(t("The run was told to stop."));
    else notify(t("Nothing is running. The stop was sent all the same."));
  } catch (error) {
    notify(`${t("The stop was NOT confirmed. Use the emergency stop.")} ${error.message}`, true);
  }
};

async function removeRun(run_id) {
  await command("abort", { run_id });
  if (run_id === forecastRunId) byId("forecast").hidden = true;
}

const showQueue = onChange((queue, count) => {
  byId("queue").hidden = !count;
  const rows = queue.map(({ run_id, plan, status, start_at }) => {
    const about = el("div", {}, plan, quiet(dotted(word(status), moment(start_at))));
    const remove = button(t("Remove"), action(() => removeRun(run_id)), "small acts");
    const resume = button(t("Resume"), action(() => command("resume", { run_id })), "small acts");
    const buttons = el("div", { className: "row" }, status !== "queued" && resume, remove);
    return el("div", { className: "spread row" }, about, buttons);
  });
  fill(byId("queue"), el("h2", {}, t("Queue ({count})", { count })), rows);
});

export function showControls(state) {
  paused = state.paused;
  const busy = Boolean(state.run || state.queued);
  if (state.last_result?.run_id === forecastRunId) byId("forecast").hidden = true;
  form.hidden = Boolean(state.run?.jog);
  byId("manual").hidden = busy;
  byId("pause").hidden = !paused && (!busy || form.hidden);
  setText("pause", paused ? t("Resume") : t("Pause"));
  setText("submit", busy || paused ? t("Add to the queue") : t("Start"));
  showQueue(state.queue, state.queued);
}
