// The biofeedback view: one unit's rate against a target band. Its choices live in the address,
// so that they survive a reload and can be opened on the participant's screen.

import { Chart } from "./chart.js";
import { Clicks } from "./clicks.js";
import { MISSING, byId, setChip, setOptions, setText } from "./dom.js";
import { interruption } from "./health.js";
import { blindSpots, firingRates, rateTimes, trainsFrom } from "./rates.js";

const SPAN_S = 10;
const AHEAD_S = 1; // room to the right of the present, where the eye rests
const DEFAULT_TARGET_HZ = { low: 8, high: 12 };
const RECOVERY_S = 0.3; // after a gap, the time for two discharges
const FRESH_S = 0.1; // a call from a backlog makes no sound

export class Feedback {
  #view;
  #clicks = new Clicks();
  #unit = null;
  #target = { ...DEFAULT_TARGET_HZ };
  #line = null;

  constructor(view) {
    this.#view = view;
    this.chart = new Chart(byId("feedback-chart"), {
      label: "Rate (Hz)",
      size: 16,
      top: 12,
      y: { space: 50 },
      origin_s: () => view.live.now_s,
      under: (chart) => this.#band(chart),
      over: (chart) => this.#trail(chart),
    });
    byId("open-feedback").onclick = () => this.open();
    byId("close-feedback").onclick = () => this.close();
    byId("feedback-unit").onchange = ({ target }) => this.#choose(Number(target.value));
    byId("target-low").oninput = byId("target-high").oninput = () => this.#retarget();
    byId("clicks").checked = false; // some browsers restore it, but sound needs a new gesture
    byId("clicks").onchange = () => this.#clicks.prepare();
    addEventListener("hashchange", () => this.#readAddress());
    this.#readAddress();
  }

  get isOpen() { return !byId("feedback").hidden; }
  get audibleUnit() { return this.isOpen && byId("clicks").checked ? this.#unit : null; }

  open(unit = this.#unit) {
    this.#show(true);
    this.#choose(unit);
    document.documentElement.requestFullscreen?.().catch(() => {}); // it fills the window anyway
  }

  close() {
    this.#show(false);
    history.replaceState(null, "", location.pathname + location.search);
    if (document.fullscreenElement) document.exitFullscreen();
  }

  /** Take an item, after the run has. */
  take(item) {
    const run = this.#view.live;
    if (item.type === "unit" && run.merges.has(this.#unit)) this.#choose(run.resolve(this.#unit).unit);
    const called = item.state === "provisional" && item.unit === this.audibleUnit && !item.stale;
    if (called && run.trace && run.now_s - item.time_s < FRESH_S) this.#clicks.play();
  }

  draw(connection) {
    const run = this.#view.live;
    const numbers = run.unitList.filter((unit) => unit.lost_s === null).map(({ unit }) => unit);
    if (this.#unit === null && numbers.length) this.#choose(numbers[0]);
    const unit = this.#unit;
    const followed = numbers.includes(unit);
    if (unit !== null && !followed) numbers.push(unit);
    setOptions(byId("feedback-unit"), numbers.map((number) => [number, number]));
    if (byId("feedback-unit").value !== String(unit)) byId("feedback-unit").value = unit;
    const colour = run.colour(unit);
    setChip(byId("feedback-chip"), unit ?? MISSING, run.swatch(unit));

    const { times, step_s } = rateTimes(Math.max(0, run.now_s - SPAN_S), run.now_s);
    const rates = firingRates(run, trainsFrom(run, run.now_s - SPAN_S).get(unit) ?? [], times);
    const absent = unit === null ? "Learning units…" : `Unit ${unit} is not being followed`;
    const blind = blindSpots(run).some((gap) => gap.end_s > run.now_s - RECOVERY_S);
    const doubt = followed ? blind && "Gap in the signal" : absent;
    const trouble = interruption(run, connection) ?? (doubt ? ["warn", doubt] : null);
    const rate_hz = Number((rates.at(-1) ?? 0).toFixed(1));
    const [level, advice] = trouble ?? this.#advice(rate_hz);
    setText(byId("feedback-rate"), trouble ? MISSING : rate_hz.toFixed(1));
    setText(byId("feedback-advice"), advice);
    byId("feedback-advice").dataset.level = level;

    this.#line = followed ? { rates, times, step_s, colour } : null;
    const top_hz = 5 * Math.ceil(Math.max(1.5 * this.#target.high, 1.1 * rate_hz, 5) / 5);
    this.chart.draw([run.now_s - SPAN_S, run.now_s + AHEAD_S], [0, top_hz]);
  }

  #advice(rate_hz) {
    if (rate_hz < this.#target.low) return ["warn", "▲ Faster"];
    return rate_hz > this.#target.high ? ["warn", "▼ Slower"] : ["good", "● On target"];
  }

  #band(chart) {
    const top = chart.y(this.#target.high);
    chart.context.fillStyle = "rgb(11 140 95 / 17%)";
    chart.context.fillRect(chart.box.left, top, chart.box.width, chart.y(this.#target.low) - top);
    chart.shadeGaps(this.#view.live);
  }

  #trail(chart) {
    if (!this.#line) return;
    const { rates, times, step_s, colour } = this.#line;
    chart.line(rates, times[0], step_s, colour, 5);
    chart.context.fillStyle = colour;
    chart.context.beginPath();
    chart.context.arc(chart.x(this.#view.live.now_s), chart.y(rates.at(-1)), 13 * devicePixelRatio, 0, 2 * Math.PI);
    chart.context.fill();
  }

  #show(open) {
    byId("feedback").hidden = !open;
    byId("monitor").hidden = open;
  }

  #choose(unit) {
    this.#unit = unit;
    if (!this.isOpen) return;
    const choices = new URLSearchParams({ ...(unit === null ? {} : { unit }), ...this.#target });
    history.replaceState(null, "", `#feedback&${choices}`);
  }

  #retarget() {
    const [low, high] = [byId("target-low").valueAsNumber, byId("target-high").valueAsNumber];
    const sound = isBand(low, high);
    byId("target-high").setCustomValidity(sound ? "" : "Give a band from 0 to 100 Hz, the lower edge first.");
    if (sound) this.#target = { low, high };
    this.#choose(this.#unit);
  }

  #readAddress() {
    const choices = new URLSearchParams(location.hash.slice(1));
    const [unit, low, high] = ["unit", "low", "high"].map((name) => parseFloat(choices.get(name)));
    if (Number.isInteger(unit) && unit > 0) this.#unit = unit;
    if (isBand(low, high)) this.#target = { low, high };
    byId("target-low").value = this.#target.low;
    byId("target-high").value = this.#target.high;
    this.#show(choices.has("feedback"));
  }
}

function isBand(low, high) {
  return low >= 0 && low < high && high <= 100;
}
