// The reports that the daemon has kept, and one of any period on demand.

import { Refusal, download, get } from "../api.js";
import { h, showOnChange } from "../dom.js";
import { choice, field, form } from "../forms.js";
import { live, onLiveEvery } from "../live.js";
import { card, filledTable, heading, note } from "../parts.js";
import { localIso, seconds, timeText } from "../time.js";
import { LANGUAGES, language, quantity, t } from "../words.js";

const QUARTERS_OFFERED = 21;
const REFRESH_S = 5;
const COLUMNS = [
  ["report.period", "name"],
  ["report.kind"],
  ["report.made"],
  ["report.files", "wide"],
];

export async function reports(_parameters, signal) {
  const kept = h("div");
  const read = async () => showOnChange(kept, await get("api/reports"), keptTable);
  await read();
  onLiveEvery(REFRESH_S, read, signal);
  return [
    heading(t("menu.reports")),
    card(t("report.new"), orderForm()),
    card(t("report.kept"), kept),
  ];
}

function orderForm() {
  const today = localIso(live.time).slice(0, 10);
  const period = choice("report.period", "quarter", [...quarters(today), ["", t("report.days")]]);
  const days = [
    field("report.first_day", { name: "first_day", type: "date", value: `${today.slice(0, 8)}01` }),
    field("report.last_day", { name: "last_day", type: "date", value: today }),
  ];
  function offerDays() {
    for (const day of days) {
      day.hidden = day.control.disabled = period.control.value !== "";
      day.control.required = true;
    }
  }
  period.addEventListener("change", offerDays);
  offerDays();
  const formats = live.post.formats.map((format) => [format, format.toUpperCase()]);
  const fields = [
    period,
    days,
    choice("report.format", "format", formats, "pdf"),
    choice("form.language", "language", Object.entries(LANGUAGES), language),
  ];
  return form(fields, "report.download", async (order) => {
    if (order.last_day < order.first_day) throw new Refusal({ code: "backward_period" });
    await download("api/report", order);
    return t("report.ready");
  });
}

/** The running quarter, then those before it. */
function quarters(today) {
  const [year, month] = today.split("-").map(Number);
  return Array.from({ length: QUARTERS_OFFERED }, (_, back) => {
    const count = 4 * year + Math.floor((month - 1) / 3) - back;
    const name = `${Math.floor(count / 4)}Q${(count % 4) + 1}`;
    return [name, back ? periodText(name) : t("report.so_far", { period: periodText(name) })];
  });
}

function periodText(label) {
  const [, year, quarter] = label.match(/^(\d+)Q(\d)$/) ?? [];
  return year ? t("report.quarter", { year, quarter }) : label.replace("_", " – ");
}

function keptTable(files) {
  if (!files.length) return note(t("report.none"));
  const periods = new Map();
  for (const file of files) periods.set(file.period, [...(periods.get(file.period) ?? []), file]);
  const link = ({ name, format, size_bytes }) => {
    const size = h("small", {}, " ", quantity(Math.ceil(size_bytes / 1000), 0, "kilobytes"));
    const href = `api/reports/${encodeURIComponent(name)}`;
    return h("span", {}, h("a", { href, download: name }, format.toUpperCase()), size);
  };
  return filledTable(COLUMNS, [...periods.values()], (group) => [
    periodText(group[0].period),
    t(`report.of_${group[0].kind}`),
    timeText(seconds(group[0].time)),
    h("div", { class: "files" }, group.map(link)),
  ]);
}
