// Ten minutes of the post's past, from which any moment in them can be shown.

import { get } from "./api.js";
import { lastPass, live } from "./live.js";
import { MINUTE, seconds } from "./time.js";
import { language } from "./words.js";

const HALF_SPAN_S = 5 * MINUTE;
// States reach the store every ten seconds, so the latest ones cannot be replayed yet.
const STORED_AFTER_S = 12;
const MOST_ALARMS = 1000;

export const latestStored = () => Math.floor(live.time - STORED_AFTER_S);

export class Past {
  static async around(time) {
    const from = Math.floor(time) - HALF_SPAN_S;
    const latest = latestStored();
    const to = Math.min(from + 2 * HALF_SPAN_S, time <= latest ? latest + 0.001 : Infinity);
    const [states, passes, alarms] = await Promise.all([
      get("api/states", { from, to }),
      get("page/passes", { from, to }),
      get("api/alarms", { from, to, language, limit: MOST_ALARMS }),
    ]);
    return new Past([from, to], states, passes, alarms);
  }

  constructor(range, states, passes, alarms) {
    Object.assign(this, { range, states, passes, alarms });
    this.changes = states.changes.map((change) => ({ ...change, time: seconds(change.time) }));
  }

  holds(time) {
    return time >= this.range[0] && time < this.range[1];
  }

  /** The time of the nearest change after (+1) or before (-1), even beyond these minutes. */
  changeFrom(time, way) {
    const times = this.changes.map((change) => change.time);
    const near =
      way > 0 ? times.find((each) => each > time) : times.findLast((each) => each < time);
    const far = way > 0 ? this.states.next_change : this.states.previous_change;
    return near ?? (far && seconds(far));
  }

  changesUntil(time) {
    return this.changes.filter((change) => change.time <= time);
  }

  /** The circuits as live.js would have described them at that time. */
  circuitsAt(time) {
    const latest = [...this.states.circuits, ...this.changesUntil(time)];
    const alarms = this.alarmsAt(time);
    return [...new Map(latest.map((each) => [each.circuit, each])).values()].map(
      ({ circuit: name, state, coded }) => {
        const pass = this.passes[name]?.findLast(([passTime]) => passTime <= time);
        const own = alarms.filter((alarm) => alarm.circuit === name);
        return { name, state, coded, lastPass: pass && lastPass(...pass), alarms: own };
      },
    );
  }

  /** The alarms that were open at that time, and whether each had been acknowledged by then. */
  alarmsAt(time) {
    const had = (isoTime) => isoTime !== null && seconds(isoTime) <= time;
    return this.alarms
      .filter((alarm) => had(alarm.time) && !had(alarm.closed_time))
      .map((alarm) => ({
        ...alarm,
        state: "raised",
        active: !had(alarm.cleared_time),
        acknowledged: had(alarm.acknowledged_time),
        shelved: false,
        outcome: null,
      }));
  }

  /** The `[start, stop]` of each time that a circuit spent in one state. */
  timesIn(state, name) {
    const isOwn = (each) => each.circuit === name;
    const first = { ...this.states.circuits.find(isOwn), time: this.range[0] };
    const own = [first, ...this.changes.filter(isOwn)];
    return own
      .map((each, at) => each.state === state && [each.time, own[at + 1]?.time ?? this.range[1]])
      .filter(Boolean);
  }
}
