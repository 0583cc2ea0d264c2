// Starts the page, and shows the view that the address names.

import { get } from "./api.js";
import { h, show } from "./dom.js";
import { session } from "./forms.js";
import { frame, markMenu } from "./frame.js";
import { keepLive, live, onLive, refresh } from "./live.js";
import { recall, remember } from "./preferences.js";
import { failure, note } from "./parts.js";
import { soundNewAlarms } from "./sound.js";
import { alarms } from "./views/alarms.js";
import { calibration } from "./views/calibration.js";
import { circuit } from "./views/circuit.js";
import { devices } from "./views/devices.js";
import { diagram } from "./views/diagram.js";
import { overview } from "./views/overview.js";
import { pass } from "./views/pass.js";
import { replay } from "./views/replay.js";
import { reports } from "./views/reports.js";
import { signIn } from "./views/sign_in.js";
import { loadWords, t } from "./words.js";

// A view takes the address's parameters, and a signal that is aborted when the reader leaves it.
const VIEWS = { diagram, overview, replay, circuit, pass, alarms, devices, reports, calibration };
const HOME = matchMedia("(max-width: 760px)").matches ? "overview" : "diagram";

const main = h("main", { tabindex: -1 });
let [framing, viewing] = [new AbortController(), new AbortController()];

async function showView() {
  viewing.abort();
  const { signal } = (viewing = new AbortController());
  if (!live.post) return;
  const [, wanted, query] = location.hash.match(/^#\/(\w*)\??(.*)/) ?? [];
  const name = Object.hasOwn(VIEWS, wanted) ? wanted : HOME;
  markMenu(name);
  if (!main.hasChildNodes()) show(main, note(t("form.working")));
  let content;
  try {
    content = await VIEWS[name](Object.fromEntries(new URLSearchParams(query)), signal);
  } catch (error) {
    content = failure(error);
  }
  if (!signal.aborted) show(main, content);
}

function showFrame() {
  framing.abort();
  framing = new AbortController();
  show(document.body, frame(main, changeLanguage, framing.signal));
}

async function changeLanguage(language) {
  await loadWords(language);
  remember("language", language);
  await refresh();
  showFrame();
  await showView();
  document.getElementById("language").focus();
}

async function start() {
  await loadWords(recall("language"));
  Object.assign(session, await get("api/session"));
  if (session.required && !session.user) await signIn();
  await keepLive();
  showFrame();
  soundNewAlarms();
  let [shownPost, isAsking] = [null, false];
  onLive(async () => {
    if (live.post !== shownPost) {
      // A reloaded site file may have other track. Other views stay, and keep what was typed.
      if (!shownPost || main.querySelector(".diagram")) showView();
      shownPost = live.post;
    }
    if (live.link === "signed_out" && !isAsking) {
      isAsking = true;
      await signIn();
      await refresh();
      isAsking = false;
    }
  });
  addEventListener("hashchange", async () => {
    await showView();
    scrollTo(0, 0);
    main.querySelector("h1")?.focus({ preventScroll: true });
  });
  // Browsers slow the timers of a hidden tab to once a minute.
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
}

start();
