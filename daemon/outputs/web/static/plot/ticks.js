// Where an axis gets its marks, and what they say. Each function gives `[value, text]` pairs.

import {
  DAY,
  HOUR,
  MINUTE,
  clockText,
  dayText,
  localIso,
  timeOfWall,
  zoneOffset,
} from "../time.js";
import { language, number } from "../words.js";

const CLOCK_STEPS = [
  ...[1, 2, 5, 10, 15, 30].flatMap((count) => [count, count * MINUTE]),
  ...[1, 2, 3, 6, 12].map((count) => count * HOUR),
  ...[1, 2, 4, 7, 14].map((count) => count * DAY),
].sort((a, b) => a - b);

function multiples(step, least, most) {
  const first = Math.ceil(least / step);
  const length = Math.floor(most / step) - first + 1;
  return Array.from({ length }, (_, at) => (first + at) * step);
}

export function numberTicks(least, most, count) {
  const rough = (most - least) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const decimals = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  return multiples(step, least, most).map((value) => [value, number(value, decimals)]);
}

/** At round times of the post's clock, which may change within the range. */
export function timeTicks(start, stop, count) {
  const step = CLOCK_STEPS.find((each) => each >= (stop - start) / count);
  const [from, to] = [start + zoneOffset(start), stop + zoneOffset(stop)];
  if (!step) {
    const firsts = multiples(DAY, from, to).filter(
      (day) => new Date(day * 1000).getUTCDate() === 1,
    );
    const stride = Math.ceil(firsts.length / count);
    const month = (time) =>
      language === "en" ? localIso(time).slice(0, 7) : dayText(time).slice(3);
    return firsts
      .filter((_, at) => at % stride === 0)
      .map((day) => [timeOfWall(day), month(timeOfWall(day))]);
  }
  const day = new Intl.DateTimeFormat(language, {
    day: "numeric",
    month: "short",
    timeZone: "UTC",
  });
  return multiples(step, from, to).map((wall) => [
    timeOfWall(wall),
    wall % DAY
      ? clockText(timeOfWall(wall)).slice(0, step < MINUTE ? 8 : 5)
      : day.format(wall * 1000),
  ]);
}
