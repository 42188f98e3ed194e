// Wires the editor together, from the monitor's plots and its own.

import { Cards } from "../cards.js";
import { bindPlots, drawPlotControls } from "../controls.js";
import { byId } from "../dom.js";
import { ForcePlot } from "../force-plot.js";
import { RasterPlot } from "../raster-plot.js";
import { RatePlot } from "../rate-plot.js";
import { SignalPlot } from "../signal-plot.js";
import { bindActions } from "./actions.js";
import { Link } from "./link.js";
import { Overview } from "./overview.js";
import { Places } from "./places.js";
import { bindRaster, bindSignal } from "./pointer.js";
import { RunView } from "./run-view.js";
import { drawStatus } from "./status.js";
import { StoredRun } from "./stored-run.js";

const SLOW_PARTS_MS = 120; // the cards and the rates are drawn no more often than this

let framePending = false;
let slowTimer; // undefined until they are first drawn
let scrolledTo = null;

const run = new StoredRun(changed, (error) => (link.message = ["bad", error.message]));
const view = new RunView(run);
const link = new Link(run, changed);
const places = new Places(view, link);
const signal = new SignalPlot(view);
const raster = new RasterPlot(view);
const cards = new Cards(view, "Choose this unit", (unit) => (view.chosenUnit = unit === view.chosenUnit ? null : unit));
const quickParts = [signal, raster, new ForcePlot(view), new Overview(view), places];
const rates = new RatePlot(view);

/** Ask for a frame. The words, which are cheap, can follow `atOnce`. */
function changed(atOnce) {
  if (atOnce === true) drawStatus(view, link);
  if (framePending) return;
  framePending = true;
  requestAnimationFrame(draw);
}

function draw() {
  framePending = false;
  if (!run.start) return drawStatus(view, link);
  places.leaveIfUnseen();
  if (places.isStale && !link.waiting) link.enqueue(() => places.refresh()); // another tab has edited
  run.prepare(view);
  drawStatus(view, link); // after that, since it tells of the marks that have just come
  drawPlotControls(view);
  for (const part of quickParts) part.draw();
  slowTimer ??= setTimeout(() => {
    slowTimer = null;
    rates.draw();
    cards.draw();
    if (scrolledTo !== view.chosenUnit) cards.scrollTo((scrolledTo = view.chosenUnit));
  }, slowTimer === undefined ? 0 : SLOW_PARTS_MS);
}

const plots = [signal.signal.plot, signal.residual.plot];
bindPlots(view, byId("monitor"), [...plots, raster.chart.plot]);
for (const plot of plots) bindSignal(view, plot);
bindRaster(view, raster);
bindActions(view, link, places);
byId("stop").onclick = () => link.post("cancel").catch(() => {});
byId("locate").onsubmit = (event) => {
  event.preventDefault();
  link.enqueue(async () => {
    await link.post("recording", { path: byId("recording").value, dtype: byId("dtype").value });
    link.message = null;
    document.activeElement.blur();
    await link.sync();
  });
};
for (const type of ["click", "pointerdown", "mouseup", "wheel", "keydown", "input", "change", "resize"]) addEventListener(type, changed);
addEventListener("pointermove", ({ buttons }) => buttons && changed());
for (const type of ["pointerover", "pointerleave", "scroll"]) byId("units").addEventListener(type, changed);
new ResizeObserver(changed).observe(byId("signal"));
