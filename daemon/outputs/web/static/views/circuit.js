// One circuit: how it is now, its history, and its passes.

import { Refusal, get } from "../api.js";
import { address, h, show, showOnChange } from "../dom.js";
import { live, onLive, onLiveEvery } from "../live.js";
import { alarmLink, card, facts, failure, filledTable, heading, note } from "../parts.js";
import { badge, faultPart, pagedList, stateBadge, verdictBadge } from "../parts.js";
import { Plot } from "../plot/plot.js";
import { timeTicks } from "../plot/ticks.js";
import { Zoom, zoomButtons } from "../plot/zoom.js";
import { DAY, HOUR, MINUTE, seconds, timeText } from "../time.js";
import { UNKNOWN, language, quantity, t } from "../words.js";
import { drawHistory } from "./history.js";

const SPANS = {
  hour: HOUR,
  day: DAY,
  week: 7 * DAY,
  month: 31 * DAY,
  quarter: 92 * DAY,
  year: 366 * DAY,
};
const OLDEST = 10 * 366 * DAY;
const POINTS = 600;
const SETTLE_MS = 200;
const LEAST_REFRESH_S = 10;
const PASS_COLUMNS = [
  ["column.time"],
  ["column.current", "figure"],
  ["column.verdict"],
  ["column.direction"],
  ["column.zone", "figure"],
  ["column.speed", "figure"],
  ["column.code"],
];
// Worst first.
const FAULT_MARKS = { fault: ["✖", "bad"], unknown: ["?", "muted"], ok: ["✓", "good"] };
const FAULT_COLUMNS = [
  ["fault.kind", "wide"],
  ["column.direction"],
  ["column.state"],
  ["fault.since"],
];

export function circuit({ name, from, to, span }, signal) {
  const now = () => live.circuits.find((each) => each.name === name);
  if (!now()) throw new Refusal({ code: "no_circuit" });
  const zoom = new Zoom({
    home: () => [live.time - SPANS.week, live.time],
    bounds: () => [live.time - OLDEST, live.time],
    narrowest: 2 * MINUTE,
  });
  const opening = zoom.range;
  if (Number(from) < Number(to)) zoom.set([Number(from), Number(to)]);
  if (Number(span) > 0) zoom.set([live.time - Number(span), live.time]);
  const plot = (key, height) => new Plot({ title: t(key), height, zoom, ticks: timeTicks, signal });
  const plots = {
    current: plot("plot.current", 220),
    level: plot("plot.level", 220),
    zone: plot("plot.zone", 150),
    generator: plot("plot.generator", 120),
  };
  const [present, period, remark] = [h("div"), h("span", { class: "note period" }), h("div")];
  const passes = pagedList("api/passes", passTable);

  async function load() {
    const range = zoom.range;
    const query = { circuit: name, from: range[0].toFixed(), to: Math.ceil(range[1]) };
    passes.load(query);
    try {
      const history = await get("api/history", { ...query, points: POINTS });
      if (range !== zoom.range) return;
      const fitting = range === opening && shorterSpan(history);
      if (fitting) return zoom.set([live.time - fitting, live.time]);
      drawHistory(plots, history, range[1]);
      const { count, id: shown } = history.passes;
      show(remark, shown.length < count && note(t("circuit.thinned", { count })));
    } catch (error) {
      show(remark, failure(error));
    }
  }

  const showPeriod = () => show(period, zoom.range.map(timeText).join(" – "));
  zoom.addEventListener("change", showPeriod);
  showPeriod();
  keepLoaded(name, zoom, load, () => now()?.lastPass?.time, signal);
  const alarms = h("div", { class: "buttons" });
  onLive(() => {
    if (!now()) return;
    showOnChange(present, now(), presentFacts);
    showOnChange(alarms, now().alarms, (list) => list.map((alarm) => alarmLink(alarm)));
  }, signal);
  const link = (view, key) => h("a", { href: address(view, { circuit: name }) }, t(key));
  const links = [
    link("replay", "menu.replay"),
    link("alarms", "menu.alarms"),
    link("calibration", "menu.calibration"),
  ];
  return [
    heading(name, h("div", { class: "buttons" }, links)),
    card(null, present, alarms),
    card(
      null,
      h("div", { class: "toolbar" }, spanButtons(zoom), zoomButtons(zoom), period),
      remark,
      Object.values(plots).map((each) => each.element),
      note(t("zoom.hint")),
    ),
    card(t("circuit.passes"), passes.element),
    card(t("fault.title"), faultStates(name, signal), note(t("fault.note"))),
  ];
}

/** The stored state of each fault that has been judged on this circuit. */
function faultStates(circuit, signal) {
  const element = h("div");
  const read = () =>
    get("api/faults", { circuit, language }).then(
      (faults) => showOnChange(element, faults, faultTable),
      (error) => showOnChange(element, error.code, () => failure(error)),
    );
  read();
  onLiveEvery(LEAST_REFRESH_S, read, signal);
  return element;
}

function faultTable(faults) {
  if (!faults.length) return note(t("fault.none"));
  const rank = ({ state }) => Object.keys(FAULT_MARKS).indexOf(state);
  return filledTable(
    FAULT_COLUMNS,
    [...faults].sort((a, b) => rank(a) - rank(b)),
    (fault) => [
      [fault.title, faultPart({ signal: fault.signal })],
      fault.direction && t(`direction.${fault.direction}`),
      badge(FAULT_MARKS[fault.state], t(`fault.is_${fault.state}`)),
      timeText(seconds(fault.since)),
    ],
  );
}

/** A new post's record would be a speck at the edge of a week. */
function shorterSpan({ levels, passes }) {
  const firstLevel = levels.start_s.find((_, at) => levels.u_receiver_v[at] !== null);
  const first = Math.min(firstLevel ?? Infinity, ...passes.time_s);
  return first < Infinity && [SPANS.hour, SPANS.day].find((span) => live.time - first < span);
}

/** Reloads once the range has settled. A range that ends now moves on with the clock. */
function keepLoaded(name, zoom, load, lastPassTime, signal) {
  let [timer, isFollowing, seenPass] = [null, zoom.range[1] >= live.time, lastPassTime()];
  zoom.addEventListener("change", () => {
    isFollowing = zoom.range[1] >= live.time - 1;
    clearTimeout(timer);
    timer = setTimeout(() => {
      if (signal.aborted) return;
      // Coming back from a pass then finds the same range.
      const [from, to] = zoom.range.map(Math.round);
      const range = isFollowing ? { span: to - from } : { from, to };
      history.replaceState(null, "", address("circuit", { name, ...range }));
      load();
    }, SETTLE_MS);
  });
  onLive(() => {
    const behind = live.time - zoom.range[1];
    const isDue = behind > Math.max(LEAST_REFRESH_S, zoom.span / POINTS);
    if (isFollowing && (isDue || seenPass !== lastPassTime())) zoom.shift(behind);
    seenPass = lastPassTime();
  }, signal);
  load();
}

function spanButtons(zoom) {
  const button = ([name, span]) =>
    h("button", { onclick: () => zoom.set([live.time - span, live.time]) }, t(`span.${name}`));
  const buttons = Object.entries(SPANS).map(button);
  const mark = () =>
    Object.values(SPANS).forEach((span, at) => {
      buttons[at].setAttribute("aria-pressed", Math.abs(zoom.span - span) < 2);
    });
  zoom.addEventListener("change", mark);
  mark();
  return h("div", { class: "segments" }, buttons);
}

function presentFacts({ state, volts, lastPass: last, norm_a, carrier_hz, length_m }) {
  return facts([
    ["column.state", stateBadge(state)],
    ...volts.map((level, at) => [
      at ? "fact.branch" : "column.level",
      quantity(level, 3, "v"),
      { number: at + 1 },
    ]),
    ["column.last_current", quantity(last?.current, 2, "a", last?.uncertainty)],
    ["column.verdict", verdictBadge(last?.verdict ?? "not_measured")],
    ["fact.norm", quantity(norm_a, 2, "a")],
    ["fact.design", `${quantity(carrier_hz, 0, "hertz")}, ${quantity(length_m, 0, "m")}`],
  ]);
}

function passTable(passes) {
  if (!passes.length) return note(t("circuit.no_passes"));
  return filledTable(PASS_COLUMNS, passes, (pass) => [
    h("a", { href: address("pass", { id: pass.id }) }, timeText(seconds(pass.time))),
    quantity(pass.als_current_a, 2, "a", pass.als_uncertainty_a),
    [verdictBadge(pass.verdict), pass.reason && h("small", {}, " ", t(`reason.${pass.reason}`))],
    t(`direction.${pass.direction}`),
    quantity(pass.zone_m, 0, "m", pass.zone_uncertainty_m),
    quantity(pass.speed_kmh, 0, "kmh"),
    pass.code ? t(`code.${pass.code}`) : UNKNOWN,
  ]);
}
