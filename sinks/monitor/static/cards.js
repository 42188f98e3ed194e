// A card for each unit: its template over its recent discharges, and its figures.

import { MISSING, byId, percent, plural, setChip, setText, significant } from "./dom.js";
import { REACH_S, peak, potential, residual } from "./potentials.js";
import { firingRates } from "./rates.js";

const RECENT_S = 10;
const SWEEPS = 10;
const IRREGULAR_CV = 0.3;
const BEFORE_S = 0.003; // the stretch shown around the discharge time; the same on all cards
const AFTER_S = 0.004;

export class Cards {
  #cards = new Map();

  constructor(view, onPick) {
    this.view = view;
    this.onPick = onPick;
  }

  draw() {
    const { run } = this.view;
    for (const [number, card] of this.#cards) {
      if (run.units.has(number)) continue;
      card.remove();
      this.#cards.delete(number);
    }
    byId("no-units").hidden = run.units.size > 0;
    const trains = run.marks.trains(run.now_s - RECENT_S);
    for (const unit of run.unitList) {
      const card = this.#cards.get(unit.unit) ?? this.#add(unit.unit);
      const train = trains.get(unit.unit) ?? [];
      describe(card, run, unit, train);
      drawShape(card.querySelector("canvas"), run, unit, train);
    }
  }

  #add(number) {
    const card = byId("card").content.firstElementChild.cloneNode(true);
    card.dataset.unit = number;
    card.querySelector(".chip").onclick = () => this.onPick(number);
    card.onpointerenter = () => (this.view.spotlight = number);
    card.onpointerleave = () => (this.view.spotlight = null);
    const next = Math.min(...[...this.#cards.keys()].filter((other) => other > number));
    byId("units").insertBefore(card, this.#cards.get(next) ?? null);
    this.#cards.set(number, card);
    return card;
  }
}

function bestChannel(unit) {
  const strengths = unit.template.map((values, channel) => peak(values) / (unit.noise[channel] || Infinity));
  const channel = strengths.indexOf(Math.max(...strengths));
  const template = unit.template[channel];
  return { channel, template, low: Math.min(...template), high: Math.max(...template) };
}

function describe(card, run, unit, train) {
  const set = (name, text, poor = false) => {
    const element = card.querySelector(`.${name}`);
    setText(element, text);
    element.classList.toggle("poor", poor);
  };
  const [rate_hz] = firingRates(run, train, [run.now_s]);
  const rated = train.filter((mark) => mark.confidence !== null);
  const confidence = rated.length ? rated.reduce((sum, mark) => sum + mark.confidence, 0) / rated.length : null;
  const verdict = unit.lost_s === null ? unit.verdict : "lost";
  setChip(card.querySelector(".chip"), unit.unit, run.swatch(unit.unit));
  set("rate", rate_hz ? `${rate_hz.toFixed(1)} Hz` : "silent");
  set("cv", unit.interval_cv?.toFixed(2) ?? MISSING, unit.interval_cv >= IRREGULAR_CV);
  set("confidence", percent(confidence), (confidence ?? 1) < run.hello.doubtful_below);
  set("snr", unit.snr?.toFixed(0) ?? MISSING);
  const { channel, low, high } = bestChannel(unit);
  set("size", `${significant(high - low)} ${run.amplitudeUnit}`);
  card.querySelector(".size").parentElement.title = `Peak to peak on ${run.channelName(channel)}, after filtering`;
  set("verdict", verdict);
  card.querySelector(".verdict").className = `verdict ${verdict}`;
  card.querySelector(".verdict").title =
    `${plural(unit.discharges, "final discharge")}; a-posteriori accuracy ${percent(unit.accuracy)}`;
  card.classList.toggle("resting", !rate_hz);
  card.classList.toggle("lost", unit.lost_s !== null);
}

/** Draw the template on its best channel, over recent discharges with the other units taken out. */
function drawShape(canvas, run, unit, train) {
  const pixel = devicePixelRatio;
  const width = (canvas.width = Math.round(canvas.clientWidth * pixel));
  const height = (canvas.height = Math.round(canvas.clientHeight * pixel));
  const context = canvas.getContext("2d");
  const { channel, template, low, high } = bestChannel(unit);
  const gain = height / (1.15 * (high - low) + 4 * unit.noise[channel]);
  const step = width / ((BEFORE_S + AFTER_S) * unit.template_rate_hz);
  const start = (BEFORE_S - unit.reference_s) * unit.template_rate_hz;
  const stroke = (values, fraction, colour, thickness) => {
    context.beginPath();
    values.forEach((value, i) =>
      context.lineTo((start + i - fraction) * step, height / 2 - (value - (low + high) / 2) * gain));
    context.strokeStyle = colour;
    context.lineWidth = thickness * pixel;
    context.lineJoin = "round";
    context.stroke();
  };

  const whole = run.trace ? train.filter((mark) => mark.time_s + REACH_S < run.trace.end_s) : [];
  for (const mark of whole.slice(-SWEEPS)) {
    const { first, fraction } = potential(run, mark, channel);
    stroke(residual(run, channel, first, template.length, mark), fraction, "rgb(70 80 95 / 28%)", 1);
  }
  stroke(template, 0, run.colour(unit.unit), 2);
}
