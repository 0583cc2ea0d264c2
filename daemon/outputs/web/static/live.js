// The post as it is now, read once a second. A stale reading is shown as unknown.

import { get } from "./api.js";
import { useZone } from "./time.js";
import { language } from "./words.js";

const PERIOD_MS = 1000;
const TIMEOUT_MS = 4000;
const STATES = ["unknown", "free", "occupied"];
const CODED = ["unknown", "none", "forward", "reverse", "both"];
export const SEVERITIES = ["low", "medium", "high", "critical"];

/** `link` is live, stalled (the daemon answers but reads nothing), lost or signed_out. */
export const live = { link: "lost", post: null, time: null, circuits: [], alarms: [] };

const changes = new EventTarget();
let feed = null;
let alarmsRead = null;

/** Calls `listener` now and after every reading, until `signal` is aborted. */
export function onLive(listener, signal) {
  changes.addEventListener("change", listener, { signal });
  listener();
}

/** Calls `read` every so many seconds, and when the alarms change. */
export function onLiveEvery(periodS, read, signal) {
  let [readAt, alarms] = [live.time, live.alarms];
  onLive(() => {
    if (alarms === live.alarms && Math.abs(live.time - readAt) < periodS) return;
    [readAt, alarms] = [live.time, live.alarms];
    // The frame already says when the connection is lost.
    read().catch(() => null);
  }, signal);
}

export async function keepLive() {
  await refresh();
  setTimeout(keepLive, PERIOD_MS);
}

export async function refresh() {
  try {
    await read();
  } catch (error) {
    live.link = error.code === "sign_in" ? "signed_out" : "lost";
  }
  if (feed) live.circuits = circuits();
  changes.dispatchEvent(new Event("change"));
}

async function read() {
  const fresh = await get("page/live", {}, TIMEOUT_MS);
  const post = fresh.revision === live.post?.revision ? live.post : await get("page/post");
  if (fresh.revision !== post.revision) return read();
  // A page that is left open must not outlive an upgrade.
  if (live.post && post.version !== live.post.version) location.reload();
  if (post !== live.post) useZone(post.timezone);
  const wanted = `${fresh.alarms_revision} ${language}`;
  if (wanted !== alarmsRead) {
    live.alarms = (await get("page/alarms", { language }, TIMEOUT_MS)).sort(byUrgency);
    alarmsRead = wanted;
  }
  feed = fresh;
  const link = fresh.stalled ? "stalled" : "live";
  Object.assign(live, { post, link, time: fresh.time_s, devicesOffline: fresh.devices_offline });
}

function circuits() {
  const alarms = new Map();
  for (const alarm of live.alarms) {
    alarms.set(alarm.circuit, [...(alarms.get(alarm.circuit) ?? []), alarm]);
  }
  const isLive = live.link === "live";
  return live.post.circuits.map((design, at) => ({
    ...design,
    state: isLive ? STATES[feed.state[at]] : "unknown",
    coded: isLive ? CODED[feed.coded[at]] : "unknown",
    // The main route's receiver, and then that of each branch.
    volts: [feed.u_receiver_v, ...feed.branches_v.slice(0, design.branch_count)].map((column) =>
      isLive ? column[at] : null,
    ),
    lastPass: feed.last_pass[at] && lastPass(...feed.last_pass[at]),
    alarms: alarms.get(design.name) ?? [],
  }));
}

export function lastPass(time, verdict, currentCa, uncertaintyCa, zone) {
  const amperes = (centiamperes) => (centiamperes === null ? null : centiamperes / 100);
  return { time, verdict, current: amperes(currentCa), uncertainty: amperes(uncertaintyCa), zone };
}

/** Shelved, expected during maintenance, or explained by another alarm. */
export const isSilenced = (alarm) => alarm.shelved || alarm.hidden || Boolean(alarm.maintenance);

export const isNew = (alarm) => !alarm.acknowledged && !isSilenced(alarm);

/** 0 for a silenced alarm. Severity counts first, then whether anybody has seen it. */
export function urgency(alarm) {
  return isSilenced(alarm) ? 0 : 1 + 2 * SEVERITIES.indexOf(alarm.severity) + isNew(alarm);
}

const byUrgency = (a, b) => urgency(b) - urgency(a) || b.time.localeCompare(a.time);
