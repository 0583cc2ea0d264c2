"""Whatever interrupts the watch as a fault begins, its alarm is open once its delay has passed."""

from dataclasses import replace
from functools import cache

import numpy as np
from diagnosed import pipeline_for
from hypothesis import given, settings
from hypothesis import strategies as st
from site_files import load

from trackwatch.daemon.processing.alarms.operator_actions import list_alarms
from trackwatch.daemon.processing.pipeline.recorder import Recorder
from trackwatch.daemon.simulator.export import EPOCH_S, line_blocks
from trackwatch.daemon.simulator.faults import Cause, Fault
from trackwatch.daemon.simulator.random_lines import random_line
from trackwatch.daemon.simulator.simulation import LineSimulation
from trackwatch.daemon.store.alarm_records import Moment
from trackwatch.daemon.store.store import Store
from trackwatch.models.diagnosis.finding import Finding
from trackwatch.models.setup import Signal, Triggers

TRIGGERS = Triggers()
# Each fault of circuit 2P, and the delay that it has when its beginning was not seen.
FAULTS = {
    "rail": (Fault(Cause.BROKEN_RAIL), TRIGGERS.doubt_delay_s),
    "rail under a train": (Fault(Cause.BROKEN_RAIL), TRIGGERS.doubt_delay_s + 60),
    "cable": (Fault(Cause.BROKEN_CABLE), TRIGGERS.doubt_delay_s),
    "bond": (Fault(Cause.BOND_STEP), TRIGGERS.fault_delay_s),
    "loose bond": (Fault(Cause.BOND_FLICKER), 60),
    "low": (Fault(Cause.LEVEL_LOW, size=1.1, ramp_s=0), TRIGGERS.level_delay_s),
    "high": (Fault(Cause.LEVEL_HIGH, ramp_s=0), TRIGGERS.level_delay_s),
    "generator": (Fault(Cause.GENERATOR_DRIFT, size=0.85, ramp_s=0), TRIGGERS.level_delay_s),
    "missing": (Fault(Cause.CHANNEL_MISSING, signal=Signal.U_GENERATOR), TRIGGERS.fault_delay_s),
    "frozen": (Fault(Cause.CHANNEL_STUCK), TRIGGERS.level_delay_s),
}
# A level is believed after four ticks, and a delay is counted in whole ticks.
SLACK_S = 60
SIGNALS = (Signal.U_GENERATOR, Signal.U_RECEIVER, Signal.CODE_RELAY, Signal.CODE_RELAY_REVERSE)


@cache
def recorded_line(name, jointless):
    """One train over three circuits, and the fault. Gives the site, the readings and its start."""
    line = random_line(1, jointless=jointless, circuits=3, current_a=(3, 4))
    scene = line.with_traffic(1, pause_s=320)
    released_s = LineSimulation(scene).circuits["2P"].truths()[0].release_s
    start_s = released_s + (10 if "train" in name else 180)
    scene = replace(scene, end_s=start_s + 1100)
    simulation = LineSimulation(scene.with_fault("2P", replace(FAULTS[name][0], start_s=start_s)))
    (block,) = line_blocks(simulation, simulation.times_s(1), SIGNALS, rows=10**6)
    return line.site_text, block, EPOCH_S + start_s


class Daemon:
    """A pipeline and a recorder, put together as the service does."""

    def __init__(self, site, store):
        self.now_s = EPOCH_S
        self.recorder = Recorder(store, site, id, tuple, lambda: Moment(self.now_s, self.now_s))
        self.pipeline = pipeline_for(site.circuits, restored=self.recorder.faults())

    def watch(self, block, start_s, stop_s):
        rows = (block.time_s >= start_s) & (block.time_s < stop_s)
        self.pipeline.feed(replace(block, time_s=block.time_s[rows], values=block.values[rows]))
        self.now_s = stop_s
        self.record(self.pipeline.advance(stop_s))

    def record(self, outputs):
        self.recorder.record([output for output in outputs if isinstance(output, Finding)])


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    name=st.sampled_from(list(FAULTS)),
    jointless=st.booleans(),
    how=st.sampled_from(["lost polls", "silence", "stop", "kill"]),
    gap_s=st.sampled_from([1, 4, 12, 25, 90, 600]),
    place=st.sampled_from([-0.5, 0.1, 0.5, 0.9, 1.5]),
)
def test_the_alarm_is_open_once_the_fault_has_lasted_its_delay(
    tmp_path_factory, name, jointless, how, gap_s, place
):
    check(tmp_path_factory.mktemp("post"), name, jointless, how, gap_s, place)


def check(folder, name, jointless, how, gap_s, place):
    """The fault begins at the share `place` of the gap: before, within or after it."""
    site_text, block, start_s = recorded_line(name, jointless)
    site, (fault, delay_s) = load(folder, site_text), FAULTS[name]
    from_s = round(start_s - place * min(gap_s, 100))
    until_s = from_s + gap_s
    with Store.in_memory("Test") as store:
        daemon = Daemon(site, store)
        daemon.watch(block, EPOCH_S, from_s)
        if how == "lost polls":
            daemon.watch(replace(block, values=np.nan * block.values), from_s, until_s)
        if how == "stop":
            daemon.record(daemon.pipeline.finish())
        if how in ("stop", "kill"):
            daemon = Daemon(site, store)
        daemon.watch(block, until_s, max(start_s, until_s) + delay_s + SLACK_S)
        alarms = list_alarms(store.db, open_only=True)
    assert ("2P", fault.alarm) in {(alarm.circuit, alarm.kind) for alarm in alarms}
