// Open alarms, to acknowledge and shelve, and those that are over, to mark true or false.

import { get, send } from "../api.js";
import { address, h, keyedList, show, showOnChange } from "../dom.js";
import { authorField, choice, field, openDialog, session } from "../forms.js";
import { live, onLive, refresh } from "../live.js";
import { alarmBadge, alarmStatus, card, circuitLink, failure, faultPart } from "../parts.js";
import { filledTable, heading, note, pagedList, replayLink, unprefixed } from "../parts.js";
import { seconds, timeText } from "../time.js";
import { UNKNOWN, language, quantity, t } from "../words.js";

const SHELVING_HOURS = [1, 4, 12, 24, 72, 168, 720];
const MOST_SHOWN = 200;
const LONGEST_TEXT = 500;
const TRAIL_COLUMNS = [["column.time"], ["column.event"], ["column.who"], ["form.note", "wide"]];
const LOG_COLUMNS = [
  ["alarm.raised"],
  ["column.severity"],
  ["column.subject"],
  ["column.alarm", "wide"],
  ["column.state"],
  ["outcome.title"],
];
const OUTCOMES = ["true", "false", "work"];
const SHARE_COLUMNS = [
  ["column.alarm", "wide"],
  ...[...OUTCOMES, "unmarked", "share"].map((name) => [`share.${name}`, "figure"]),
];

const when = (isoTime) => timeText(seconds(isoTime));
const subjectOf = (alarm) => (alarm.circuit ? circuitLink(alarm.circuit) : alarm.device);

/** All of them, those of one `circuit`, or the one with this `id`. */
export async function alarms({ circuit, id }, signal) {
  if (id) return oneAlarm(id, signal);
  const [list, footer] = [h("div", { class: "stack" }), h("div")];
  const showOpen = keyedList(list, (alarm) => alarm.key, alarmCard);
  const [log, shares] = [pagedList("api/alarms", (rows) => logTable(rows, readPast)), h("div")];

  function readPast() {
    log.load({ circuit, language });
    get("api/outcomes", { circuit, language }).then(
      (counts) => showOnChange(shares, counts, shareCard),
      // The log shows the same failure.
      () => null,
    );
  }
  let seen = null;
  onLive(() => {
    if (seen === live.alarms) return;
    seen = live.alarms;
    const open = seen.filter((alarm) => !circuit || alarm.circuit === circuit);
    const [count, total] = [Math.min(open.length, MOST_SHOWN), open.length];
    showOpen(open.slice(0, count));
    show(footer, total === 0 && card(null, note(t("alarm.none"))));
    if (count < total) show(footer, note(t("overview.shown", { count, total })));
    readPast();
  }, signal);
  const title = circuit ? [`${t("menu.alarms")} · `, circuitLink(circuit)] : t("menu.alarms");
  const all = circuit && h("a", { href: address("alarms") }, t("alarm.all"));
  return [heading(title, all), list, footer, card(t("alarm.log"), log.element), shares];
}

async function oneAlarm(id, signal) {
  const read = () => get(`api/alarms/${encodeURIComponent(id)}`, { language });
  const { element, update } = alarmCard(await read(), true);
  let seen = null;
  onLive(() => {
    if (seen !== live.alarms) read().then(update, () => (seen = null));
    seen = live.alarms;
  }, signal);
  return [heading(t("menu.alarms"), h("a", { href: address("alarms") }, t("alarm.all"))), element];
}

function alarmCard(alarm, showsTrail = false) {
  const [words, buttons, trail] = [h("div"), h("div", { class: "buttons" }), h("div")];
  const summary = h("summary", {}, t("alarm.trail"));
  const details = h("details", { open: showsTrail, ontoggle: readTrail }, summary, trail);
  const element = h("article", { class: "card alarm" }, words, buttons, details);

  async function readTrail() {
    if (!details.open) return;
    const failed = (error) => showOnChange(trail, error.code, () => failure(error));
    await get(`api/alarms/${alarm.id}`).then(
      (a) => showOnChange(trail, a.trail, trailTable),
      failed,
    );
  }

  function update(fresh) {
    alarm = fresh;
    element.dataset.severity = alarm.state === "raised" ? alarm.severity : "";
    details.hidden = !alarm.id;
    showOnChange(words, alarm, alarmWords);
    showOnChange(buttons, [alarm, session.viewer], () => alarmButtons(alarm, update));
    readTrail();
  }
  update(alarm);
  return { element, update };
}

function alarmWords(alarm) {
  const subject = subjectOf(alarm);
  const { acknowledged_by: name, shelved_by, shelved_until, shelved_reason: reason } = alarm;
  const history = [
    `${t("alarm.raised")} ${when(alarm.time)}`,
    alarm.cleared_time && t("alarm.cleared", { time: when(alarm.cleared_time) }),
    name && t("alarm.acknowledged", { name, time: when(alarm.acknowledged_time) }),
    alarm.shelved && t("alarm.shelved", { name: shelved_by, time: when(shelved_until), reason }),
    alarm.maintenance,
  ];
  const cause = alarm.hidden_by && address("alarms", { id: alarm.hidden_by });
  return [
    h(
      "div",
      { class: "alarm-title" },
      alarmBadge(alarm),
      h("h2", {}, subject && [subject, ": "], unprefixed(alarm), faultPart(alarm)),
      h("span", { class: "status" }, alarmStatus(alarm)),
    ),
    h("p", {}, unprefixed(alarm, alarm.message)),
    alarm.advice &&
      h("p", { class: "advice" }, h("strong", {}, t("alarm.advice")), " ", alarm.advice),
    alarm.outcome &&
      h(
        "p",
        {},
        outcomeText(alarm),
        " ",
        h("small", {}, t("outcome.by", { name: alarm.outcome_by, time: when(alarm.outcome_time) })),
      ),
    note([
      history.filter(Boolean).join(" · "),
      cause && [" · ", h("a", { href: cause }, t("alarm.cause"))],
      [" · ", replayLink(alarm)],
    ]),
  ];
}

function outcomeText({ outcome, outcome_found: found }) {
  return [h("strong", {}, t(`outcome.${outcome}`)), found && `: ${found}`];
}

function alarmButtons(alarm, afterwards) {
  if (session.viewer) return null;
  if (!alarm.id) return note(t("alarm.unstored"));
  const isOpen = alarm.state === "raised";
  const remark = () => [field("form.note", { name: "note", maxlength: LONGEST_TEXT })];
  const button = (action, fields) => actionButton(alarm, action, fields, afterwards);
  return [
    !alarm.acknowledged && button("acknowledge", remark),
    isOpen && !alarm.shelved && button("shelve", shelvingFields),
    alarm.shelved && button("unshelve", remark),
    button("mark", markingFields),
  ];
}

function markingFields({ outcome, outcome_found: value }) {
  const options = [["", ""], ...OUTCOMES.map((name) => [name, t(`outcome.${name}`)])];
  const which = choice("outcome.title", "outcome", options, outcome);
  which.control.required = true;
  return [which, field("outcome.found", { name: "found", maxlength: LONGEST_TEXT, value })];
}

function shelvingFields() {
  const length = (hours) =>
    hours < 48 ? t("length.hours", { count: hours }) : t("length.days", { count: hours / 24 });
  return [
    field("form.reason", { name: "reason", required: true, maxlength: LONGEST_TEXT }),
    choice(
      "form.for",
      "hours",
      SHELVING_HOURS.map((hours) => [hours, length(hours)]),
      4,
    ),
  ];
}

/** `afterwards` gets the alarm as the action has left it. */
function actionButton(alarm, action, fields, afterwards) {
  const submit = (values) =>
    send("POST", `api/alarms/${alarm.id}/${action}`, values, { language })
      .then(afterwards)
      .then(refresh);
  const onclick = () =>
    openDialog(alarm.title, [authorField(), fields(alarm)], `alarm.${action}`, submit);
  return h(
    "button",
    { class: action === "acknowledge" && "primary", onclick },
    t(`alarm.${action}`),
  );
}

function trailTable(entries) {
  return filledTable(TRAIL_COLUMNS, entries, (entry) => [
    when(entry.time),
    t(`action.${entry.action}`),
    entry.by ?? "Trackwatch",
    entry.reason,
  ]);
}

function logTable(alarms, afterMarking) {
  if (!alarms.length) return note(t("alarm.no_log"));
  return filledTable(LOG_COLUMNS, alarms, (alarm) => [
    when(alarm.time),
    alarmBadge(alarm),
    subjectOf(alarm) ?? UNKNOWN,
    h("a", { href: address("alarms", { id: alarm.id }) }, unprefixed(alarm), faultPart(alarm)),
    alarmStatus({ ...alarm, outcome: null }),
    alarm.outcome
      ? outcomeText(alarm)
      : !session.viewer &&
        alarm.state === "cleared" &&
        actionButton(alarm, "mark", markingFields, afterMarking),
  ]);
}

function shareCard(kinds) {
  const cells = (kind) => [
    kind.title,
    ...[...OUTCOMES, "unmarked"].map((name) => `${kind[name]}`),
    quantity(kind.true_share && 100 * kind.true_share, 0, "percent"),
  ];
  const table = filledTable(SHARE_COLUMNS, kinds, cells);
  return kinds.length > 0 && card(t("share.title"), table, note(t("share.note")));
}
