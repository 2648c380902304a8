// One line under the header that says how the last action went.

import { byId } from "./dom.js";

const SHOWN_MS = 5_000;
const strip = byId("notice");
let timer;

const dismiss = () => (strip.hidden = true);
strip.querySelector("button").onclick = dismiss;

/** Bad news stays until it is closed, or until the next action. */
export function notify(text, bad = false) {
  clearTimeout(timer);
  strip.querySelector("span").textContent = text;
  strip.classList.toggle("bad", bad);
  strip.hidden = false;
  if (!bad) timer = setTimeout(dismiss, SHOWN_MS);
}

export const complain = (error) => notify(error.message, true);

/** An event handler that holds its button down while it works, and reports a failure. */
export function action(work) {
  return async (event) => {
    event.preventDefault();
    const control = event.submitter ?? event.currentTarget;
    dismiss();
    control.disabled = true;
    try {
      await work(event);
    } catch (error) {
      complain(error);
    } finally {
      control.disabled = false;
    }
  };
}
