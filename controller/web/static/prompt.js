// The site's question to the operator.

import { command } from "./api.js";
import { button, byId, el, fill, onChange } from "./dom.js";
import { action } from "./notice.js";
import { t, word } from "./words.js";

// The question itself comes in English; its heading says in the page's language what it is about.
const HEADINGS = {
  resume: "Go on with the interrupted run?",
  "proof-of-life": "Is the EUT working?",
  "proof-of-transmission": "Is the modem transmitting?",
  switch: "Set a switch by hand",
  move: "Move an axis by hand",
  climate: "Read the climate",
  point: "Go to the next point",
  bearing: "Go to the next bearing",
  boundary: "How far away is the boundary?",
  tripod: "Set the tripod",
  distance: "Change the distance",
  "eut-mode": "Change the EUT's mode",
  "eut-attitude": "Turn the EUT over",
  "place-sender": "Place the sending antenna",
  "shift-sender": "Shift the sending antenna",
  "remove-sender": "Remove the sending antenna",
  "align-antennas": "Align the antennas",
  "join-cables": "Join the cables",
  "part-cables": "Put the cables back on the antennas",
  "reference-source": "Set up the reference source",
};
const POWER = { on: "Switch the EUT on", off: "Switch the EUT off" };
const TILT = { upright: "Stand the loop upright", flat: "Lay the loop flat" };

function heading({ topic, facts }) {
  const power = topic === "switch" && /eut.power/i.test(facts.switch) && POWER[facts.state];
  const tilt = topic === "switch" && / tilt$/.test(facts.switch) && TILT[facts.state];
  return t(power || tilt || HEADINGS[topic] || "The site needs you");
}

function answers(prompt) {
  // The id keeps a late answer from being taken for the next question's.
  const send = (answer) => command("answer", { answer, prompt_id: prompt.id });
  if (prompt.choices.length) {
    // Where there is a choice, none is suggested: a careless "yes" could pass a dead EUT.
    const style = prompt.choices.length === 1 ? "primary" : "";
    const buttons = prompt.choices.map((each) => button(word(each), action(() => send(each)), style));
    return el("div", { className: "row acts" }, buttons);
  }
  const input = el("input", { ariaLabel: t("Answer") });
  const onsubmit = action(() => send(input.value));
  const submit = el("button", { className: "primary" }, t("Answer"));
  return el("form", { className: "row acts", onsubmit }, input, submit);
}

export const showPrompt = onChange((prompt) => {
  const box = byId("prompt");
  box.hidden = !prompt;
  if (!prompt) return fill(box);
  fill(box, el("h2", {}, heading(prompt)), el("p", {}, prompt.text), answers(prompt));
  box.scrollIntoView({ block: "nearest" });
});
