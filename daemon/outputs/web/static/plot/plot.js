// One plot: a title, a legend, axes, and layers from marks.js over a shared zoom.

import { h, show, svg } from "../dom.js";
import { t } from "../words.js";
import { numberTicks } from "./ticks.js";
import { listen } from "./zoom.js";

const MARGIN = { left: 44, right: 10, top: 8, bottom: 24 };
const PX_A_TICK = 66;
const REACH_PX = 14;
const MARK_PX = 5;

export class Plot {
  #layers = [];
  #scales = null;
  #selected = null;
  #isDue = false;
  #markedTime = null;
  #timeMark = svg("path", { class: "time-mark" });

  /** `onpick` gets the time that is clicked. */
  constructor({ title, height, zoom, ticks, signal, onpick }) {
    Object.assign(this, { height, zoom, ticks, onpick });
    this.legend = h("span", { class: "legend" });
    this.readout = h("div", { class: "readout", hidden: true });
    this.drawing = svg("svg", { height, "aria-hidden": "true" });
    this.overlay = svg("path", { class: "cursor" });
    const label = `${title}. ${t("zoom.hint")}`;
    const attributes = { class: "canvas", tabindex: 0, role: "application", "aria-label": label };
    this.canvas = h("div", attributes, this.drawing, this.readout);
    const caption = h("figcaption", {}, h("h2", {}, title), this.legend);
    this.element = h("figure", { class: "plot" }, caption, this.canvas);

    listen(this.canvas, zoom, this);
    this.canvas.addEventListener(
      "pointerleave",
      (e) => e.pointerType === "mouse" && this.#unmark(),
    );
    zoom.addEventListener("change", () => this.#drawSoon());
    const observer = new ResizeObserver(() => this.#drawSoon());
    observer.observe(this.canvas);
    signal.addEventListener("abort", () => observer.disconnect());
  }

  show(...layers) {
    this.#layers = layers.filter(Boolean);
    const key = ([label, mark]) =>
      h("span", {}, svg("svg", { width: 22, height: 14 }, mark), label);
    show(this.legend, this.#layers.flatMap((layer) => layer.keys ?? []).map(key));
    this.#drawSoon();
  }

  /** Moves an upright line to `time`, without drawing the plot again. */
  markTime(time) {
    this.#markedTime = time;
    if (time === null || !this.#scales) return;
    const { x, top, bottom } = this.#scales;
    this.#timeMark.setAttribute("d", `M${x(time)} ${top}V${bottom}`);
  }

  timeAt(clientX) {
    const { left, right } = this.#scales;
    return this.zoom.range[0] + ((this.#inside(clientX) - left) / (right - left)) * this.zoom.span;
  }

  select(fromX, toX) {
    const { top, bottom } = this.#scales;
    const [from, to] = [this.#inside(fromX), this.#inside(toX)];
    this.#unmark();
    this.overlay.setAttribute("d", `M${from} ${top}H${to}V${bottom}H${from}z`);
    this.#selected = [fromX, toX].map((x) => this.timeAt(x)).sort((a, b) => a - b);
  }

  endSelection() {
    const selected = this.#selected;
    this.#selected = null;
    this.#unmark();
    return selected;
  }

  /** Shows the figures of the reading nearest to the pointer, and returns it. */
  point(event) {
    const found = this.#scales && this.#nearest(this.#inside(event.clientX));
    if (!found) return this.#unmark();
    const { top, bottom, right } = this.#scales;
    this.overlay.setAttribute("d", `M${found.x} ${top}V${bottom}`);
    this.canvas.classList.toggle("pickable", Boolean(found.near.open));
    show(this.readout, found.near.describe(found.index)).hidden = false;
    const left = Math.min(found.x + 8, right - this.readout.offsetWidth);
    this.readout.style.left = `${Math.max(left, 0)}px`;
    return found;
  }

  /** A finger is too blunt to choose a pass: it only reads the figures. */
  pick(event) {
    const found = this.point(event);
    this.onpick?.(Math.round(1000 * this.timeAt(event.clientX)) / 1000);
    if (event.pointerType === "mouse") found?.near.open?.(found.index);
  }

  #inside(clientX) {
    return clientX - this.canvas.getBoundingClientRect().left;
  }

  #nearest(pointerX) {
    let best = null;
    for (const { near } of this.#layers) {
      near?.times.forEach((time, index) => {
        const x = this.#scales.x(time);
        const distance = Math.abs(x - pointerX);
        if (distance < (best?.distance ?? REACH_PX)) best = { near, index, x, distance };
      });
    }
    return best;
  }

  #unmark() {
    this.overlay.removeAttribute("d");
    this.canvas.classList.remove("pickable");
    this.readout.hidden = true;
  }

  #drawSoon() {
    if (this.#isDue) return;
    this.#isDue = true;
    requestAnimationFrame(() => {
      this.#isDue = false;
      if (this.canvas.clientWidth) this.#draw(this.canvas.clientWidth);
    });
  }

  #draw(width) {
    const { range, span } = this.zoom;
    const { left, top } = MARGIN;
    const [right, bottom] = [width - MARGIN.right, this.height - MARGIN.bottom];
    const values = this.#layers.flatMap((layer) => layer.extent?.(range) ?? []);
    const most = 1.15 * values.reduce((a, b) => Math.max(a, b), 0) || 1;
    const least = 1.15 * values.reduce((a, b) => Math.min(a, b), 0);
    const x = (time) => left + ((time - range[0]) / span) * (right - left);
    const y = (value) => bottom - ((value - least) / (most - least)) * (bottom - top);
    this.#scales = { x, y, range, left, right, top, bottom };

    const levels = numberTicks(least, most, this.height / 36).map(([value, text]) => [
      svg("path", { class: "grid", d: `M${left} ${y(value)}H${right}` }),
      svg("text", { x: left - 7, y: y(value) + 4, "text-anchor": "end" }, text),
    ]);
    const times = this.ticks(...range, (right - left) / PX_A_TICK).map(([time, text]) => [
      svg("path", { class: "grid", d: `M${x(time)} ${top}V${bottom + 4}` }),
      x(time) < width - 22 &&
        svg("text", { x: x(time), y: bottom + 18, "text-anchor": "middle" }, text),
    ]);
    // An inner svg clips what lies outside the axes, but spares a mark that stands on one.
    const box = { x: left, y: 0, width: right - left + MARK_PX, height: bottom + MARK_PX };
    const layers = this.#layers.map((layer) => layer.draw(this.#scales));
    const area = svg("svg", { ...box, viewBox: Object.values(box).join(" ") }, layers);
    show(this.drawing, levels, times, area, this.#timeMark, this.overlay);
    this.markTime(this.#markedTime);
  }
}
