// The firing rates of all units, under the raster.

import { Chart } from "./chart.js";
import { byId } from "./dom.js";
import { firingRates, rateTimes, trainsFrom } from "./rates.js";

const TOP_STEP_HZ = 5;
const TOP_PERCENTILE = 0.99; // a doublet at recruitment must not flatten all the other lines

export class RatePlot {
  #view;
  #lines = [];

  constructor(view) {
    this.#view = view;
    this.chart = new Chart(byId("rates"), {
      label: "Rate (Hz)",
      y: { space: 14, incrs: [5, 10, 20, 50, 100] },
      under: (chart) => chart.shadeGaps(view.run),
      over: (chart) => this.#lines.forEach((line) => chart.line(...line, 1.5)),
    });
  }

  draw() {
    const { run, rasterWindow } = this.#view;
    const { times, step_s } = rateTimes(rasterWindow[0], run.now_s);
    const trains = trainsFrom(run, rasterWindow[0]);
    this.#lines = run.unitList.map(({ unit }) =>
      [firingRates(trains.get(unit) ?? [], times).map((rate) => rate || NaN), times[0], step_s, run.colour(unit)]);
    const sorted = Float32Array.from(this.#lines.flatMap(([rates]) => rates.filter(Boolean))).sort();
    const high_hz = Math.max(sorted[Math.floor(TOP_PERCENTILE * sorted.length)] ?? 0, 10);
    this.chart.draw(rasterWindow, [0, TOP_STEP_HZ * Math.ceil((1.05 * high_hz) / TOP_STEP_HZ)]);
  }
}
