// The diagram at any moment of the past, to play, pause and step, with the levels beneath it.

import { get } from "../api.js";
import { Diagram } from "../diagram/drawing.js";
import { legend } from "../diagram/symbols.js";
import { address, h, show, showOnChange } from "../dom.js";
import { live } from "../live.js";
import { alarmLink, badge, card, circuitLink, failure, heading } from "../parts.js";
import { note, stateBadge } from "../parts.js";
import { Past, latestStored } from "../past.js";
import { band, intervals, line, trace } from "../plot/marks.js";
import { Plot } from "../plot/plot.js";
import { timeTicks } from "../plot/ticks.js";
import { Zoom } from "../plot/zoom.js";
import { MINUTE, clockText, localIso, seconds, timeOfLocal } from "../time.js";
import { number, quantity, t } from "../words.js";
import { receiverLimits } from "./history.js";

const SPEEDS = [1, 4, 15, 60];
const FRAME_MS = 100;
const SETTLE_MS = 400;
const MOST_PLOTS = 3;
const MOST_CHANGES = 10;
const MOST_TRACES = 8;

/** Opens `at` a time in Unix seconds, with the level of a `circuit`. */
export async function replay({ at, circuit }, signal) {
  const player = new Player(Number(at) > 0 ? Number(at) : latestStored() - MINUTE, signal);
  await player.seek(player.time);
  if (!player.past) throw player.error;
  const levels = levelPlots(player, circuit, signal);
  const choose = (name) => ({
    href: address("replay", { circuit: name }),
    onclick(event) {
      event.preventDefault();
      drawn.select(levels.toggle(name));
      keepAddress();
    },
  });
  const drawn = await Diagram.load(choose, signal);
  drawn.select(levels.names());
  const [notices, changes] = [h("div", { class: "buttons notices" }), h("div")];
  let timer = null;

  /** A reload, or a link sent to a colleague, then finds the same moment. */
  function keepAddress() {
    clearTimeout(timer);
    const here = address("replay", { at: player.time, circuit: levels.names().at(-1) });
    timer = setTimeout(() => signal.aborted || history.replaceState(null, "", here), SETTLE_MS);
  }

  player.follow(() => {
    const { past, time, error } = player;
    const circuits = past.circuitsAt(time);
    const isUnmonitored = circuits.every(({ state }) => state === "unknown");
    const alarms = past.alarmsAt(time).filter((alarm) => !alarm.hidden);
    drawn.show(circuits);
    showOnChange(notices, [error?.code, isUnmonitored, alarms], () => [
      error && failure(error),
      isUnmonitored && badge(["?", "muted"], t("replay.unmonitored")),
      alarms.map((alarm) => alarmLink(alarm, alarm.title, { id: alarm.id })),
    ]);
    showOnChange(changes, past.changesUntil(time).slice(-MOST_CHANGES).reverse(), changeList);
    keepAddress();
  });
  drawn.element.classList.add("replayed");
  return [
    heading(t("menu.replay"), drawn.zoomButtons()),
    card(null, controls(player), drawn.element, notices, legend()),
    h(
      "div",
      { class: "beside replay" },
      card(t("replay.changes"), changes),
      card(null, levels.element, note(t("replay.hint"))),
    ),
  ];
}

/** Holds the moment that is shown, and the minutes around it. */
class Player extends EventTarget {
  past = null;
  error = null;
  speed = 1;
  #timer = null;
  #turn = 0;
  #isLoading = false;

  constructor(time, signal) {
    super();
    this.time = time;
    signal.addEventListener("abort", () => clearInterval(this.#timer));
  }

  get isPlaying() {
    return this.#timer !== null;
  }

  /** Calls `listener` now, and whenever the moment changes. */
  follow(listener) {
    this.addEventListener("change", listener);
    listener();
  }

  async seek(time) {
    const turn = ++this.#turn;
    let [past, error] = [this.past, null];
    this.#isLoading = !past?.holds(time);
    if (this.#isLoading) past = await Past.around(time).catch((failed) => void (error = failed));
    if (turn !== this.#turn) return;
    Object.assign(this, error ? { error } : { past, time, error });
    this.#isLoading = false;
    if (error) this.pause();
    this.dispatchEvent(new Event("change"));
  }

  async step(way) {
    this.pause();
    const time = this.past.changeFrom(this.time, way);
    if (time) await this.seek(time);
  }

  play() {
    const end = this.time <= latestStored() ? latestStored : () => Infinity;
    let last = performance.now();
    this.#timer = setInterval(() => {
      const elapsed = (performance.now() - last) / 1000;
      last = performance.now();
      if (this.#isLoading) return;
      const time = Math.round(1000 * (this.time + this.speed * elapsed)) / 1000;
      if (time >= end()) this.pause();
      this.seek(Math.min(time, end()));
    }, FRAME_MS);
    this.dispatchEvent(new Event("change"));
  }

  pause() {
    if (!this.isPlaying) return;
    clearInterval(this.#timer);
    this.#timer = null;
    this.dispatchEvent(new Event("change"));
  }
}

function controls(player) {
  const button = (key, text, onclick) =>
    h("button", { title: t(key), "aria-label": t(key), onclick }, text);
  const play = h("button", {
    class: "primary play",
    onclick: () => (player.isPlaying ? player.pause() : player.play()),
  });
  const picker = h("input", {
    type: "datetime-local",
    step: 1,
    min: "2000-01-01T00:00",
    max: "2999-01-01T00:00",
    "aria-label": t("replay.moment"),
    onfocus: () => player.pause(),
    onchange: () => picker.value && picker.validity.valid && player.seek(timeOfLocal(picker.value)),
  });
  const speed = h(
    "select",
    { "aria-label": t("replay.speed"), onchange: () => (player.speed = Number(speed.value)) },
    SPEEDS.map((factor) => h("option", { value: factor }, `×${factor}`)),
  );
  const slider = h("input", {
    type: "range",
    "aria-label": t("replay.slider"),
    oninput: () => player.seek(Number(slider.value)),
  });
  const [clock, first, last] = [h("strong", { class: "clock" }), h("small"), h("small")];
  const jump = (by) => () => player.seek(player.time + by);

  player.follow(() => {
    const { time, isPlaying, past } = player;
    showOnChange(play, isPlaying, () => t(isPlaying ? "replay.pause" : "replay.play"));
    if (document.activeElement !== picker) picker.value = localIso(time);
    const [from, to] = past.range;
    Object.assign(slider, { min: from, max: Math.ceil(to) - 1, value: time });
    slider.setAttribute("aria-valuetext", clockText(time));
    [clock.textContent, first.textContent] = [fineClockText(time), clockText(from)];
    last.textContent = clockText(to);
  });
  const steps = h(
    "div",
    { class: "segments" },
    button("replay.minute_back", "«", jump(-MINUTE)),
    button("replay.previous", "‹", () => player.step(-1)),
    play,
    button("replay.next", "›", () => player.step(1)),
    button("replay.minute_on", "»", jump(MINUTE)),
  );
  return h(
    "div",
    { class: "toolbar player" },
    picker,
    steps,
    speed,
    clock,
    h("div", { class: "slider" }, first, slider, last),
  );
}

/** With tenths of a second, since changes that follow each other are often that close. */
const fineClockText = (time) =>
  clockText(time) + number(Math.floor(10 * (time % 1) + 0.001) / 10, 1).slice(1);

function changeList(changes) {
  if (!changes.length) return note(t("replay.no_changes"));
  const item = ({ time, circuit, state, coded }) =>
    h(
      "li",
      {},
      h("small", {}, fineClockText(time)),
      circuitLink(circuit),
      stateBadge(state),
      !["unknown", "none"].includes(coded) && h("small", {}, t("replay.coded")),
    );
  return h("ol", { class: "changes" }, changes.map(item));
}

/** A plot for each chosen circuit. `toggle` adds or drops one, and gives those now chosen. */
function levelPlots(player, wanted, signal) {
  const [element, plots] = [h("div"), new Map()];
  const range = () => player.past.range;
  const zoom = new Zoom({ home: range, bounds: range, narrowest: 5 });
  const names = () => [...plots.keys()];
  let shown = player.past;

  function toggle(name) {
    if (!plots.delete(name)) {
      const title = t("replay.level", { name });
      const onpick = (time) => player.seek(time);
      plots.set(name, new Plot({ title, height: 150, zoom, ticks: timeTicks, signal, onpick }));
      draw(name);
    }
    if (plots.size > MOST_PLOTS) plots.delete(names()[0]);
    show(
      element,
      [...plots.values()].map((plot) => plot.element),
    );
    return names();
  }

  async function draw(name) {
    const [past, plot] = [shown, plots.get(name)];
    plot.markTime(player.time);
    // The frame already says when the connection is lost.
    const layers = await levelLayers(past, name).catch(() => []);
    if (past === shown) plot.show(...layers);
  }

  player.follow(() => {
    if (shown !== player.past) {
      shown = player.past;
      zoom.set(shown.range);
      names().forEach(draw);
    }
    const [from, to] = zoom.range;
    if (player.time < from || player.time > to) zoom.shift(player.time - (from + to) / 2);
    for (const plot of plots.values()) plot.markTime(player.time);
  });
  const isKnown = live.post.circuits.some(({ name }) => name === wanted);
  const busy =
    shown.changesUntil(player.time).at(-1) ?? shown.changes[0] ?? shown.states.circuits[0];
  toggle(isKnown ? wanted : busy.circuit);
  return { element, toggle, names };
}

/** The summaries of the level, and over them every reading of each train's entry. */
async function levelLayers(past, circuit) {
  const [from, to] = past.range;
  const { levels, limits, passes } = await get("api/history", { circuit, from, to });
  const ids = passes.id.slice(0, MOST_TRACES);
  const entries = await Promise.all(ids.map((id) => get(`api/passes/${id}`)));
  const edges = levels.start_s.flatMap((start) => [start, start + levels.step_s]);
  const stepped = (values) => values.flatMap((value) => [value, value]);
  const readings = entries.filter((entry) => entry.traces.u_receiver);
  const times = readings.flatMap((e) =>
    e.traces.u_receiver.time_s.map((at) => seconds(e.time) + at),
  );
  const volts = readings.flatMap((entry) => entry.traces.u_receiver.values);
  const describe = (at) => `${fineClockText(times[at])} · ${quantity(volts[at], 3, "v")}`;
  return [
    intervals("occupied", t("state.occupied"), past.timesIn("occupied", circuit)),
    intervals("unknown", t("state.unknown"), past.timesIn("unknown", circuit)),
    band(
      t("replay.range"),
      edges,
      stepped(levels.u_receiver_min_v),
      stepped(levels.u_receiver_max_v),
    ),
    line("second", t("plot.mean"), edges, stepped(levels.u_receiver_v)),
    times.length > 0 && trace("first", t("plot.measured"), times, volts, { describe }),
    ...receiverLimits(limits),
  ];
}
