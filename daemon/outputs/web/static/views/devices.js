// The health of each measuring device, those in trouble first.

import { get } from "../api.js";
import { h, keyedList, showOnChange } from "../dom.js";
import { live, onLive } from "../live.js";
import { badge, card, heading, note, row, table } from "../parts.js";
import { UNKNOWN, language, number, quantity, t } from "../words.js";

const COLUMNS = [
  ["column.device", "name"],
  ["column.state"],
  ["column.bus", "wide"],
  ["column.rate", "figure"],
  ["column.latency", "figure"],
  ["column.polls", "figure"],
  ["column.failed", "figure"],
  ["column.skipped", "figure"],
];
// Worst first.
const MARKS = {
  offline: ["✖", "bad"],
  troubled: ["◆", "caution"],
  unknown: ["?", "muted"],
  online: ["✓", "good"],
};

export async function devices(_parameters, signal) {
  const body = h("tbody");
  const showRows = keyedList(body, (health) => health.device, deviceRow);
  let known = await get("api/devices", { language });
  const rank = (health) => Object.keys(MARKS).indexOf(conditionOf(health));
  onLive(async () => {
    if (live.link === "live") known = await get("api/devices", { language }).catch(() => known);
    showRows(known.sort((a, b) => rank(a) - rank(b)));
  }, signal);
  return [heading(t("menu.devices")), card(null, table(COLUMNS, body), note(t("device.note")))];
}

function conditionOf({ online, cause }) {
  if (online === null || live.link !== "live") return "unknown";
  if (!online) return "offline";
  return cause ? "troubled" : "online";
}

function deviceRow({ device }) {
  const element = row(COLUMNS, [device]);
  const [, state, ...figures] = element.cells;

  function update(health) {
    const { polls, failed_polls: failed, skipped_polls: skipped, latency_s: latency } = health;
    const share = (count, total) =>
      total ? `${count} (${number((100 * count) / total, 1)}\u00a0%)` : UNKNOWN;
    showOnChange(state, [conditionOf(health), health.cause_text], ([condition, cause]) => [
      badge(MARKS[condition], t(`device.${condition}`)),
      cause && h("small", { class: "cause" }, cause),
    ]);
    [
      t("device.address", { bus: health.bus, unit: health.unit, channels: health.channels }),
      quantity(health.poll_hz, health.poll_hz % 1 ? 2 : 0, "hertz"),
      quantity(conditionOf(health) === "offline" ? null : latency && 1000 * latency, 1, "millis"),
      `${polls}`,
      share(failed, polls),
      share(skipped, polls + skipped),
    ].forEach((text, at) => showOnChange(figures[at], text, () => text));
  }
  return { element, update };
}
