// Times, in Unix seconds, as the post's clock shows them wherever the reader is.

import { language, t } from "./words.js";

export const MINUTE = 60;
export const HOUR = 3600;
export const DAY = 86_400;
let wallClock;

export function useZone(zone) {
  const numeric = { year: "numeric", month: "numeric", day: "numeric" };
  const clock = { hour: "numeric", minute: "numeric", second: "numeric", hourCycle: "h23" };
  const format = (timeZone) => new Intl.DateTimeFormat("en", { ...numeric, ...clock, timeZone });
  try {
    wallClock = format(zone);
  } catch {
    // Browsers from before 2023 know this zone by its older spelling.
    wallClock = format(zone.replace("Kyiv", "Kiev"));
  }
}

/** How far the post's clock is ahead of UTC at that time. */
export function zoneOffset(time) {
  const whole = Math.floor(time);
  const parts = wallClock.formatToParts(whole * 1000).map(({ type, value }) => [type, +value]);
  const { year, month, day, hour, minute, second } = Object.fromEntries(parts);
  return Date.UTC(year, month - 1, day, hour, minute, second) / 1000 - whole;
}

/** The time at which the post's clock shows `wall`, given in seconds as if it were UTC. */
export const timeOfWall = (wall) => wall - zoneOffset(wall - zoneOffset(wall));

export const timeOfLocal = (text) => timeOfWall(Date.parse(`${text}Z`) / 1000);

export const seconds = (isoTime) => Date.parse(isoTime) / 1000;

/** Such as 2026-10-03T07:01:21. */
export const localIso = (time) =>
  new Date((time + zoneOffset(time)) * 1000).toISOString().slice(0, 19);

export const clockText = (time) => localIso(time).slice(11);

export function dayText(time) {
  const day = localIso(time).slice(0, 10);
  return language === "en" ? day : day.split("-").reverse().join(".");
}

export const timeText = (time) => `${dayText(time)} ${clockText(time)}`;

export function ageText(age) {
  if (age < MINUTE) return t("ago.now");
  if (age < HOUR) return t("ago.minutes", { count: Math.floor(age / MINUTE) });
  if (age < 2 * DAY) return t("ago.hours", { count: Math.floor(age / HOUR) });
  return t("ago.days", { count: Math.floor(age / DAY) });
}
