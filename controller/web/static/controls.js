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
function showForecast({ findings = [], departures = [], notes = [], operator = [] }) {
  const tasks = [...new Set(operator.filter((each) => !each.only_if).map((each) => each.task))];
  const group = (title, texts) =>
    texts.length > 0 && el("div", {}, el("h2", {}, title), texts.map((text) => el("p", {}, text)));
  const box = byId("forecast");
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
    if (reply.stop_owed?.length) throw new Error(`(${reply.stop_owed.join(", ")})`);
    notify(reply.run_id ? t("The run was told to stop.") : t("Nothing is running."));
  } catch (error) {
    notify(`${t("The stop was NOT confirmed. Use the emergency stop.")} ${error.message}`, true);
  }
};

const showQueue = onChange((queue, count) => {
  byId("queue").hidden = !count;
  const rows = queue.map(({ run_id, plan, status, start_at }) => {
    const about = el("div", {}, plan, quiet(dotted(word(status), moment(start_at))));
    const remove = button(t("Remove"), action(() => command("abort", { run_id })), "small acts");
    const resume = button(t("Resume"), action(() => command("resume", { run_id })), "small acts");
    const buttons = el("div", { className: "row" }, status !== "queued" && resume, remove);
    return el("div", { className: "spread row" }, about, buttons);
  });
  fill(byId("queue"), el("h2", {}, t("Queue ({count})", { count })), rows);
});

export function showControls(state) {
  paused = state.paused;
  const busy = Boolean(state.run || state.queued);
  form.hidden = Boolean(state.run?.jog);
  byId("manual").hidden = busy;
  byId("pause").hidden = !paused && (!busy || form.hidden);
  setText("pause", paused ? t("Resume") : t("Pause"));
  setText("submit", busy || paused ? t("Add to the queue") : t("Start"));
  showQueue(state.queue, state.queued);
}
