// A range of time that several plots share, and the ways of changing it.

import { h } from "../dom.js";
import { t } from "../words.js";

const STEP = 2;
const PAN_SHARE = 0.25;
const LEAST_DRAG_PX = 6;

export class Zoom extends EventTarget {
  /** `bounds` gives the widest range allowed, and `home` the one to go back to. */
  constructor({ home, bounds, narrowest }) {
    super();
    Object.assign(this, { home, bounds, narrowest, range: home() });
  }

  get span() {
    return this.range[1] - this.range[0];
  }

  set([start, stop]) {
    const [least, most] = this.bounds();
    const span = Math.min(Math.max(stop - start, this.narrowest), most - least);
    const from = Math.min(Math.max((start + stop - span) / 2, least), most - span);
    this.range = [from, from + span];
    this.dispatchEvent(new Event("change"));
  }

  scale(factor, about = (this.range[0] + this.range[1]) / 2) {
    const allowed = Math.max(factor, this.narrowest / this.span);
    this.set(this.range.map((end) => about + (end - about) * allowed));
  }

  shift(by) {
    this.set(this.range.map((end) => end + by));
  }
}

const ACTIONS = [
  ["earlier", "←", ["ArrowLeft"], (zoom) => zoom.shift(-PAN_SHARE * zoom.span)],
  ["later", "→", ["ArrowRight"], (zoom) => zoom.shift(PAN_SHARE * zoom.span)],
  ["in", "+", ["+", "="], (zoom) => zoom.scale(1 / STEP)],
  ["out", "−", ["-"], (zoom) => zoom.scale(STEP)],
  ["reset", "↺", ["0", "Home"], (zoom) => zoom.set(zoom.home())],
];

export function zoomButtons(zoom) {
  const button = ([name, mark, , act]) => {
    const title = t(`zoom.${name}`);
    return h("button", { title, "aria-label": title, onclick: () => act(zoom) }, mark);
  };
  return h("div", { class: "segments" }, ACTIONS.map(button));
}

/** A mouse drags out a range; one finger pans and two pinch. `plot` maps events to times. */
export function listen(element, zoom, plot) {
  const pointers = new Map();
  let pressed = null;
  const on = (type, listener) => element.addEventListener(type, listener, { passive: false });

  on("keydown", (event) => {
    const action = ACTIONS.find(([, , keys]) => keys.includes(event.key));
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action.at(-1)(zoom);
  });
  on("wheel", (event) => {
    // A plain wheel must still scroll the page past the plots.
    if (!event.ctrlKey && document.activeElement !== element) return;
    event.preventDefault();
    zoom.scale(event.deltaY > 0 ? 1.25 : 0.8, plot.timeAt(event.clientX));
  });
  on("dblclick", () => zoom.set(zoom.home()));
  on("pointerdown", (event) => {
    if (event.button !== 0) return;
    element.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, event.clientX);
    pressed = { x: event.clientX, isDrag: pointers.size > 1 };
  });
  on("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return plot.point(event);
    pressed.isDrag ||= Math.abs(event.clientX - pressed.x) > LEAST_DRAG_PX;
    if (!pressed.isDrag) return;
    if (event.pointerType === "mouse" && !event.shiftKey) plot.select(pressed.x, event.clientX);
    else follow(zoom, plot, pointers, event);
    pointers.set(event.pointerId, event.clientX);
  });
  on("pointerup", (event) => {
    if (!pointers.delete(event.pointerId)) return;
    const selected = plot.endSelection();
    if (selected) zoom.set(selected);
    else if (!pressed.isDrag) plot.pick(event);
  });
  on("pointercancel", (event) => pointers.delete(event.pointerId));
}

/** Keeps the time that is under each finger under it. */
function follow(zoom, plot, pointers, event) {
  const before = pointers.get(event.pointerId);
  const [, other] = [...pointers].find(([id]) => id !== event.pointerId) ?? [];
  if (other === undefined) return zoom.shift(plot.timeAt(before) - plot.timeAt(event.clientX));
  const [was, is] = [before, event.clientX].map((x) => Math.max(Math.abs(x - other), 20));
  zoom.scale(was / is, plot.timeAt(other));
}
