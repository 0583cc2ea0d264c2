// The frame around every view: the post's name, the menu, and whether the data are live.

import { send } from "./api.js";
import { address, h, showOnChange } from "./dom.js";
import { session } from "./forms.js";
import { isNew, live, onLive } from "./live.js";
import { badge } from "./parts.js";
import { soundButton } from "./sound.js";
import { clockText, timeText } from "./time.js";
import { LANGUAGES, language, t } from "./words.js";

const MENU = ["diagram", "overview", "replay", "alarms", "devices", "reports", "calibration"];

export function frame(main, changeLanguage, signal) {
  const [name, link, user] = [h("span", { class: "post" }), h("span"), h("span")];
  const [warning, simulated] = [h("div", { role: "alert" }), h("div")];
  const counts = { alarms: h("span"), devices: h("span") };
  const links = MENU.map((view) =>
    h("a", { href: address(view), "data-view": view }, t(`menu.${view}`), counts[view]),
  );
  const logo = h("img", { src: "static/icon.svg", alt: "Trackwatch", width: 26, height: 26 });
  const header = h(
    "header",
    {},
    h("div", { class: "brand" }, logo, name),
    h("nav", {}, links),
    h("div", { class: "tools" }, link, soundButton(signal), languageChoice(changeLanguage), user),
  );

  onLive(() => {
    const newAlarms = live.alarms.filter(isNew).length;
    const title = [live.link !== "live" && t(`link.${live.link}`), live.post?.name, "Trackwatch"];
    document.title = (newAlarms ? `(${newAlarms}) ` : "") + title.filter(Boolean).join(" · ");
    document.body.dataset.link = live.link;
    showOnChange(name, live.post?.name ?? "Trackwatch", (text) => text);
    showOnChange(link, [live.link, live.time], linkBadge);
    showOnChange(user, session, signOutButton);
    showOnChange(warning, live.link, linkWarning);
    showOnChange(simulated, live.post?.simulated ?? false, simulatedNotice);
    showOnChange(counts.alarms, newAlarms, count);
    showOnChange(counts.devices, live.devicesOffline ?? 0, count);
  }, signal);

  const skip = h("button", { class: "skip", onclick: () => main.focus() }, t("menu.skip"));
  return [skip, h("div", { class: "top" }, header, warning), simulated, main];
}

export function markMenu(view) {
  for (const link of document.querySelectorAll("nav a")) {
    link.setAttribute("aria-current", link.dataset.view === view ? "page" : "false");
  }
}

const count = (number) => number > 0 && h("span", { class: "count" }, `${number}`);
const simulatedNotice = (shown) => shown && h("p", { class: "simulated" }, t("simulated"));

function linkBadge([link, time]) {
  if (link === "live") return badge(["●", "good"], `${t("link.live")} ${clockText(time)}`);
  return link !== "signed_out" && badge(["✖", "bad"], t(`link.${link}`));
}

function linkWarning(link) {
  if (link === "live" || link === "signed_out") return null;
  const since = link === "lost" && live.time && t("link.since", { time: timeText(live.time) });
  const title = h("strong", {}, t(`link.${link}`), ". ");
  return h("p", { class: "warning" }, title, since, " ", t(`link.${link}_advice`));
}

function languageChoice(change) {
  const option = ([code, text]) =>
    h("option", { value: code, lang: code, selected: code === language }, text);
  const onchange = (event) => change(event.target.value);
  const attributes = { id: "language", "aria-label": t("form.language"), onchange };
  return h("select", attributes, Object.entries(LANGUAGES).map(option));
}

function signOutButton({ user, viewer }) {
  const onclick = () => send("DELETE", "api/session").finally(() => location.reload());
  return (
    user &&
    h("button", { onclick, title: viewer && t("error.viewer") }, t("sign.out", { name: user }))
  );
}
