// The layers of a plot. Each draws itself through the scales `x` and `y`; null is a gap.
// `extent` gives the values that the axis must hold, `keys` the legend, and `near` what the
// pointer can pick.

import { svg } from "../dom.js";

const at = (x, y) => `${x.toFixed(1)} ${y.toFixed(1)}`;
// A silence of this many usual intervals between readings is drawn as a gap.
const GAP_INTERVALS = 5;
const RELAY_STALE_S = 2;
const SWATCH = "M1 2h20v10h-20z";
const VERDICT_SHAPES = {
  ok: "m-2.6 0a2.6 2.6 0 1 0 5.2 0a2.6 2.6 0 1 0-5.2 0",
  low: "m-4.5-3.5h9l-4.5 8z",
  high: "m-4.5 3.5h9l-4.5-8z",
  uncertain: "m0-4.5l4.5 4.5l-4.5 4.5l-4.5-4.5z",
  not_measured: "m-3-3l6 6m0-6l-6 6",
};

const indicesWithin = (times, [start, stop]) =>
  [...times.keys()].filter((index) => times[index] >= start && times[index] <= stop);

/** The stretches with no missing value and no silence longer than `longestStep`. */
function unbroken(times, values, [start, stop], longestStep) {
  const runs = [[]];
  times.forEach((time, index) => {
    if (times[index + 1] < start || times[index - 1] > stop) return;
    if (values[index] === null || time - times[index - 1] > longestStep) runs.push([]);
    if (values[index] !== null) runs.at(-1).push(index);
  });
  return runs.filter((run) => run.length);
}

/** A line that `isScaled` is kept within the plot; another may run off its top. */
export function line(style, label, times, values, options = {}) {
  const { longestStep = Infinity, isScaled = true, describe } = options;
  return {
    keys: [[label, svg("path", { class: `line ${style}`, d: "M1 7h20" })]],
    extent: (range) => (isScaled ? indicesWithin(times, range).map((index) => values[index]) : []),
    draw({ x, y, range }) {
      const runs = unbroken(times, values, range, longestStep);
      // "h0" lets a lone reading show as a dot.
      const path = (run) => `M${run.map((i) => at(x(times[i]), y(values[i]))).join("L")}h0`;
      return svg("path", { class: `line ${style}`, d: runs.map(path).join("") });
    },
    near: describe && { times, values, describe },
  };
}

/** A line of readings, which is broken where some are missing. */
export function trace(style, label, times, values, options) {
  const steps = times.slice(1).map((time, at) => time - times[at]);
  const longestStep = GAP_INTERVALS * steps.sort((a, b) => a - b)[steps.length >> 1];
  return line(style, label, times, values, { ...options, longestStep });
}

export function band(label, times, least, most) {
  return {
    keys: [[label, svg("path", { class: "band", d: SWATCH })]],
    extent: (range) => indicesWithin(times, range).map((index) => most[index]),
    draw({ x, y, range }) {
      const edge = (run, values) => run.map((i) => at(x(times[i]), y(values[i]))).join("L");
      const path = (run) => `M${edge(run, most)}L${edge([...run].reverse(), least)}z`;
      const d = unbroken(times, most, range, Infinity).map(path).join("");
      return svg("path", { class: "band", d });
    },
  };
}

/** Shades each `[start, stop]` of `ranges`. */
export function intervals(style, label, ranges) {
  const shaded = (d) => svg("path", { class: `shading ${style}`, d });
  return {
    keys: [[label, shaded(SWATCH)]],
    draw({ x, top, bottom }) {
      const box = ([start, stop]) => `M${x(start)} ${top}H${x(stop)}V${bottom}H${x(start)}z`;
      return shaded(ranges.map(box).join(""));
    },
  };
}

/** Shades the times at which a relay's `values` are 1. */
export function shading(label, times, values) {
  const up = values.map((value) => (value > 0.5 ? 1 : null));
  const runs = unbroken(times, up, [-Infinity, Infinity], RELAY_STALE_S);
  return intervals(
    "relay",
    label,
    runs.map((run) => [times[run[0]], times[run.at(-1)]]),
  );
}

/** Passes with their uncertainty bars. One that has no value is a cross at the top, not a zero. */
export function points({ times, values, uncertainties, verdicts, describe, open }, labelOf) {
  const shape = (verdict, d) => svg("path", { class: `point ${verdict}`, d });
  const present = Object.keys(VERDICT_SHAPES).filter((verdict) => verdicts.includes(verdict));
  return {
    keys: present.map((v) => [labelOf(v), shape(v, `M11 7${VERDICT_SHAPES[v]}`)]),
    extent: (range) =>
      indicesWithin(times, range).map((index) => values[index] + uncertainties[index]),
    draw({ x, y, range, top }) {
      const shown = indicesWithin(times, range);
      const bar = (i) =>
        `M${at(x(times[i]), y(values[i] - uncertainties[i]))}V${y(values[i] + uncertainties[i])}`;
      const mark = (i) => `M${at(x(times[i]), values[i] === null ? top + 5 : y(values[i]))}`;
      const marks = (verdict) =>
        shown.filter((i) => verdicts[i] === verdict).map((i) => mark(i) + VERDICT_SHAPES[verdict]);
      return [
        svg("path", {
          class: "bar",
          d: shown
            .filter((i) => uncertainties[i])
            .map(bar)
            .join(""),
        }),
        present.map((verdict) => shape(verdict, marks(verdict).join(""))),
      ];
    },
    near: { times, values, describe, open },
  };
}

/** A level to compare with. Unless `always`, it shows only if the data come near it. */
export function limit(label, value, { always = true, below = false, atRight = false } = {}) {
  return {
    extent: () => (always ? [value] : []),
    draw: ({ y, left, right, top }) =>
      y(value) >= top && [
        svg("path", { class: "limit", d: `M${left} ${y(value)}H${right}` }),
        svg(
          "text",
          {
            class: "limit-label",
            "text-anchor": atRight ? "end" : "start",
            x: atRight ? right - 6 : left + 6,
            y: y(value) + (below ? 14 : -5),
          },
          label,
        ),
      ],
  };
}

export function moment(time) {
  return {
    draw: ({ x, top, bottom }) =>
      svg("path", { class: "moment", d: `M${x(time)} ${top}V${bottom}` }),
  };
}
