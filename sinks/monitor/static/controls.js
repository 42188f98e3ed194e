// Buttons, keys and the wheel, and how they reflect the view.

import { byId, duration, setOptions, setText } from "./dom.js";

const PAN_SHARE = 0.25;
const WHEEL_ZOOM = 1.25;

export function bindControls(view, feedback, plots) {
  const toggle = () => (view.frozen ? view.resume() : view.freeze());
  byId("freeze").onclick = toggle;
  byId("zoom-in").onclick = () => view.zoomIn();
  byId("zoom-out").onclick = () => view.zoomOut();
  byId("channel").onchange = ({ target }) => (view.channel = Number(target.value));
  byId("raster-span").onchange = ({ target }) => (view.rasterSpan_s = Number(target.value));
  byId("raster-span").value = view.rasterSpan_s;

  const keys = {
    " ": toggle,
    "+": () => view.zoomIn(),
    "=": () => view.zoomIn(),
    "-": () => view.zoomOut(),
    ArrowLeft: () => view.pan(-PAN_SHARE),
    ArrowRight: () => view.pan(PAN_SHARE),
    Escape: () => view.frozen && view.resume(),
  };
  addEventListener("keydown", (event) => {
    if (feedback.isOpen) {
      if (event.key === "Escape") feedback.close();
    } else if (keys[event.key] && !(event.ctrlKey || event.metaKey || event.altKey || event.target.matches(":is(button, select):focus"))) {
      event.preventDefault();
      keys[event.key]();
    }
  });
  // After a mouse click the keys belong to the page again; after Tab, to the control.
  byId("monitor").addEventListener("click", ({ detail, target }) => detail && target.closest("button")?.blur());
  byId("monitor").addEventListener("change", ({ target }) => target.matches(":hover") && target.blur());

  for (const { over } of plots) {
    over.addEventListener("mousedown", ({ button }) => button === 0 && view.freeze()); // or it would scroll under the drag
    over.addEventListener("wheel", (event) => {
      if (!view.frozen) return;
      event.preventDefault();
      if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) view.pan(event.deltaX / over.clientWidth);
      else view.scale(WHEEL_ZOOM ** Math.max(-1, Math.min(event.deltaY / 60, 1)), event.offsetX / over.clientWidth);
    }, { passive: false });
  }
}

export function drawControls(view) {
  const { run, frozen } = view;
  const channels = run.start?.channels ?? 1;
  if (run.start && view.channel >= channels) view.channel = 0;
  setOptions(byId("channel"), Array.from({ length: channels }, (_, channel) => [channel, run.channelName(channel)]));
  if (byId("channel").value !== String(view.channel)) byId("channel").value = view.channel;
  byId("channel").hidden = channels === 1;
  setText(byId("freeze"), frozen ? "Resume" : "Freeze");
  byId("freeze").ariaPressed = String(Boolean(frozen));
  document.body.classList.toggle("frozen", Boolean(frozen));
  document.body.classList.toggle("close-up", Boolean(frozen) && view.isCloseUp);
  setText(byId("signal-span"), duration(view.span_s));
  setText(byId("hint"), frozen
    ? "Drag or scroll to zoom, ← → to move, Space to resume."
    : "Drag here, or click a discharge below, to see how it was resolved.");
  byId("legend-doubtful").title = `Final, with a confidence under ${run.hello.doubtful_below}`;
}
