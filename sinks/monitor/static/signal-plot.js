// The signal with its discharges, and below it the residual at the same gain.

import { Chart, font } from "./chart.js";
import { byId, percent, significant } from "./dom.js";
import { REACH_S, peak, potential, residual } from "./potentials.js";

const LANES = 3; // rows of unit numbers above the signal, so that close ones do not collide
const LANE_PX = 13;
const NUMBERS_UP_TO_S = 1; // over a longer span there is only room for ticks
const TEMPLATES_UP_TO_S = 0.2;
const CONFIDENCE_UP_TO_S = 0.06;
const HEADROOM = 1.1;
const SHRINK = 0.985; // per frame: the scale follows a peak at once, and lets go of it slowly

/** uPlot breaks a line at null, not at NaN. */
const withBreaks = (values) =>
  values.includes(NaN) ? Array.from(values, (value) => (Number.isNaN(value) ? null : value)) : values;

export class SignalPlot {
  #view;
  #limit = 0;
  #scaledFor;

  constructor(view) {
    this.#view = view;
    const shared = {
      y: { values: (_, splits) => splits.map((value) => significant(value, 3)) },
      countsBack: () => !view.frozen,
      drag: (from_s, to_s) => view.show(from_s, to_s),
      under: (chart) => chart.shadeGaps(view.run),
    };
    this.signal = new Chart(byId("signal"), {
      ...shared,
      label: () => (view.run.amplitudeUnit ? `Signal (${view.run.amplitudeUnit})` : "Signal"),
      x: null,
      top: LANES * LANE_PX + 3,
      series: [{ stroke: "#2b3442", width: 1 }],
      over: (chart) => this.#annotate(chart),
    });
    this.residual = new Chart(byId("residual"), {
      ...shared,
      label: "Residual",
      series: [{ stroke: "#3f4a5c", width: 1 }],
    });
  }

  draw() {
    const { run, channel, window, frozen } = this.#view;
    const { trace } = run;
    if (!trace) {
      for (const chart of [this.signal, this.residual]) chart.draw(window, [-1, 1], [[], []]);
      return;
    }
    const first = Math.floor(trace.indexOf(window[0]));
    const count = Math.ceil(trace.indexOf(window[1])) + 1 - first;
    const times = new Float64Array(count).map((_, i) => trace.timeOf(first + i));
    const samples = trace.read(channel, first, count);

    // Live, the largest template holds the scale steady between its discharges.
    const steady = !frozen && this.#scaledFor === trace.rings[channel];
    const templates = frozen ? [] : run.unitList.map((unit) => peak(unit.template[channel]));
    const needed = HEADROOM * Math.max(peak(samples), ...templates);
    this.#limit = Math.max(needed, steady && !run.end ? SHRINK * this.#limit : 0);
    this.#scaledFor = trace.rings[channel];

    const limit = this.#limit || 1;
    const lower = (limit * this.residual.box.height) / this.signal.box.height;
    this.signal.draw(window, [-limit, limit], [times, withBreaks(samples)]);
    this.residual.draw(window, [-lower, lower], [times, withBreaks(residual(run, channel, first, count))]);
  }

  #annotate(chart) {
    const { run, channel, window, span_s } = this.#view;
    const marks = run.marks.between(window[0] - REACH_S, window[1] + REACH_S);
    if (run.trace && span_s <= TEMPLATES_UP_TO_S * 1.001) {
      chart.context.globalAlpha = 0.9;
      for (const mark of marks) {
        const placed = potential(run, mark, channel);
        if (!placed) continue;
        const from_s = run.trace.timeOf(placed.first);
        chart.line(placed.values, from_s, 1 / run.trace.rate_hz, run.colour(mark.unit), 1.8);
      }
    }
    const lanes = Array(LANES).fill(-Infinity); // where each is free from
    for (const mark of marks) this.#label(chart, mark, lanes);
  }

  #label(chart, mark, lanes) {
    const { run, span_s } = this.#view;
    const { context, box } = chart;
    const pixel = devicePixelRatio;
    const colour = run.colour(mark.unit);
    const x = Math.round(chart.x(mark.time_s));
    context.fillStyle = context.strokeStyle = colour;
    context.globalAlpha = 1;
    if (span_s > NUMBERS_UP_TO_S * 1.001) {
      const lane = (mark.unit - 1) % LANES;
      context.fillRect(x - pixel, lane * LANE_PX * pixel + pixel, 2 * pixel, (LANE_PX - 2) * pixel);
      return;
    }
    const rated = span_s <= CONFIDENCE_UP_TO_S && mark.confidence !== null;
    const text = `${mark.unit}${rated ? ` · ${percent(mark.confidence)}` : ""}${mark.look === "doubtful" ? "?" : ""}`;
    context.font = font(10, 700);
    const width = context.measureText(text).width + 5 * pixel;
    const left = Math.round(x - width / 2);
    let lane = lanes.findIndex((free) => free <= left);
    if (lane < 0) lane = lanes.indexOf(Math.min(...lanes));
    lanes[lane] = left + width + pixel;
    const height = (LANE_PX - 1) * pixel;
    const top = box.top - (lane + 1) * LANE_PX * pixel;
    context.fillRect(left, top, width, height);
    context.globalAlpha = 0.25;
    context.fillRect(x, top + height, pixel, chart.y(0) - top - height);
    context.globalAlpha = 1;
    context.fillStyle = run.swatch(mark.unit).ink;
    context.textAlign = "center";
    context.textBaseline = "middle";
    context.fillText(text, left + width / 2, top + height / 2 + pixel / 2);
  }
}
