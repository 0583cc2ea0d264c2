// Pieces that the views share. Every colour comes with a word and a shape.

import { getPage } from "./api.js";
import { address, h, show, showOnChange } from "./dom.js";
import { isSilenced } from "./live.js";
import { seconds } from "./time.js";
import { explain, has, t } from "./words.js";

const STATE_MARKS = {
  free: ["○", "plain"],
  occupied: ["●", "info"],
  unknown: ["?", "muted"],
};
export const VERDICT_MARKS = {
  ok: ["✓", "good"],
  low: ["▼", "bad"],
  high: ["▲", "bad"],
  uncertain: ["≈", "caution"],
  not_measured: ["–", "muted"],
};
export const SEVERITY_MARKS = {
  low: ["◇", "info"],
  medium: ["◆", "caution"],
  high: ["■", "bad"],
  critical: ["✖", "worst"],
};
const ROWS_A_PAGE = 20;

export function badge([mark, tone], text) {
  const shape = h("span", { "aria-hidden": "true" }, mark);
  return h("span", { class: `badge ${tone}` }, shape, h("span", {}, text));
}

export const stateBadge = (state) => badge(STATE_MARKS[state], t(`state.${state}`));
export const verdictBadge = (verdict) => badge(VERDICT_MARKS[verdict], t(`verdict.${verdict}`));

export function alarmBadge(alarm, text = t(`grade.${alarm.severity}`)) {
  const [mark, tone] = SEVERITY_MARKS[alarm.severity];
  return badge([mark, isSilenced(alarm) || alarm.state === "cleared" ? "muted" : tone], text);
}

/** An alarm's status in words: whether it is over, and what people have done about it. */
export function alarmStatus(alarm) {
  const facts = ["acknowledged", "shelved", "hidden", "maintenance"].filter((fact) => alarm[fact]);
  if (alarm.outcome) facts.push(`marked_${alarm.outcome}`);
  if (!alarm.active) facts.unshift(alarm.state === "cleared" ? "cleared" : "latched");
  return (facts.length ? facts : ["new"]).map((fact) => t(`status.${fact}`)).join(", ");
}

/** An alarm's title or message, for a place that already names its circuit or device. */
export function unprefixed(alarm, text = alarm.title) {
  const prefix = `${alarm.circuit ?? alarm.device}: `;
  return text.startsWith(prefix) ? text.slice(prefix.length) : text;
}

/** A signal in words, such as "u_code_reverse" or "u_receiver_2". */
export function signalName(signal) {
  const [, name, number, reverse] = signal.match(/^(.*?)(?:_(\d)|_(reverse))?$/);
  const words = has(`input.${name}`) ? t(`input.${name}`) : name;
  return [words, number, reverse && `(${t("fault.reverse")})`].filter(Boolean).join(" ");
}

/** The direction or signal of a fault. Forward is the usual direction, and is left out. */
export function faultPart({ direction, signal }) {
  const parts = [direction === "reverse" && t("fault.reverse"), signal && signalName(signal)];
  return parts.filter(Boolean).map((part) => `, ${part}`);
}

export function alarmLink(alarm, text = null, parameters = { circuit: alarm.circuit }) {
  text ??= alarm.circuit ? unprefixed(alarm) : alarm.title;
  const status = h("small", {}, `·\u00a0${alarmStatus(alarm)}`);
  const href = address("alarms", parameters);
  return h(
    "a",
    { class: "alarm-link", href },
    alarmBadge(alarm, [text, faultPart(alarm), " ", status]),
  );
}

export const circuitLink = (name) => h("a", { href: address("circuit", { name }) }, name);

/** A link to the replay of the moment of a pass or an alarm. */
export const replayLink = ({ time, circuit }) =>
  h("a", { href: address("replay", { at: seconds(time), circuit }) }, t("replay.this"));

export function heading(title, ...aside) {
  return h("div", { class: "heading" }, h("h1", { tabindex: -1 }, title), aside);
}

export const card = (title, ...content) =>
  h("section", { class: "card" }, title && h("h2", {}, title), content);

export const note = (text) => h("p", { class: "note" }, text);
export const failure = (error) => h("p", { class: "failure", role: "alert" }, explain(error));

export function facts(pairs) {
  const fact = ([key, value, fields]) =>
    h("div", {}, h("dt", {}, t(key, fields)), h("dd", {}, value));
  return h("dl", { class: "facts" }, pairs.map(fact));
}

/** `columns` are `[phrase, class]`. On a phone a row becomes a card, labelled cell by cell. */
export function table(columns, body, className = "") {
  const head = columns.map(([key, kind]) => h("th", { scope: "col", class: kind }, t(key)));
  return h("table", { class: className }, h("thead", {}, h("tr", {}, head)), body);
}

export function row(columns, contents = []) {
  const cell = ([key, kind], at) =>
    at === 0
      ? h("th", { scope: "row", class: kind }, contents[at])
      : h("td", { "data-label": t(key), class: kind }, contents[at]);
  return h("tr", {}, columns.map(cell));
}

export function filledTable(columns, items, cellsOf) {
  return table(
    columns,
    h(
      "tbody",
      {},
      items.map((item) => row(columns, cellsOf(item))),
    ),
  );
}

/** One of the API's lists, with a button for more. `load` keeps as many as were being shown. */
export function pagedList(path, build) {
  const list = h("div");
  const problem = h("div");
  const more = h("button", { hidden: true, onclick: () => read(pages + 1) }, t("more"));
  let [query, pages, turn] = [{}, 1, 0];

  async function read(wanted) {
    const mine = ++turn;
    const items = [];
    let hasMore = true;
    try {
      for (let page = 0; page < wanted && hasMore; page++) {
        const next = await getPage(path, { ...query, limit: ROWS_A_PAGE, after: items.at(-1)?.id });
        items.push(...next.items);
        hasMore = next.hasMore;
      }
    } catch (error) {
      return show(problem, failure(error));
    }
    if (mine !== turn) return;
    pages = wanted;
    more.hidden = !hasMore;
    show(problem);
    showOnChange(list, items, build);
  }

  function load(newQuery) {
    query = newQuery;
    return read(pages);
  }
  return { element: h("div", { class: "paged" }, list, problem, more), load };
}
