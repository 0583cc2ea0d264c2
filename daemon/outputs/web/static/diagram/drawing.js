// The track diagram. The daemon lays it out; this scales it and wraps it to the window's width.

import { get } from "../api.js";
import { h, show, svg } from "../dom.js";
import { live } from "../live.js";
import { recall, remember } from "../preferences.js";
import { t } from "../words.js";
import { ROW_PX, circuitSymbol, continuation, lineName } from "./symbols.js";

const MARGIN = { side: 20, top: 48, bottom: 44 };
// Under the least scale names are hard to read, and the diagram scrolls instead.
const [LEAST_SCALE, GREATEST_SCALE] = [0.75, 1.5];
const ZOOM_STEP = 1.2;
const [LEAST_ZOOM, GREATEST_ZOOM] = [0.3, 3];

export class Diagram {
  #symbols = new Map();
  #zoom = Number(recall("diagram zoom")) || 1;
  #arranged = null;

  /** `linkOf` gives the attributes of a circuit's link, from the circuit's name. */
  static async load(linkOf, signal) {
    return new Diagram(await get("page/diagram"), linkOf, signal);
  }

  constructor(drawings, linkOf, signal) {
    this.drawings = drawings.map((drawing) => drawing.pieces);
    for (const shape of this.drawings.flat().flatMap((piece) => piece.circuits)) {
      const { name } = live.post.circuits[shape.index];
      this.#symbols.set(shape.index, { name, ...circuitSymbol(shape, linkOf(name)) });
    }
    this.element = h("div", { class: "diagram track" });
    const observer = new ResizeObserver(() => requestAnimationFrame(() => this.#arrange()));
    observer.observe(this.element);
    signal.addEventListener("abort", () => observer.disconnect());
  }

  /** `circuits` are as live.js describes them, in any order. */
  show(circuits) {
    const byName = new Map(circuits.map((circuit) => [circuit.name, circuit]));
    for (const { name, update } of this.#symbols.values()) {
      if (byName.has(name)) update(byName.get(name));
    }
  }

  select(names) {
    for (const { name, element } of this.#symbols.values()) {
      element.classList.toggle("selected", names.includes(name));
    }
  }

  zoomButtons() {
    const button = (name, mark, zoomed) => {
      const onclick = () => {
        this.#zoom = Math.min(Math.max(zoomed(), LEAST_ZOOM), GREATEST_ZOOM);
        remember("diagram zoom", this.#zoom);
        this.#arrange();
      };
      const title = t(`zoom.${name}`);
      return h("button", { title, "aria-label": title, onclick }, mark);
    };
    return h(
      "div",
      { class: "segments diagram-zoom" },
      button("in", "+", () => this.#zoom * ZOOM_STEP),
      button("out", "−", () => this.#zoom / ZOOM_STEP),
      button("reset", "↺", () => 1),
    );
  }

  #arrange() {
    const width = this.element.clientWidth;
    if (!width || this.#arranged === `${width} ${this.#zoom}`) return;
    const isFirst = !this.#arranged;
    this.#arranged = `${width} ${this.#zoom}`;
    const scale = this.#zoom * fittingScale(this.drawings, width);
    const strips = this.drawings.flatMap((pieces) => wrap(pieces, width / scale));
    show(
      this.element,
      strips.map((strip) => this.#strip(strip, scale)),
    );
    if (isFirst) this.#revealSelected();
  }

  #revealSelected() {
    const selected = this.element.querySelector(".selected")?.getBoundingClientRect();
    const box = this.element.getBoundingClientRect();
    if (!selected) return;
    this.element.scrollBy(
      selected.left - box.left - (box.width - selected.width) / 2,
      selected.top - box.top - (box.height - selected.height) / 2,
    );
  }

  #strip({ pieces, isPart }, scale) {
    const shapes = pieces.flatMap((piece) => piece.circuits);
    const rows = shapes.flatMap(({ row, legs }) => [row, ...legs.map((l) => l.path.at(-1)[1])]);
    const [left, top] = [leftOf(pieces), Math.min(...rows) * ROW_PX - MARGIN.top];
    const [width, height] = [widthOf(pieces), Math.max(...rows) * ROW_PX + MARGIN.bottom - top];
    const size = { width: Math.floor(width * scale), height: Math.floor(height * scale) };
    const isAlone = (shape, end, otherEnd) =>
      !shapes.some((other) => other.row === shape.row && other[otherEnd] === shape[end]);
    const dots = (shape) => [
      shape.continues[0] &&
        isAlone(shape, "left", "right") &&
        continuation(shape.left, shape.row, -1),
      shape.continues[1] &&
        isAlone(shape, "right", "left") &&
        continuation(shape.right, shape.row, 1),
    ];
    const drawing = svg(
      "svg",
      { ...size, viewBox: `${left} ${top} ${width} ${height}` },
      shapes.map((shape) => [this.#symbols.get(shape.index).element, dots(shape)]),
      shapes.map(lineName),
    );
    // Only circuits that stand alone share a line of the page, or two lines would look like one.
    const hasRows = isPart && shapes.some(({ row }) => row !== shapes[0].row);
    const classes = [(isPart || shapes.length > 1) && "whole-width", hasRows && "rows"];
    return h("div", { class: classes.filter(Boolean).join(" ") }, drawing);
  }
}

const leftOf = (pieces) => Math.min(...pieces.map((piece) => piece.left)) - MARGIN.side;
const widthOf = (pieces) =>
  Math.max(...pieces.map((piece) => piece.right)) + MARGIN.side - leftOf(pieces);

/** The scale at which every drawing is whole, or failing that, every piece. */
function fittingScale(drawings, width) {
  const whole = width / Math.max(...drawings.map(widthOf));
  if (whole >= LEAST_SCALE) return Math.min(whole, GREATEST_SCALE);
  const widestPiece = Math.max(...drawings.flat().map((piece) => widthOf([piece])));
  return Math.min(Math.max(width / widestPiece, LEAST_SCALE), 1);
}

/** Fills strips with pieces, as lines of text are filled with words. */
function wrap(pieces, width) {
  const strips = [[]];
  for (const piece of pieces) {
    const strip = strips.at(-1);
    if (strip.length && widthOf([...strip, piece]) > width + 0.5) strips.push([piece]);
    else strip.push(piece);
  }
  return strips.map((strip) => ({ pieces: strip, isPart: strips.length > 1 }));
}
