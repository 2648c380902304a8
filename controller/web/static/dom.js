// Building elements. A string always becomes a text node, never markup.

export const byId = (id) => document.getElementById(id);

const shown = (children) => children.flat().filter((child) => child || child === 0);

export function el(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...shown(children));
  return element;
}

export function fill(element, ...children) {
  element.replaceChildren(...shown(children));
}

/** Leaves equal text alone, so that a selection or a press outlasts the next poll. */
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

export const card = (title, ...children) =>
  el("section", { className: "card" }, el("h2", {}, title), ...children);

export const quiet = (text) => el("p", { className: "quiet" }, text);

export const field = (text, input) => el("label", {}, el("span", {}, text), input);

export const button = (text, onclick, className = "") =>
  el("button", { type: "button", className, onclick }, text);

/** `columns` are [heading, row => cell]. One that is empty throughout is left out. */
export function table(columns, rows) {
  const used = columns.filter(([, cell]) => rows.some((row) => cell(row)));
  const head = el("tr", {}, used.map(([heading]) => el("th", { scope: "col" }, heading)));
  const body = rows.map((row) => el("tr", {}, used.map(([, cell]) => el("td", {}, cell(row)))));
  const whole = el("table", {}, el("thead", {}, head), el("tbody", {}, body));
  return el("div", { className: "scroll", tabIndex: 0 }, whole);
}

/** A function that calls `draw` only when its arguments differ from the last call's. */
export function onChange(draw) {
  let last;
  return (...values) => {
    const key = JSON.stringify(values);
    if (key === last) return;
    last = key;
    draw(...values);
  };
}
