// One pass: its result, and its traces with the fit and the usual approach drawn over them.

import { Refusal, get } from "../api.js";
import { address, h } from "../dom.js";
import {
  badge,
  card,
  circuitLink,
  facts,
  heading,
  note,
  replayLink,
  signalName,
  verdictBadge,
} from "../parts.js";
import { band, line, moment, shading, trace } from "../plot/marks.js";
import { Plot } from "../plot/plot.js";
import { numberTicks } from "../plot/ticks.js";
import { Zoom, zoomButtons } from "../plot/zoom.js";
import { seconds, timeText } from "../time.js";
import { UNKNOWN, number, quantity, t } from "../words.js";
import { receiverLimits } from "./history.js";

const APPROACH_S = 8;
const RELAY_SETTLES_S = 0.1;
const WITNESS_MARKS = { agrees: ["✓", "good"], disagrees: ["✖", "bad"], none: ["?", "muted"] };

/** By its `id`, or the latest of a `circuit`. */
export async function pass({ id, circuit }, signal) {
  id ??= (await get("api/passes", { circuit, limit: 1 }))[0]?.id;
  if (!id) throw new Refusal({ code: "no_pass" });
  const path = `api/passes/${encodeURIComponent(id)}`;
  const [result, usual] = await Promise.all([get(path), get(`${path}/usual`)]);
  if (!signal.aborted) history.replaceState(null, "", address("pass", { id }));
  const plots = result.traces.u_receiver && traces(result, usual, signal);
  return [
    heading(
      [circuitLink(result.circuit), ` · ${timeText(seconds(result.time))}`],
      replayLink(result),
    ),
    h(
      "div",
      { class: "beside" },
      card(null, outcome(result), witness(result), details(result)),
      card(null, plots || note(t("pass.no_traces"))),
    ),
  ];
}

function outcome(result) {
  const current = quantity(result.als_current_a, 2, "a", result.als_uncertainty_a);
  const norm = t("pass.norm", { norm: quantity(result.norm_a, 2, "a") });
  const wet = quantity(result.als_wet_a, 2, "a", result.als_wet_uncertainty_a);
  return h(
    "div",
    { class: "outcome" },
    h("h2", {}, t("column.current")),
    h("p", { class: "large" }, current),
    verdictBadge(result.verdict),
    note(result.reason ? t(`reason.${result.reason}`) : norm),
    result.als_wet_a !== null && h("p", {}, t("pass.wet", { current: wet })),
    result.measured_from && note(t("pass.from", { signals: signalNames(result.measured_from) })),
  );
}

/** `list` is as the API gives it, such as "u_code_reverse,u_receiver_2". */
function signalNames(list) {
  const names = list.split(",").map((signal) => signalName(signal.trim().replace("_reverse", "")));
  return names.join(", ");
}

function witness(result) {
  if (!result.witness) return null;
  const { witness: word, witnessed_by: signals, bond_place: place, bond_at_m: at } = result;
  const ohm = quantity(result.bond_ohm, 2, "ohm", result.bond_uncertainty_ohm);
  const where = place === "rails" && at === null ? "unknown" : place;
  return h(
    "div",
    { class: "outcome witness" },
    badge(WITNESS_MARKS[word], t(`check.${word}`)),
    place && h("p", {}, t(`check.bond_${where}`, { place: quantity(at, 0, "m") })),
    place && result.bond_ohm !== null && h("p", {}, t("check.ohm", { ohm })),
    result.bond_not_excluded && h("p", {}, t("check.bond_not_excluded")),
    word === "none" && note(t("check.none_advice")),
    signals && note(t("check.by", { signals: signalNames(signals) })),
  );
}

function details(result) {
  const code = result.code ? t(`code.${result.code}`) : UNKNOWN;
  const transmitter = result.transmitter?.replace(/^(kptsh|bkpt)/, (make) => t(`fact.${make}`));
  const factor = result.calibration_factor;
  return facts([
    ["column.zone", quantity(result.zone_m, 0, "m", result.zone_uncertainty_m)],
    ["column.speed", quantity(result.speed_kmh, 0, "kmh")],
    ["column.code", [code, transmitter].filter(Boolean).join(", ")],
    ["fact.first_gap", quantity(result.first_gap_s, 2, "s", result.timing_resolution_s)],
    ["fact.u_bm", quantity(result.u_bm_v, 3, "v")],
    ["fact.k_per", quantity(result.k_per, 3, "a_per_v")],
    ["fact.shunt", quantity(result.shunt_ohm, 3, "ohm", result.shunt_uncertainty_ohm)],
    ["fact.ballast", ballast(result)],
    ["column.direction", t(`direction.${result.direction}`)],
    ["menu.calibration", factor ? `×\u00a0${number(factor, 3)}` : UNKNOWN],
    ["fact.method", t(`method.${result.method}`)],
  ]);
}

/** Dry track hardly shows its ballast, so the range says more than the figure. */
function ballast({ ballast_ohm_km, ballast_least_ohm_km: least, ballast_greatest_ohm_km: most }) {
  if (least === null) return quantity(ballast_ohm_km, 1, "ohm_km");
  if (most === null) return `≥\u00a0${quantity(least, 1, "ohm_km")}`;
  return `${number(least, 1)}…${quantity(most, 1, "ohm_km")}`;
}

function traces({ traces, fitted, limits, direction }, usual, signal) {
  const times = traces.u_receiver.time_s;
  const [first, last] = [Math.min(times[0] ?? -1, -1), Math.max(times.at(-1) ?? 1, 1)];
  const zoom = new Zoom({
    home: () => [Math.max(first, -APPROACH_S), last],
    bounds: () => [first, last],
    narrowest: 0.2,
  });
  /** The plot of one signal, if it is wired. `layersOf` gets the signal's trace. */
  function plot(name, title, height, layersOf) {
    if (!traces[name]) return null;
    const made = new Plot({ title, height, zoom, ticks: numberTicks, signal });
    const model = fitted[name];
    const fit = model && line("fit", t("plot.fit"), model.time_s, model.values);
    made.show(moment(0), ...layersOf(traces[name]), fit);
    return made.element;
  }
  const end = direction === "reverse" ? "_reverse" : "";
  const relay = traces[`code_relay${end}`];
  const relayUp = () => relay && shading(t("plot.relay"), relay.time_s, relay.values);
  const receiver = (readings) => [...receiverLimits(limits, { atRight: true }), curve(readings)];
  const branch = (at) =>
    plot(`u_receiver_${at + 1}`, t("plot.branch", { number: at + 1 }), 150, receiver);
  return [
    h("div", { class: "toolbar" }, zoomButtons(zoom), note(t("pass.axis"))),
    plot("u_receiver", t("plot.level"), 230, (readings) => [
      ...usualLayers(usual),
      ...receiver(readings),
    ]),
    note(usualText(usual)),
    [1, 2, 3].map(branch),
    plot(`u_bm${end}`, t("plot.u_bm"), 190, (readings) => [
      relayUp(),
      ...uBmCurves(readings, relay),
    ]),
    plot(`u_code${end}`, t("plot.u_code"), 150, (readings) => [relayUp(), curve(readings)]),
    plot(`i_code${end}`, t("plot.i_code"), 150, (readings) => [
      relayUp(),
      curve(readings, { unit: "a" }),
    ]),
    note(t("zoom.hint")),
  ];
}

function usualLayers(usual) {
  if (!usual) return [];
  return [
    band(t("plot.usual_range"), usual.time_s, usual.low_v, usual.high_v),
    line("second", t("plot.usual"), usual.time_s, usual.median_v),
  ];
}

function usualText(usual) {
  if (!usual) return t("pass.no_usual");
  return t(usual.at_same_speed ? "pass.usual_same_speed" : "pass.usual", usual);
}

/** Until the relay picks, U_BM carries the previous section's code, tens of times taller. */
function uBmCurves(uBm, relay) {
  const picked = relay?.time_s.find((time, at) => time > -1 && relay.values[at] > 0.5);
  if (picked === undefined) return [curve(uBm)];
  const cut = uBm.time_s.filter((time) => time < picked + RELAY_SETTLES_S).length;
  const part = (...ends) => ({
    time_s: uBm.time_s.slice(...ends),
    values: uBm.values.slice(...ends),
  });
  return [
    curve(part(0, cut + 1), { style: "foreign", key: "plot.previous_code" }),
    curve(part(cut)),
  ];
}

function curve({ time_s: times, values }, options = {}) {
  const { style = "first", key = "plot.measured", unit = "v" } = options;
  const describe = (at) => `${quantity(times[at], 2, "s")} · ${quantity(values[at], 3, unit)}`;
  return trace(style, t(key), times, values, { isScaled: style === "first", describe });
}
