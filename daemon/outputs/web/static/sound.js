// The sound for a new high or critical alarm, and the button that switches it off.

import { h, show, svg } from "./dom.js";
import { isNew, live, onLive } from "./live.js";
import { recall, remember } from "./preferences.js";
import { t } from "./words.js";

// The pitch of each beep, in Hz.
const BEEPS = { high: [880, 660, 880], critical: [1175, 880, 1175, 880, 1175, 880] };
const [BEEP_S, PAUSE_S, VOLUME] = [0.2, 0.06, 0.25];
const SPEAKER = "M2 6.5h3l4-3.5v12l-4-3.5h-3z";
const [WAVES, CROSS] = ["M12 6a4 4 0 0 1 0 6M14 3.5a7.5 7.5 0 0 1 0 11", "M12 6.5l5 5m0-5l-5 5"];

let isOn = recall("sound") !== "off";
let audio = null;
let busyUntil = 0;

/** Each alarm sounds once. Those that are already open when the page opens do not. */
export function soundNewAlarms() {
  let known = null;
  onLive(() => {
    if (!live.post) return;
    const loud = live.alarms.filter((alarm) => alarm.severity in BEEPS && isNew(alarm));
    const worst = known && loud.find((alarm) => !known.has(alarm.key));
    known ??= new Set();
    for (const alarm of loud) known.add(alarm.key);
    if (worst && isOn) beep(BEEPS[worst.severity]);
  });
  // Browsers hold sound back until the reader has touched the page.
  for (const type of ["click", "keydown"]) addEventListener(type, () => audio?.resume());
}

function beep(pitches) {
  audio ??= new AudioContext();
  // Beeps that the browser holds back must not pile up.
  if (busyUntil > audio.currentTime && audio.state !== "running") return;
  for (const frequency of pitches) {
    const start = Math.max(audio.currentTime, busyUntil);
    const tone = new OscillatorNode(audio, { frequency, type: "triangle" });
    const volume = new GainNode(audio, { gain: VOLUME });
    volume.gain.setTargetAtTime(0, start + BEEP_S - 0.04, 0.01);
    tone.connect(volume).connect(audio.destination);
    tone.start(start);
    tone.stop(start + BEEP_S);
    busyUntil = start + BEEP_S + PAUSE_S;
  }
}

export function soundButton(signal) {
  const button = h("button", {
    class: "sound",
    role: "switch",
    "aria-label": t("sound.label"),
    onclick,
  });
  const icon = svg("svg", { width: 18, height: 18, "aria-hidden": "true" });
  const hint = h("span", {}, t("sound.allow"));

  function onclick() {
    // The first click on a button that asks for one only allows the sound.
    if (hint.hidden) isOn = !isOn;
    remember("sound", isOn ? "on" : "off");
    if (isOn) beep(BEEPS.high.slice(0, 1));
    update();
  }

  function update() {
    const isAllowed =
      audio?.state === "running" || (navigator.userActivation?.hasBeenActive ?? true);
    hint.hidden = !isOn || isAllowed;
    button.title = t(isOn ? "sound.on" : "sound.off");
    button.setAttribute("aria-checked", isOn);
    icon.firstChild.setAttribute("d", SPEAKER + (isOn ? WAVES : CROSS));
  }
  show(button, show(icon, svg("path")), hint);
  onLive(update, signal);
  return button;
}
