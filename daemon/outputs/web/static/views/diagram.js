// The post's track as it is now, with the alarms that are open.

import { Diagram } from "../diagram/drawing.js";
import { legend } from "../diagram/symbols.js";
import { address, h, showOnChange } from "../dom.js";
import { live, onLive } from "../live.js";
import { alarmLink, card, heading } from "../parts.js";
import { t } from "../words.js";

const MOST_ALARMS = 6;

export async function diagram(_parameters, signal) {
  const drawn = await Diagram.load((name) => ({ href: address("circuit", { name }) }), signal);
  const alarms = h("div", { class: "buttons notices" });
  onLive(() => {
    drawn.show(live.circuits);
    showOnChange(
      alarms,
      live.alarms.filter((alarm) => !alarm.hidden),
      alarmList,
    );
  }, signal);
  return [
    heading(t("menu.diagram"), alarms, drawn.zoomButtons()),
    card(null, drawn.element, legend()),
  ];
}

function alarmList(alarms) {
  const links = alarms.slice(0, MOST_ALARMS).map((alarm) => alarmLink(alarm, alarm.title));
  const rest = alarms.length > MOST_ALARMS && h("a", { href: address("alarms") }, t("alarm.all"));
  return [links, rest];
}
