// How a circuit is drawn. Each state has a shape of its own, so that colour only adds to it.

import { h, showOnChange, svg } from "../dom.js";
import { isNew, isSilenced, urgency } from "../live.js";
import { SEVERITY_MARKS, VERDICT_MARKS, unprefixed } from "../parts.js";
import { quantity, t } from "../words.js";

export const ROW_PX = 88;
// Between the rails of two circuits, and the thickness of a free circuit's outline.
const [GAP_PX, OUTLINE_PX] = [2.5, 1.5];
// Heights from the track's centre line.
const [NAME_Y, LINE_NAME_Y, ENDS_Y, CURRENT_Y] = [-12, -35, 13, 34];
const END_INSET_PX = 10;
const PULSES = "m-15 3h4v-6h5v6h4v-6h5v6h4m2-3h7m-4-3.5l4 3.5l-4 3.5";

const path = (className, d) => svg("path", { class: className, d });
const joint = (x, y) => path("joint", `M${x} ${y - 10}v20`);

function endMark(end, x, y) {
  if (end === "feed") return svg("circle", { class: "feed-end", cx: x, cy: y, r: 4 });
  return path("relay-end", `M${x - 4.5} ${y - 4.5}h9v9h-9zm2 4.5h5m-2.5-2.5v5`);
}

/** Pulses with an arrow, which points the way that the code is sent: toward the train. */
function codeMark(x, y, heading) {
  const transform = `translate(${x} ${y}) scale(${heading} 1)`;
  return svg("path", { class: "code", d: `M0 0${PULSES}`, transform });
}

/** A thick line with a thinner one on it, which is how a free circuit gets to be hollow. */
function rails(outline) {
  return [path("rails", outline(GAP_PX)), path("between", outline(GAP_PX + OUTLINE_PX))];
}

/** A side track's points as `[x, y]`, with its far end cut back by `inset`. */
function legPoints(leg, inset) {
  const points = leg.path.map(([x, row]) => [x, row * ROW_PX]);
  const [[x0, y0], [x1, y1]] = points.slice(-2);
  const share = inset / (Math.hypot(x1 - x0, y1 - y0) || 1);
  return [...points.slice(0, -1), [x1 - share * (x1 - x0), y1 - share * (y1 - y0)]];
}

/** The joint at a side track's end, its receiver, and the name of its points. */
function legMarks(leg) {
  const points = legPoints(leg, 0);
  const [[x, y], [nextX, nextY]] = points;
  const [[x0, y0], [x1, y1]] = points.slice(-2);
  const [heading, isUp] = [Math.sign(nextX - x), nextY < y];
  const degrees = (Math.atan2(y1 - y0, x1 - x0) * 180) / Math.PI;
  const name = { class: "points", x: x - (isUp ? 8 : 0) * heading, y: y - 9 };
  const receiverY = y1 === y0 ? y1 + ENDS_Y : y1 - 6 * Math.sign(y1 - y0);
  const receiverX = x1 - (y1 === y0 ? END_INSET_PX : 20) * heading;
  return [
    svg("g", { transform: `rotate(${degrees} ${x1} ${y1})` }, joint(x1, y1)),
    leg.branch > 0 && endMark("relay", receiverX, receiverY),
    leg.name && svg("text", name, leg.name),
  ];
}

/** One circuit of the layout, as a link. `update` takes the circuit as live.js describes it. */
export function circuitSymbol(shape, link) {
  const { left, right, label_x: x, legs } = shape;
  const y = shape.row * ROW_PX;
  const outline = (inset) =>
    `M${left + inset} ${y}H${right - inset}` +
    legs.map((leg) => `M${legPoints(leg, inset).join("L")}`).join("");
  const [leftEnd, rightEnd] = shape.feed_at_left ? ["feed", "relay"] : ["relay", "feed"];
  const [title, code] = [svg("title"), svg("g")];
  const name = svg("text", { class: "name", x, y: y + NAME_Y });
  const current = svg("text", { x, y: y + CURRENT_Y });
  const box = { x: left + 2, y: y - 29, width: right - left - 4, height: 69, rx: 6 };
  const element = svg(
    "a",
    { class: "circuit", ...link },
    title,
    svg("rect", { class: "area", ...box }),
    rails(outline),
    shape.jointed && [joint(left, y), joint(right, y)],
    legs.map(legMarks),
    endMark(leftEnd, left + END_INSET_PX, y + ENDS_Y),
    endMark(rightEnd, right - END_INSET_PX, y + ENDS_Y),
    code,
    name,
    current,
  );

  function update({ name: fullName, state, coded, lastPass, alarms }) {
    const worst = alarms.reduce((a, b) => (a && urgency(a) >= urgency(b) ? a : b), null);
    const [mark, tone] = worst ? SEVERITY_MARKS[worst.severity] : [];
    const status = worst && (isSilenced(worst) ? "silenced" : isNew(worst) ? "new" : "seen");
    const description = describe(fullName, state, coded, lastPass, alarms);
    showOnChange(title, [description, status], () => {
      element.setAttribute("aria-label", description);
      Object.assign(element.dataset, { state, coded, alarm: status ?? "", tone: tone ?? "" });
      return description;
    });
    showOnChange(name, [mark, state === "unknown"], ([, isUnknown]) => [
      mark && svg("tspan", { class: "alarm-mark" }, `${mark}\u00a0`),
      shape.label,
      isUnknown && svg("tspan", { class: "unread" }, "\u00a0?"),
    ]);
    showOnChange(code, coded, () => {
      const forward = shape.feed_at_left ? 1 : -1;
      const headings = { forward: [forward], reverse: [-forward], both: [-1, 1] }[coded] ?? [];
      const apart = headings.length > 1 ? 15 : 0;
      return headings.map((heading) => codeMark(x + apart * heading, y + ENDS_Y + 1, heading));
    });
    showOnChange(current, lastPass ?? null, () => {
      if (!lastPass) return null;
      const { verdict, current: amperes, uncertainty } = lastPass;
      const [sign, verdictTone] = VERDICT_MARKS[verdict];
      current.setAttribute("class", `current ${verdictTone}`);
      const figure = quantity(amperes, 2, "a", uncertainty);
      return amperes === null ? sign : `${sign}\u00a0${figure.replace("\u00a0±\u00a0", "±")}`;
    });
  }
  return { element, update };
}

function describe(name, state, coded, last, alarms) {
  const current = last && quantity(last.current, 2, "a", last.uncertainty);
  return [
    `${name}: ${t(`state.${state}`)}, ${t(`coded.${coded}`)}`,
    last && `${t("column.last_current")}: ${current}, ${t(`verdict.${last.verdict}`)}`,
    ...alarms.map((alarm) => `${t(`grade.${alarm.severity}`)}: ${unprefixed(alarm)}`),
  ]
    .filter(Boolean)
    .join("\n");
}

export function lineName({ line_name: name, left, row }) {
  return name && svg("text", { class: "line-name", x: left, y: row * ROW_PX + LINE_NAME_Y }, name);
}

/** Dots that say that a line goes on in the strip before or after. */
export const continuation = (x, row, heading) =>
  path("continuation", `M${x + 5 * heading} ${row * ROW_PX}h${13 * heading}`);

export function legend() {
  const key = (text, width, ...marks) =>
    h("span", {}, svg("svg", { width, height: 22, "aria-hidden": "true" }, marks), text);
  const track = (state, from = 0, to = 34) =>
    svg(
      "g",
      { "data-state": state },
      rails((inset) => `M${from + inset} 11H${to - inset}`),
    );
  const marks = (table) =>
    Object.values(table)
      .map(([mark]) => mark)
      .join(" ");
  const signs = (text, words) => h("span", {}, h("strong", {}, text), words);
  return h(
    "div",
    { class: "legend track" },
    ["free", "occupied", "unknown"].map((state) => key(t(`state.${state}`), 34, track(state))),
    key(t("diagram.code"), 36, codeMark(17, 11, 1)),
    key(t("diagram.feed"), 12, endMark("feed", 6, 11)),
    key(t("diagram.relay"), 12, endMark("relay", 6, 11)),
    key(t("diagram.joint"), 30, track("free", 0, 15), track("free", 15, 30), joint(15, 11)),
    signs(marks(VERDICT_MARKS), t("diagram.verdicts")),
    signs(marks(SEVERITY_MARKS), t("diagram.alarms")),
  );
}
