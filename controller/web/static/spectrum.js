// A zoomable chart of level against frequency, live or stored.

import { button, el, fill, quiet } from "./dom.js";
import { unitLabel } from "./format.js";
import { axis, escaped, extent, LEGEND, levelRange, line, plot } from "./plot.js";
import { t } from "./words.js";

const inMhz = (list) => list.map((hz) => (hz == null ? null : hz / 1e6));

export const trace = (name, frequency_hz, level_db, colour, style) =>
  line(name, inMhz(frequency_hz), level_db, colour, style);

export const marks = (name, points, marker) => ({
  name: escaped(name),
  x: inMhz(points.map((point) => point.frequency_hz)),
  y: points.map((point) => point.level_db),
  mode: "markers",
  marker: { size: 9, ...marker },
});

/** Round numbers of one size. plotly's own are good only over less than a decade. */
function ticks([low, high], width_px) {
  const decades = Math.log10(high / low);
  if (!(decades > 0.7 && decades < 12)) return { tickformat: "~f" };
  const room_px = width_px / decades;
  const steps = room_px > 400 ? [1, 2, 3, 5, 7] : room_px > 160 ? [1, 2, 5] : [1];
  const tickvals = [];
  for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power++) {
    tickvals.push(...steps.map((step) => Number(`${step}e${power}`)));
  }
  return { tickvals, ticktext: tickvals.map(String) };
}

export class Spectrum {
  /** Null, or the range zoomed to, as {start_hz, stop_hz}. */
  zoom = null;
  onZoom = () => {};
  tools = el("div", { className: "row" });
  #chart = el("div", { className: "plot", hidden: true });
  #empty = el("p", { className: "empty" });
  #hint = quiet(t("Drag to zoom"));
  #whole = button(t("Whole range"), () => this.#zoomTo(null), "small");
  #shown;
  #listening = false;

  constructor(parent) {
    const controls = el("div", { className: "row" }, this.tools, this.#hint, this.#whole);
    const head = el("div", { className: "spread row" }, el("h2", {}, t("Spectrum")), controls);
    fill(parent, head, this.#chart, this.#empty);
    this.clear("");
  }

  clear(text) {
    this.#empty.textContent = text;
    this.#empty.hidden = false;
    this.#chart.hidden = this.#hint.hidden = this.#whole.hidden = true;
  }

  /** The zoom, and the traces hidden through the legend, last as long as `subject` does. */
  async draw(subject, unit, traces) {
    if (subject !== this.#shown?.subject) this.zoom = null;
    this.#shown = { subject, unit, traces };
    this.#empty.hidden = true;
    this.#chart.hidden = false;
    this.#hint.hidden = Boolean(this.zoom);
    this.#whole.hidden = !this.zoom;
    const zoom_mhz = this.zoom && inMhz([this.zoom.start_hz, this.zoom.stop_hz]);
    const range = zoom_mhz?.map(Math.log10);
    const edges_mhz = zoom_mhz ?? extent(traces.map((each) => each.x));
    const hovertemplate = `%{x:.4f} MHz<br>%{y:.1f} ${escaped(unitLabel(unit))}`;
    const drawn = await plot(this.#chart, traces.map((each) => ({ hovertemplate, ...each })), {
      xaxis: axis(t("Frequency (MHz)"), {
        type: "log",
        ...ticks(edges_mhz, this.#chart.offsetWidth),
        ...(range ? { range, autorange: false } : { autorange: true }),
      }),
      yaxis: axis(unitLabel(unit), { fixedrange: true, range: levelRange(traces.map((each) => each.y)) }),
      legend: { ...LEGEND, uirevision: subject },
    });
    if (drawn && !this.#listening) {
      this.#listening = true;
      this.#chart.on("plotly_relayout", (change) => this.#moved(change));
    }
  }

  /** A redraw in mid-drag would lose the drag. */
  get dragging() {
    return Boolean(document.querySelector(".dragcover") || this.#chart.querySelector(".zoombox"));
  }

  #moved(change) {
    if (change["xaxis.autorange"]) this.#zoomTo(null);
    else if (Object.keys(change).some((key) => key.startsWith("xaxis.range"))) {
      const [start_hz, stop_hz] = this.#chart.layout.xaxis.range.map((lg) => 1e6 * 10 ** lg);
      this.#zoomTo({ start_hz: Math.floor(start_hz), stop_hz: Math.ceil(stop_hz) });
    }
  }

  #zoomTo(zoom) {
    this.zoom = zoom;
    this.draw(this.#shown.subject, this.#shown.unit, this.#shown.traces);
    this.onZoom();
  }
}
