"""How often diagnosis names simulated faults, how often it cries wolf, and what it costs.

make benchmark NAME=diagnosis ARGS="[faults] [healthy] [trends] [speed]"
"""

import argparse
import time
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from trackwatch.daemon.pipeline.analyst import Analyst
from trackwatch.daemon.pipeline.pipeline import Pipeline
from trackwatch.daemon.pipeline.replay import replay
from trackwatch.daemon.simulator import cases
from trackwatch.daemon.simulator.export import blocks
from trackwatch.daemon.simulator.faults import USUAL, Cause
from trackwatch.daemon.simulator.simulation import FORWARD_SIGNALS, Simulation
from trackwatch.daemon.simulator.trains import Axles, Motion, Train
from trackwatch.models.diagnosis.diagnosis import Diagnosis
from trackwatch.models.diagnosis.finding import Finding
from trackwatch.models.diagnosis.trend import find_trends
from trackwatch.models.setup import Triggers
from trackwatch.models.watch.design import free_level_v, least_level_v
from trackwatch.models.watch.watch import Watch

DAY_S = 86_400.0
# The range of each fault's size, in the units of `USUAL`; two ranges for either way.
SIZES = {
    Cause.ALS_LOW: [(0.4, 0.85)],
    Cause.ALS_HIGH: [(1.15, 1.6)],
    Cause.CODE_TIMING: [(0.22, 0.32), (0.06, 0.08)],
    Cause.ZONE_SHORT: [(0.3, 0.7)],
    Cause.POOR_SHUNT: [(1.04, 1.15)],
    Cause.SHUNT_LOST: [(0.3, 4)],
    Cause.LEVEL_LOW: [(1.0, 1.1)],
    Cause.LEVEL_HIGH: [(1.4, 2)],
    Cause.BALLAST_LOW: [(0.4, 0.7)],
    Cause.BOND_STEP: [(0.7, 0.88)],
    Cause.BOND_FLICKER: [(0.6, 0.88)],
    Cause.GENERATOR_DRIFT: [(0.7, 0.85), (1.15, 1.3)],
}
# A dead module is found by its driver, not by diagnosis.
CAUSES = [cause for cause in Cause if cause is not Cause.DEVICE_OFFLINE]
POLLS_HZ = (0.1, 0.5, 1, 2, 10)


class EveryNth(Analyst):
    """Fits only some of the passes, since a fit costs more than the hour of levels around it."""

    def __init__(self, every):
        super().__init__()
        self._every, self._seen = every, Counter()

    def submit(self, setup, entry):
        self._seen[setup.name] += 1
        if self._every and self._seen[setup.name] % self._every == 0:
            super().submit(setup, entry)


def alarms(simulations, time_s, analyst):
    pipeline = Pipeline([each.scene.setup for each in simulations], 10, analyst)
    batches = replay(pipeline, [blocks(simulations, time_s)])
    outputs = (output for batch in batches for output in batch)
    return [output for output in outputs if isinstance(output, Finding) and output.present]


def fault_case(seed, cause):
    """The scene, with a fault of random size and parts up to 5 % off, and its polling rate."""
    rng = np.random.default_rng([seed, 9])
    scene = cases.random_fault(seed, cause)
    (fault,) = scene.faults
    if ranges := SIZES.get(cause):
        fault = replace(fault, size=rng.uniform(*ranges[rng.integers(len(ranges))]))
    if cause is Cause.CHANNEL_MISSING:
        fault = replace(fault, signal=FORWARD_SIGNALS[rng.integers(4)])
    if cause is Cause.CHANNEL_STUCK:
        fault = replace(fault, signal=FORWARD_SIGNALS[rng.integers(2)])
    scene = replace(scene, faults=(fault,), built=cases.off_nominal(scene.circuit, rng, 0.05))
    return scene, 50 if scene.trains else rng.choice(POLLS_HZ)


def faults(options):
    """Cases without trains are cheap, so there are more of them."""
    table, totals, missed = defaultdict(Counter), Counter(), []
    for number, cause in enumerate(CAUSES):
        count = options.cases if cases.random_fault(0, cause).trains else 4 * options.cases
        for seed in range(options.seed + 1000 * number, options.seed + 1000 * number + count):
            scene, hz = fault_case(seed, cause)
            simulation = Simulation(scene)
            kinds = {each.kind for each in alarms([simulation], simulation.times_s(hz), Analyst())}
            table[cause].update(kinds)
            totals[cause] += 1
            if USUAL[cause].alarm not in kinds or len(kinds) > 3:
                missed.append(f"{cause}, seed {seed}, {hz:g} Hz: {', '.join(kinds) or 'nothing'}")
    print("| Fault | Cases | Its alarm | Other alarms |\n|---|---|---|---|")
    for cause, row in table.items():
        own = row.pop(USUAL[cause].alarm, 0)
        others = ", ".join(f"{kind} {count}" for kind, count in row.most_common())
        print(f"| {cause} | {totals[cause]} | {own} | {others} |")
    named = totals.total() - len(missed)
    print(f"\nNamed, with at most two others: {named} of {totals.total()}", *missed, sep="\n")


def healthy_day(seed):
    """Showers, parts up to 10 % off, and among the trains one that crawls and three that stand."""
    rng = np.random.default_rng([seed, 8])
    scene = cases.random_day(seed, trains=24)
    built = cases.off_nominal(scene.circuit, rng, 0.1)
    # As a maintainer would, regulate the circuit as it was built to hold on the worst ballast.
    wet_v = free_level_v(replace(scene.setup, circuit=built), [1.0])[0]
    generator_v = built.generator_v * max(1.04 * least_level_v(scene.setup) / wet_v, 1)
    stated = replace(scene.circuit, generator_v=generator_v)
    trains = list(scene.trains)
    for place, (ahead_m, then_kmh) in enumerate([((60, 250), 40), ((0, 60), -20), ((-250, 0), 40)]):
        stop_s = trains[5 * place + 2].motion.anchor_s
        motion = Motion.stopping(stop_s, rng.uniform(*ahead_m), 40, 2400, then_kmh)
        trains[5 * place + 2] = Train(Axles.train(rng), motion)
    trains[20] = replace(trains[20], motion=Motion.steady(trains[20].motion.anchor_s, 5))
    return replace(
        scene,
        setup=replace(scene.setup, name=f"day {seed}", circuit=stated),
        built=replace(built, generator_v=generator_v),
        trains=tuple(trains),
    )


def day_times_s(simulation):
    """50 Hz from half a minute before each train's entry to ten seconds after; else 1 Hz."""
    bursts = [np.arange(-30, 10, 0.02) + round(each.release_s) for each in simulation.truths()]
    return np.unique(np.concatenate([np.arange(DAY_S), *bursts]).round(2))


def healthy(options):
    found = []
    for first in range(options.seed, options.seed + options.days, 25):
        seeds = range(first, min(first + 25, options.seed + options.days))
        simulations = [Simulation(healthy_day(seed)) for seed in seeds]
        pipeline = Pipeline([each.scene.setup for each in simulations], 10, EveryNth(options.fit))
        recordings = [blocks([each], day_times_s(each), rows=20_000) for each in simulations]
        outputs = (output for batch in replay(pipeline, recordings) for output in batch)
        found += [output for output in outputs if isinstance(output, Finding) and output.present]
    print(f"Alarms in {options.days} healthy circuit-days: {len(found)}", *found, sep="\n")


def daily_levels_v(rng, setup, days):
    """Wet and dry spells that last about five days, on ballast from 1 to 50 Ω·km."""
    wetness = np.zeros(days)
    for day in range(1, days):
        wetness[day] = 0.8 * wetness[day - 1] + 0.6 * rng.standard_normal()
    ballast_ohm_km = np.clip(15 * np.exp(-1.1 * wetness), 1, 50)
    return free_level_v(setup, ballast_ohm_km) * rng.normal(1, 0.005, days)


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
    watch, diagnosis, spent_s = Watch(setups), Diagnosis(setups), 0.0
    for block in recording:
        watch.history.append(block.channels, block.time_s, block.values)
        for until_s in np.arange(block.time_s[0] + step_s, block.time_s[-1] + 1, step_s):
            for step in watch.advance(until_s):
                started_s = time.process_time()
                diagnosis.follow(step)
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
    values = np.hstack([block.values[5 * shift :][:1200] for shift in range(1000)])
    block = replace(block, channels=channels, time_s=block.time_s[:1200], values=values)
    spent_s = diagnosis_cpu_s(setups, [block], 1)
    print(f"1,000 live circuits: {1e3 * spent_s / 600:.2f} ms per second")


def main():
    parts = {part.__name__: part for part in (faults, healthy, trends, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--cases", type=int, default=21, help="of each fault that needs trains")
    parser.add_argument("--days", type=int, default=100)
    parser.add_argument("--fit", type=int, default=6, help="fit every Nth healthy pass")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for name in options.parts:
        started_s = time.process_time()
        parts[name](options)
        print(f"({time.process_time() - started_s:.0f} s of CPU)\n")


if __name__ == "__main__":
    main()
