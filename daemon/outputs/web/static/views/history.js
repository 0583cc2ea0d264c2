// Draws a circuit's history on its plots.

import { address } from "../dom.js";
import { band, limit, line, points } from "../plot/marks.js";
import { timeText } from "../time.js";
import { quantity, t } from "../words.js";

export function drawHistory(plots, { limits, levels, passes }, stop) {
  // The middle of the last step may be still to come.
  const times = levels.start_s.map((start) => Math.min(start + levels.step_s / 2, stop));
  const [least, mean, most] = [
    levels.u_receiver_min_v,
    levels.u_receiver_v,
    levels.u_receiver_max_v,
  ];
  const reading = (values, decimals) => (at) =>
    `${timeText(levels.start_s[at])} · ${quantity(values[at], decimals, "v")}`;
  plots.level.show(
    band(t("plot.range"), times, least, most),
    line("second", t("plot.mean"), times, mean),
    line("first", t("plot.greatest"), times, most, { describe: reading(most, 3) }),
    ...receiverLimits(limits),
  );
  const generator = levels.u_generator_v;
  plots.generator.element.hidden = generator.every((volts) => volts === null);
  plots.generator.show(
    line("first", t("plot.mean"), times, generator, { describe: reading(generator, 2) }),
  );
  const bound = (key, value, decimals, unit, options) =>
    limit(`${t(key)} ${quantity(value, decimals, unit)}`, value, options);
  plots.current.show(
    passPoints(passes, passes.als_current_a, passes.als_uncertainty_a, passes.verdict, 2, "a"),
    bound("plot.norm", limits.als_min_a, 2, "a"),
    bound("plot.most", limits.als_max_a, 0, "a", { always: false }),
  );
  const zoneVerdicts = passes.zone_m.map((zone, at) =>
    judgeZone(zone, passes.zone_uncertainty_m[at] ?? 0, limits),
  );
  plots.zone.show(
    passPoints(passes, passes.zone_m, passes.zone_uncertainty_m, zoneVerdicts, 0, "m"),
    bound("plot.least", limits.zone_min_m, 0, "m"),
    bound("plot.most", limits.zone_max_m, 0, "m"),
  );
}

export function receiverLimits({ pickup_v, release_v }, { atRight = false } = {}) {
  const level = (key, volts, below) =>
    limit(`${t(key)} ${quantity(volts, 2, "v")}`, volts, { below, atRight });
  return [level("plot.pickup", pickup_v, false), level("plot.release", release_v, true)];
}

function judgeZone(zone, uncertainty, { zone_min_m, zone_max_m }) {
  if (zone === null) return "not_measured";
  if (zone + uncertainty < zone_min_m) return "low";
  if (zone - uncertainty > zone_max_m) return "high";
  return zone - uncertainty >= zone_min_m && zone + uncertainty <= zone_max_m ? "ok" : "uncertain";
}

function passPoints({ time_s: times, id }, values, uncertainties, verdicts, decimals, unit) {
  const describe = (at) =>
    `${timeText(times[at])} · ${quantity(values[at], decimals, unit, uncertainties[at])}`;
  const open = (at) => location.assign(address("pass", { id: id[at] }));
  return points({ times, values, uncertainties, verdicts, describe, open }, (v) =>
    t(`verdict.${v}`),
  );
}
