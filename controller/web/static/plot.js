// plotly.js, in the page's style. It is large, so it loads late and the controls never wait for it.

import { el } from "./dom.js";

export const COLOURS = {
  traces: ["#1d5fa8", "#0f9488", "#7a55c4", "#a3692a"],
  second: "#e07b00",
  sweep: "#7db3e8",
  ambient: "#98a2ae",
  limit: "#bd2020",
  ink: "#17222e",
  pass: "#17733c",
  fail: "#bd2020",
  inconclusive: "#c47a00",
};
export const LEGEND = { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", tracegroupgap: 0 };
const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "autosize" };

let loading;

function library() {
  loading ??= new Promise((resolve) => {
    const onerror = () => resolve((loading = null));
    const onload = () => resolve(window.Plotly);
    document.head.append(el("script", { src: "static/plotly.min.js", onload, onerror }));
  });
  return loading;
}

const resizing = new ResizeObserver((entries) => {
  for (const { target } of entries) if (target.offsetWidth) window.Plotly.Plots.resize(target);
});

/** plotly reads tags and entities in its labels. */
export const escaped = (text) =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

export const axis = (title, more = {}) => ({
  title: { text: escaped(title), standoff: 6 },
  gridcolor: "#e8ecf0",
  linecolor: "#b7c0cb",
  zeroline: false,
  automargin: true,
  ...more,
});

export const line = (name, x, y, color, style = {}) => ({
  name: escaped(name),
  x,
  y,
  mode: "lines",
  line: { color, width: 1.2, ...style },
});

export function extent(lists) {
  const values = lists.flat().filter(Number.isFinite);
  return [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b), values[0] ?? 0));
}

/** Whole tens of dB around all the levels, so that the axis doesn't twitch with each sweep. */
export function levelRange(lists) {
  const [low, high] = extent(lists);
  return [Math.floor(low / 10) * 10, Math.ceil((high + 3) / 10) * 10];
}

/** Resolves to whether it was drawn. */
export async function plot(element, traces, layout) {
  const plotly = await library();
  if (!plotly || !element.isConnected) return false;
  const style = {
    font: { family: getComputedStyle(element).fontFamily, size: 12, color: "#566372" },
    margin: { l: 44, r: 16, t: 8, b: 40 },
    showlegend: true,
    legend: LEGEND,
    hoverlabel: { namelength: -1 },
  };
  await plotly.react(element, traces, { ...style, ...layout }, CONFIG);
  resizing.observe(element);
  return true;
}

/** To be called before the plots under `parent` are thrown away. */
export function release(parent) {
  for (const element of parent.querySelectorAll(".js-plotly-plot")) {
    resizing.unobserve(element);
    window.Plotly.purge(element);
  }
}
