// Every circuit at a glance, worst first.

import { address, h, keyedList, showOnChange } from "../dom.js";
import { isSilenced, live, onLive, urgency } from "../live.js";
import { alarmLink, circuitLink, heading, note, row, table } from "../parts.js";
import { stateBadge, verdictBadge } from "../parts.js";
import { ageText, dayText } from "../time.js";
import { UNKNOWN, quantity, t } from "../words.js";

const ROWS_AT_FIRST = 100;
const MOST_POST_ALARMS = 5;
const COLUMNS = [
  ["column.circuit", "name"],
  ["column.state", "state"],
  ["column.level", "figure level"],
  ["column.last_current", "figure current"],
  ["column.verdict", "verdict"],
  ["column.zone", "figure zone"],
  ["column.last_train", "train"],
  ["menu.alarms", "wide"],
];
const VERDICT_RANKS = { low: 5, high: 5, uncertain: 3, not_measured: 2, ok: 0 };
const GROUPS = {
  all: () => true,
  attention: (circuit) =>
    circuit.alarms.some((alarm) => !isSilenced(alarm)) ||
    ["low", "high"].includes(circuit.lastPass?.verdict),
  unknown: (circuit) => circuit.state === "unknown",
  unproven: (circuit) => !["ok", "low", "high"].includes(circuit.lastPass?.verdict),
  occupied: (circuit) => circuit.state === "occupied",
};
// Cyrillic letters and the Latin ones that look the same, since names mix them freely.
const [CYRILLIC, LATIN] = ["авекмнорстхі", "abekmhopctxi"];
// The filter outlasts the view, so that coming back from a circuit finds the list as it was left.
const filter = { group: "all", text: "", showsAll: false };

export function overview(_parameters, signal) {
  const [postAlarms, body, footer] = [h("div"), h("tbody"), h("div", { class: "buttons" })];
  const showRows = keyedList(body, (circuit) => circuit.name, circuitRow);
  const change = (changes) => {
    Object.assign(filter, changes);
    update();
  };
  const tiles = Object.keys(GROUPS).map((group) => tile(group, () => change({ group })));
  const search = h("input", {
    type: "search",
    value: filter.text,
    placeholder: t("overview.filter"),
    "aria-label": t("overview.filter"),
    oninput: () => change({ text: search.value }),
  });

  function update() {
    const found = worstFirst(live.circuits.filter(GROUPS[filter.group]).filter(named(filter.text)));
    const shown = filter.showsAll ? found : found.slice(0, ROWS_AT_FIRST);
    showRows(shown);
    for (const each of tiles) each.update();
    const others = live.alarms.filter((alarm) => !alarm.circuit && !alarm.hidden);
    showOnChange(postAlarms, others.slice(0, MOST_POST_ALARMS), postAlarmList);
    showOnChange(footer, [shown.length, found.length], ([count, total]) => [
      total === 0 && note(t("overview.none")),
      count < total && [
        note(t("overview.shown", { count, total })),
        h("button", { onclick: () => change({ showsAll: true }) }, t("overview.show_all")),
      ],
    ]);
  }

  onLive(update, signal);
  return [
    heading(t("menu.overview"), search),
    h(
      "div",
      { class: "tiles" },
      tiles.map((each) => each.element),
    ),
    postAlarms,
    h("section", { class: "card" }, table(COLUMNS, body, "overview"), footer),
  ];
}

function tile(group, onclick) {
  const count = h("strong");
  const element = h("button", { class: `tile ${group}`, onclick }, count, t(`group.${group}`));
  function update() {
    const total = live.circuits.filter(GROUPS[group]).length;
    const isUnknown = group === "occupied" && live.link !== "live";
    showOnChange(count, isUnknown ? UNKNOWN : `${total}`, (text) => text);
    element.classList.toggle("some", total > 0);
    element.setAttribute("aria-pressed", filter.group === group);
  }
  return { element, update };
}

function postAlarmList(alarms) {
  return (
    alarms.length > 0 &&
    h(
      "section",
      { class: "card post-alarms" },
      alarms.map((alarm) => alarmLink(alarm)),
    )
  );
}

function named(text) {
  const plain = (name) =>
    name.toLowerCase().replace(/[а-яі]/g, (letter) => LATIN[CYRILLIC.indexOf(letter)] ?? letter);
  const wanted = plain(text.trim());
  return (circuit) => plain(circuit.name).includes(wanted);
}

/** Occupancy does not count, so rows stay put as trains go by. Equals keep the site's order. */
function worstFirst(circuits) {
  function rank({ alarms, state, lastPass }) {
    const isBlind = state === "unknown" && live.link === "live";
    const measured = Math.max(VERDICT_RANKS[lastPass?.verdict] ?? 1, isBlind ? 4 : 0);
    return 10 * Math.max(0, ...alarms.map(urgency)) + measured + (alarms.length ? 0.5 : 0);
  }
  return circuits.sort((a, b) => rank(b) - rank(a));
}

/** With no connection the page's clock stands still, and "just now" would soon be untrue. */
const since = (time) => (live.link === "lost" ? dayText(time) : ageText(live.time - time));

function circuitRow({ name }) {
  const element = row(COLUMNS, [circuitLink(name)]);
  const [, state, level, current, verdict, zone, train, alarms] = element.cells;
  const passLink = (age) => h("a", { href: address("pass", { circuit: name }) }, age);
  const text = (value) => value;

  function update(circuit) {
    const last = circuit.lastPass;
    showOnChange(state, circuit.state, stateBadge);
    showOnChange(level, circuit.volts, (levels) =>
      levels.map((volts) => h("div", {}, quantity(volts, 3, "v"))),
    );
    showOnChange(current, quantity(last?.current, 2, "a", last?.uncertainty), text);
    showOnChange(verdict, last?.verdict ?? "not_measured", verdictBadge);
    showOnChange(zone, quantity(last?.zone, 0, "m"), text);
    showOnChange(train, last && since(last.time), (age) =>
      age ? passLink(age) : t("overview.no_train"),
    );
    showOnChange(alarms, circuit.alarms, (list) => list.map((alarm) => alarmLink(alarm)));
  }
  return { element, update };
}
