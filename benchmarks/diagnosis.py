"""How often the diagnosis names simulated faults, how often it is wrong, and what it costs.

make benchmark NAME=diagnosis ARGS="[levels] [passes] [healthy] [trends] [speed]"
"""

import argparse
import time
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from trackwatch.daemon.processing.pipeline.analyser import Analyser
from trackwatch.daemon.processing.pipeline.pipeline import Pipeline
from trackwatch.daemon.processing.pipeline.replay import replay
from trackwatch.daemon.simulator import cases
from trackwatch.daemon.simulator.export import EPOCH_S, blocks, line_blocks
from trackwatch.daemon.simulator.faults import USUAL, Cause, Fault
from trackwatch.daemon.simulator.layout import lay_out
from trackwatch.daemon.simulator.network import LEAKAGE_STEP_M
from trackwatch.daemon.simulator.random_lines import random_line
from trackwatch.daemon.simulator.simulation import FORWARD_SIGNALS, LineSimulation, Simulation
from trackwatch.daemon.simulator.trains import Motion
from trackwatch.daemon.simulator.weather import Weather
from trackwatch.models.circuit import Track, receiver_v
from trackwatch.models.diagnosis.diagnosis import Diagnosis
from trackwatch.models.diagnosis.finding import FaultStates, Finding
from trackwatch.models.diagnosis.trend import find_trends
from trackwatch.models.neighbours import with_neighbour_ends
from trackwatch.models.setup import CODE_SIGNALS, RECEIVER_SIGNALS, Signal, Triggers
from trackwatch.models.watch.design import least_level_v
from trackwatch.models.watch.watch import Watch

DAY_S = 86_400.0
# The range of each fault's size, in the units of `USUAL`; two ranges for either way.
LEVEL_FAULTS = {
    Cause.BROKEN_RAIL: [],
    Cause.BROKEN_CABLE: [],
    Cause.LEVEL_LOW: [(1.0, 1.1)],
    Cause.LEVEL_HIGH: [(1.5, 2)],
    Cause.BALLAST_LOW: [(0.3, 0.6)],
    Cause.BOND_STEP: [(0.7, 0.88)],
    Cause.BOND_FLICKER: [(0.6, 0.88)],
    Cause.GENERATOR_DRIFT: [(0.7, 0.85), (1.15, 1.3)],
    Cause.CHANNEL_MISSING: [],
    Cause.CHANNEL_STUCK: [],
}
PASS_FAULTS = {
    Cause.ALS_LOW: [(0.4, 0.75)],
    Cause.ALS_HIGH: [(1.3, 1.6)],
    Cause.CODE_ABSENT: [],
    Cause.CODE_TIMING: [(0.22, 0.32), (0.06, 0.08)],
    Cause.ZONE_LONG: [],
    Cause.ZONE_SHORT: [(0.3, 0.7)],
    Cause.POOR_SHUNT: [(1.04, 1.15)],
    Cause.SHUNT_LOST: [(0.3, 4)],
}
POLLS_HZ = (0.1, 0.5, 1, 2, 10)
SLOW_SIGNALS = (Signal.U_GENERATOR, *RECEIVER_SIGNALS, *(r for _, r in CODE_SIGNALS.values()))
CODE_CHANNELS = tuple(signal for signal in Signal if signal not in SLOW_SIGNALS)
# Lines are judged side by side, since a tick costs little more for many circuits than for one.
SIDE_BY_SIDE = 25


class FastOnly(Analyser):
    """Fits only the passes that were read fast enough to show their code."""

    def submit(self, setup, entry):
        if any(entry.traces[s].time_s.size for s in CODE_CHANNELS if s in entry.traces):
            super().submit(setup, entry)


def alarms(setups, recordings, analyser):
    """The findings that would raise an alarm."""
    states, raised = FaultStates(), []
    for batch in replay(Pipeline(with_neighbour_ends(setups), 10, analyser), recordings):
        findings = (output for output in batch if isinstance(output, Finding))
        raised += [finding for finding in findings if states.note(finding) and finding.present]
    return raised


def healthy_line(seed):
    """Half of the lines are jointless, a quarter jointed, and a quarter jointed and branched."""
    options = {"jointless": seed % 4 < 2, "branches": 2 * (seed % 4 == 3)}
    return random_line(
        seed, (50, 25)[seed // 4 % 2], current_a=(2.6, 4), prefix=f"{seed}/", **options
    )


def sized(fault, ranges, rng):
    return replace(fault, size=rng.uniform(*ranges[rng.integers(len(ranges))])) if ranges else fault


def wettest(scene):
    """The circuit whose mean ballast is the weather's. The others' is better, maybe in the norm."""

    def leakage(placed):
        steps = (np.arange(placed.start_m, placed.stop_m) // LEAKAGE_STEP_M).astype(int)
        return np.take(scene.leakage, steps, mode="wrap").mean()

    return max(lay_out(scene.sections), key=leakage).section.setup.name


def level_case(seed, cause):
    """A line with a train about every five minutes. The fault begins at any moment between two."""
    rng, line = np.random.default_rng([seed, 9]), healthy_line(seed)
    scene = line.with_traffic(6 + round(USUAL[cause].ramp_s / 300), pause_s=rng.uniform(60, 240))
    start_s = rng.uniform(*(train.motion.anchor_s for train in scene.trains[:2]))
    fault = sized(Fault(cause, start_s, place=rng.uniform(0.2, 0.8)), LEVEL_FAULTS[cause], rng)
    receivers = RECEIVER_SIGNALS[: 1 + len(scene.sections[0].circuit.branches)]
    if cause in (Cause.CHANNEL_MISSING, Cause.CHANNEL_STUCK):
        fault = replace(fault, signal=Signal(rng.choice([Signal.U_GENERATOR, *receivers])))
    elif cause in (Cause.BROKEN_CABLE, Cause.LEVEL_LOW):
        fault = replace(fault, signal=Signal(rng.choice(receivers)))
    scene = replace(scene, weather=Weather.steady(float(np.exp(rng.uniform(1, 3.7)))))
    name = wettest(scene) if cause is Cause.BALLAST_LOW else str(rng.choice(line.names))
    for flooded in line.names if cause is Cause.BALLAST_LOW else [name]:
        scene = scene.with_fault(flooded, fault)
    return scene, name, fault, rng.choice(POLLS_HZ)


def levels(options):
    outcomes = []
    for number, cause in enumerate(LEVEL_FAULTS):
        if options.only and cause not in options.only:
            continue
        first = options.seed + 1000 * number
        chosen = {seed: level_case(seed, cause) for seed in range(first, first + options.cases)}
        setups, recordings = [], []
        for scene, _, _, hz in chosen.values():
            simulation = LineSimulation(scene)
            setups += [section.setup for section in scene.sections]
            recordings.append(line_blocks(simulation, simulation.times_s(hz), SLOW_SIGNALS))
        raised = alarms(setups, recordings, FastOnly())
        for seed, (_, name, fault, hz) in chosen.items():
            line = [each for each in raised if each.circuit.startswith(f"{seed}/")]
            own = {each.kind for each in line if each.circuit == name}
            early = [each.kind for each in line if each.time_s < EPOCH_S + fault.start_s]
            beside = {each.kind for each in line if each.circuit != name} - {fault.alarm}
            outcomes.append((cause, f"{name} at {hz:g} Hz", own - set(early), beside))
    print_table(outcomes)


def passes(options):
    """Three trains over one circuit, read at 50 Hz, with its parts up to 5 % off."""
    outcomes = []
    for number, (cause, ranges) in enumerate(PASS_FAULTS.items()):
        if options.only and cause not in options.only:
            continue
        first = options.seed + 1000 * number
        for seed in range(first, first + options.cases // 4):
            rng, scene = np.random.default_rng([seed, 9]), cases.random_fault(seed, cause)
            built = cases.off_nominal(scene.setup.as_built, rng, 0.05)
            scene = replace(scene, faults=(sized(*scene.faults, ranges, rng),), built=built)
            simulation = Simulation(scene)
            recording = blocks([simulation], simulation.times_s(50), simulation.signals)
            kinds = {each.kind for each in alarms([scene.setup], [recording], Analyser())}
            outcomes.append((cause, f"seed {seed}", kinds, set()))
    print_table(outcomes)


def print_table(outcomes):
    """A fault is named if its circuit has its alarm, and at most two others."""
    counts, missed = defaultdict(lambda: (Counter(), Counter(), Counter())), []
    for cause, case, own, beside in outcomes:
        totals, others, neighbours = counts[cause]
        is_named = USUAL[cause].alarm in own and len(own) <= 3
        totals.update(cases=1, named=is_named)
        others.update(own - {USUAL[cause].alarm})
        neighbours.update(beside)
        if not is_named:
            missed.append(f"{cause}, {case}: {', '.join(own) or 'nothing'}")
    print("| Fault | Cases | Named | Other alarms | On other circuits |\n|---|---|---|---|---|")
    for cause, (totals, *others) in counts.items():
        lists = (", ".join(f"{kind} {count}" for kind, count in c.most_common()) for c in others)
        print(f"| {cause} | {totals['cases']} | {totals['named']} | {' | '.join(lists)} |")
    print(f"\nNamed: {len(outcomes) - len(missed)} of {len(outcomes)}", *missed, sep="\n")


def healthy_day(seed):
    """Showers, and 24 trains, of which one crawls and three stand for 40 minutes."""
    rng, line = np.random.default_rng([seed, 8]), healthy_line(seed)
    scene = line.with_traffic(24, pause_s=3300)
    trains, length_m = list(scene.trains), scene.length_m
    stops = [((0, 250), 40), ((-length_m / 2, 60), -20), ((-length_m, 0), 40)]
    for place, (ahead_m, then_kmh) in enumerate(stops):
        train = trains[5 * place + 2]
        motion = Motion.stopping(train.motion.anchor_s, rng.uniform(*ahead_m), 40, 2400, then_kmh)
        trains[5 * place + 2] = replace(train, motion=motion)
    trains[20] = replace(trains[20], motion=Motion.steady(trains[20].motion.anchor_s, 5))
    weather = Weather.showers(rng, DAY_S)
    return LineSimulation(replace(scene, trains=tuple(trains), weather=weather, end_s=DAY_S))


def day_recordings(line, every):
    """The levels once a second all day, and all signals at 50 Hz while every Nth train passes."""
    bursts_s = []
    for train in line.scene.trains[every - 1 :: every]:
        start_s, stop_s = train.span_s(line.scene.length_m)
        bursts_s.append(np.arange(round(start_s), stop_s, 0.02).round(2))
    fast_s = np.concatenate(bursts_s)
    all_s = np.union1d(np.arange(DAY_S), fast_s)
    return line_blocks(line, all_s, SLOW_SIGNALS), line_blocks(line, fast_s, CODE_CHANNELS)


def healthy(options):
    raised, seeds = [], range(options.seed, options.seed + options.days // 4)
    for first in range(0, len(seeds), SIDE_BY_SIDE):
        lines = [healthy_day(seed) for seed in seeds[first : first + SIDE_BY_SIDE]]
        setups = [section.setup for line in lines for section in line.scene.sections]
        recordings = [each for line in lines for each in day_recordings(line, options.fit)]
        raised += alarms(setups, recordings, FastOnly())
    print(f"Alarms in {4 * len(seeds)} healthy circuit-days: {len(raised)}", *raised, sep="\n")


def daily_levels_v(rng, setup, days):
    """Wet and dry periods that last about five days, on ballast from 1 to 50 Ω·km."""
    wetness = np.zeros(days)
    for day in range(1, days):
        wetness[day] = 0.8 * wetness[day - 1] + 0.6 * rng.standard_normal()
    ballast_ohm_km = np.clip(15 * np.exp(-1.1 * wetness), 1, 50)
    return receiver_v(setup.circuit, Track(ballast_ohm_km)) * rng.normal(1, 0.005, days)


def first_warning(levels_v, limit_v):
    """The day of the first warning and the day that it named, or None."""
    for today in range(24, len(levels_v)):
        days = np.arange(today) + 0.5 - today
        for trend in find_trends(days, levels_v[:today], limit_v, np.inf):
            if trend.sure and trend.days_left < Triggers().warning_days:
                return today, today + trend.days_left
    return None


def trends(options):
    rng = np.random.default_rng(options.seed)
    false, leads, errors = 0, [], []
    for _ in range(40):
        setup = cases.random_setup(rng)
        limit_v = least_level_v(setup)
        false += first_warning(daily_levels_v(rng, setup, 365), limit_v) is not None
        levels_v = daily_levels_v(rng, setup, 200)
        lasts = rng.uniform(90, 170)
        loss = (1 - limit_v / np.median(levels_v)) * np.maximum(np.arange(200) - 30, 0) / lasts
        if warning := first_warning((levels_v * (1 - loss))[: int(30 + lasts)], limit_v):
            leads.append(30 + lasts - warning[0])
            errors.append(abs(30 + lasts - warning[1]))
    print(f"Circuits warned in a year of weather alone: {false} of 40")
    print(
        f"Drifting circuits warned in time: {len(leads)} of 40, a median {np.median(leads):.0f}"
        f" days ahead, with the date a median {np.median(errors):.0f} days out"
    )


def diagnosis_cpu_s(setups, recording, step_s):
    """The CPU time of the watch and the diagnosis together, without the fits."""
    watch, spent_s = Watch(setups), 0.0
    diagnosis = Diagnosis(watch)
    for block in recording:
        watch.history.append(block.channels, block.time_s, block.values)
        started_s = time.process_time()
        for until_s in np.arange(block.time_s[0] + step_s, block.time_s[-1] + 1, step_s):
            for _ in watch.advance(until_s):
                diagnosis.take()
        spent_s += time.process_time() - started_s
    return spent_s


def speed(_):
    """With a train every four minutes or so."""
    scene = cases.with_traffic(cases.random_scene(0, 0), 15)
    simulation = Simulation(scene)
    recording = blocks([simulation], simulation.times_s(50), rows=15_000)
    spent_s = diagnosis_cpu_s([scene.setup], recording, 300)
    print(f"Replay of one circuit: {1e6 * spent_s / scene.end_s:.0f} µs per second of data")
    setups = [replace(scene.setup, name=str(number)) for number in range(1000)]
    channels = tuple(setup.channel(signal) for setup in setups for signal in FORWARD_SIGNALS)
    (block,) = blocks([simulation], simulation.times_s(2), rows=10**6)
    busy = np.hstack([block.values[5 * shift :][:1200] for shift in range(1000)])
    idle = np.tile(np.resize(block.values[:20], (1200, len(FORWARD_SIGNALS))), 1000)
    for name, values in ("busy", busy), ("idle", idle):
        post = replace(block, channels=channels, time_s=block.time_s[:1200], values=values)
        spent_s = diagnosis_cpu_s(setups, [post], 1)
        print(f"1,000 {name} circuits: {1e3 * spent_s / 600:.2f} ms per second")


def main():
    parts = {part.__name__: part for part in (levels, passes, healthy, trends, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--cases", type=int, default=40, help="of each fault of the levels")
    parser.add_argument("--only", type=Cause, action="append", help="only this fault")
    parser.add_argument("--days", type=int, default=100)
    parser.add_argument("--fit", type=int, default=6, help="fit every Nth healthy train")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for name in options.parts:
        started_s = time.process_time()
        parts[name](options)
        print(f"({time.process_time() - started_s:.0f} s of CPU)\n")


if __name__ == "__main__":
    main()
