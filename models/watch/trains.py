"""Is this a train? The one place that decides, for the entries and for the diagnosis alike.

A receiver shows a train and a broken rail in the same way: occupied. Each time that a circuit is
occupied is an `Occupation`, which gathers the signs that tell the two apart: how fast the level
fell, the code, the neighbours, the generator and the circuit's other receivers. `Trains._judge`
weighs them again as they come in, so an occupation whose beginning was not seen is judged too.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from trackwatch.models.arrays import Flags, Floats
from trackwatch.models.passes.entry import Trace
from trackwatch.models.passes.readings import present
from trackwatch.models.setup import CODE_SIGNALS, RECEIVER_SIGNALS, SENT_SIGNALS
from trackwatch.models.watch.crossing import Crossing, Pace, measure_crossing
from trackwatch.models.watch.design import Design
from trackwatch.models.watch.edges import Edge
from trackwatch.models.watch.free_level import INSIDE, FreeLevels
from trackwatch.models.watch.history import SIGNALS, History
from trackwatch.models.watch.levels import State
from trackwatch.models.watch.occupancy import Change
from trackwatch.models.watch.ticks import GENERATOR, RECEIVER, TICK_S, Tick

# A change of state waits this long for the readings that show how fast it was.
_HOLD_S = 2.0
# Within this time the code or a neighbour shows a train, however slowly it is polled.
_WITNESS_S = 30.0
# No second train follows within the first time. Within the second, one must show itself.
SAME_TRAIN_S, _LONGEST_LOSS_S = 3.0, 60.0
_NEXT_TEST_S = 10.0
# Circuits that become occupied within this time and one poll of each other have one cause.
_TOGETHER_S = 0.5
# After a gap in the readings shorter than the first time, an occupation is still the same one.
# A train that has been in a circuit for the second time is standing there.
_SHORT_GAP_S, _STANDING_S = 15.0, 120.0
# A broken rail still passes some of the tone through the earth; a broken cable passes none.
_NOTHING_LEFT = 0.02
# A train lowers every receiver of a branched circuit, if only a little from a far end. A break
# takes a load away, so that another receiver keeps its level or gains.
_KEPT, _GAINED = 0.99, 1.03
# The generator is to blame only if it has fallen under this share of its stated voltage.
_WEAK_GENERATOR = 0.9
# Under this share of the free level, a train is within a couple of hundred metres.
_DIPPED = 0.8
# With fewer readings in a tick, a fast light engine could occupy a short circuit between two.
_FEWEST_READINGS = 3
_CODE_ROWS = [SIGNALS.index(relay) for _, relay in CODE_SIGNALS.values()] + [
    SIGNALS.index(signal) for pair in SENT_SIGNALS.values() for signal in pair
]


class Occupant(StrEnum):
    """`DOUBTFUL` is probably no train. With `UNKNOWN`, the wired signals cannot tell."""

    TRAIN = "train"
    NO_TRAIN = "no_train"
    DOUBTFUL = "doubtful"
    UNKNOWN = "unknown"


@dataclass
class Occupation:
    """One time that a circuit is occupied, through any losses of shunt.

    `coded` and `neighbour_occupied` are what was seen as it began, and `ever_coded` since.
    `passed_on` means that a train has gone on over a neighbour and freed it. `seen_s` is when the
    circuit was last read, and `doubted_s` for how long in all the occupant has been doubtful.
    `kept_share` is the most that any receiver kept of its level. `cause` names the likely fault.
    """

    circuit: int
    start_s: float
    seen_s: float
    fall: Crossing = field(default_factory=Crossing)
    stop_s: float = math.inf
    rise: Crossing = field(default_factory=Crossing)
    least_v: float = math.inf
    kept_share: float = 0.0
    coded: bool = False
    ever_coded: bool = False
    stood_uncoded: bool = False
    neighbour_occupied: bool = False
    passed_on: bool = False
    lost_shunt: bool = False
    doubted_s: float = 0.0
    occupant: Occupant = Occupant.UNKNOWN
    cause: str = ""

    @property
    def announced(self) -> bool:
        return self.coded or self.neighbour_occupied


@dataclass(frozen=True)
class ShuntLoss:
    """The circuit showed free from `start_s` to `stop_s` under the train of this occupation."""

    occupation: Occupation
    start_s: float
    stop_s: float


@dataclass
class UndetectedTrain:
    """A dip of the level that never released the receiver. It takes a witness to be a train.

    `beside_s` has the first and last times at which each neighbour was occupied. `limit_v` is
    kept, since on jointed track the dip is a step, which the free level follows.
    """

    circuit: int
    limit_v: float
    least_v: float = math.inf
    always_free: bool = True
    coded: set[bool] = field(default_factory=set)
    beside_s: dict[int, tuple[float, float]] = field(default_factory=dict)

    @property
    def crossed(self) -> bool:
        """Whether a train came by one neighbour and left by the other."""
        if len(self.beside_s) < 2:
            return False
        came_s, left_s = sorted(self.beside_s.values())
        return came_s != left_s and came_s[1] <= left_s[1]


class Trains:
    """`open` has the occupations that go on. `events` gathers what has ended, for a caller to take.

    A generator whose channel is `generator_unreliable` is never blamed.
    """

    def __init__(self, design: Design, history: History, free: FreeLevels) -> None:
        self._design, self._history, self._free = design, history, free
        self.open: dict[int, Occupation] = {}
        self.events: list[Occupation | ShuntLoss | UndetectedTrain] = []
        self.generator_unreliable = np.zeros(design.count, bool)
        self._generator_failed = np.zeros(design.count, bool)
        self._code_is_read = np.zeros(design.circuit_count, bool)
        # Where trains have come and gone uncoded, the lack of a code proves nothing.
        self._has_uncoded_trains: set[int] = set()
        self.forget()

    def forget(self) -> None:
        """Readings may resume from any time. The open occupations are kept, as over any gap."""
        self.waiting: deque[Change] = deque()
        self._state = [State.UNKNOWN] * self._design.circuit_count
        self._last: dict[int, Occupation] = {}
        self._dips: dict[int, UndetectedTrain] = {}
        self._coded_s = np.full(self._design.circuit_count, -np.inf)

    def add(self, changes: Sequence[Change]) -> None:
        self.waiting += changes

    def follow(self, now_s: float, coded_s: Floats, *, is_last: bool = False) -> list[Occupation]:
        """Call this each second, with when each circuit was last coded. Gives new occupations."""
        self._coded_s, begun = coded_s, []
        while self.waiting and (is_last or self.waiting[0].time_s < now_s - _HOLD_S):
            change = self.waiting.popleft()
            circuit, known = change.circuit, self.open.get(change.circuit)
            was_read = self._state[circuit] is not State.UNKNOWN
            self._state[circuit] = change.state
            if change.state is State.OCCUPIED and not self._resumes(known, change.time_s):
                begun += self._begin(circuit, change.time_s, now_s)
            elif known and change.state is State.FREE:
                self._end(known, change.time_s, now_s, was_read=was_read)
            elif known:
                known.seen_s = change.time_s
        return begun

    def _review(self, occupation: Occupation, now_s: float) -> Occupant:
        """Take in the latest signs, and judge again."""
        circuit, age_s = occupation.circuit, now_s - occupation.start_s
        is_coded = bool(self._coded_s[circuit] > occupation.start_s)
        is_coded_now = bool(self._coded_s[circuit] >= now_s - TICK_S)
        occupation.ever_coded |= is_coded
        occupation.stood_uncoded |= age_s > _WITNESS_S and not is_coded_now
        if occupation.fall.pace is Pace.UNSEEN and not math.isfinite(occupation.stop_s):
            # With no beginning to go by, only what is there now speaks for a train.
            occupation.coded = is_coded_now
            occupation.neighbour_occupied = any(self._trains_beside(occupation, now_s - TICK_S))
        elif age_s <= _WITNESS_S:
            # A train that comes later does not explain the fall.
            occupation.coded |= is_coded
            since_s = occupation.start_s - TICK_S
            occupation.neighbour_occupied |= any(self._trains_beside(occupation, since_s))
            fall = self._crossing(circuit, occupation.start_s, now_s, falls=True)
            occupation.fall = occupation.fall if fall.pace is Pace.UNSEEN else fall
            if self._design.setups[circuit].circuit.branches:
                occupation.kept_share = self._kept_share(occupation, now_s)
        occupation.occupant, occupation.cause = self._judge(occupation)
        return occupation.occupant

    def is_pass(self, occupation: Occupation, now_s: float) -> bool:
        """Whether a train, or a coded test shunt, has taken the circuit's main route."""
        if math.isinf(occupation.stop_s):
            self._review(occupation, now_s)
        if occupation.occupant is not Occupant.TRAIN:
            return occupation.ever_coded and occupation.occupant is not Occupant.NO_TRAIN
        if occupation.ever_coded or not self._design.setups[occupation.circuit].circuit.branches:
            return True
        # Only the main route is coded, and only its two neighbours can show an uncoded train on it.
        return sum(self._trains_beside(occupation, occupation.start_s - TICK_S)) == 2

    def follow_tick(self, tick: Tick) -> None:
        design, free = self._design, self._free
        self.events += self._follow_dips(tick)
        if not self.open:
            return
        self._code_is_read &= ~tick.failed[_CODE_ROWS].any(axis=0)
        self._code_is_read |= tick.read[_CODE_ROWS].any(axis=0)
        supplied_v = free.free_v * tick.greatest_v[GENERATOR] / design.generator_v
        starved = (supplied_v < design.release_v) & (supplied_v < _WEAK_GENERATOR * free.free_v)
        self._generator_failed = design.on_any_receiver(starved & ~self.generator_unreliable)
        for circuit, occupation in self.open.items():
            if self._state[circuit] is State.OCCUPIED:
                occupation.seen_s = tick.stop_s
                occupation.least_v = min(occupation.least_v, tick.least_v[RECEIVER, circuit])
                doubtful = self._review(occupation, tick.stop_s) is Occupant.DOUBTFUL
                occupation.doubted_s += doubtful * min(TICK_S, tick.stop_s - occupation.start_s)

    def explains(self, edge: Edge) -> bool:
        """A train that enters a branched circuit far from one receiver makes a step there."""
        circuit = int(self._design.circuit[edge.receiver])
        known = (each[circuit] for each in (self.open, self._last) if circuit in each)
        near = (each.start_s - _HOLD_S <= edge.time_s <= each.stop_s + _HOLD_S for each in known)
        return bool(self._design.setups[circuit].circuit.branches) and any(near)

    def falsely_occupied(self) -> Flags:
        flags = np.zeros(self._design.count, bool)
        for circuit, occupation in self.open.items():
            flags[circuit] = self.is_false(occupation)
        return flags[self._design.circuit]

    def is_false(self, occupation: Occupation) -> bool:
        """Whether the circuit has been occupied with no train for as long as its delay."""
        triggers = self._design.setups[occupation.circuit].triggers
        if occupation.occupant is Occupant.NO_TRAIN:
            return occupation.seen_s - occupation.start_s >= triggers.fault_delay_s
        return occupation.doubted_s >= triggers.doubt_delay_s

    def _judge(self, occupation: Occupation) -> tuple[Occupant, str]:
        """The signs are weighed from the surest to the weakest."""
        circuit, fall = occupation.circuit, occupation.fall
        design = self._design.setups[circuit].circuit
        if self._generator_failed[circuit] and occupation.seen_s > occupation.start_s:
            return Occupant.NO_TRAIN, "generator"
        too_quick = fall.pace is Pace.SHARP or (
            fall.pace is Pace.SUDDEN and not occupation.announced
        )
        if too_quick and design.jointless:
            # A test shunt is put on at once too, and is coded.
            occupant = Occupant.DOUBTFUL if occupation.coded else Occupant.NO_TRAIN
            return occupant, "dead" if fall.low_v < _NOTHING_LEFT * fall.high_v else "broken"
        if occupation.passed_on:
            return Occupant.DOUBTFUL, "left_behind"
        if occupation.announced or fall.pace is Pace.GRADUAL:
            return Occupant.TRAIN, ""
        if occupation.kept_share >= _KEPT and fall.is_step:
            gained = occupation.kept_share >= _GAINED
            return Occupant.NO_TRAIN if gained else Occupant.DOUBTFUL, "one_receiver"
        # A move may come by a branch, where there is no code and no named neighbour.
        if fall.pace is Pace.SLOW or (design.branches and fall.is_step):
            return Occupant.UNKNOWN, ""
        sides = self._design.neighbours[:, circuit].tolist()
        between_free = all(side >= 0 and self._state[side] is State.FREE for side in sides)
        if between_free and fall.is_step:
            return Occupant.NO_TRAIN, "unannounced"
        code_tells = self._code_is_read[circuit] and circuit not in self._has_uncoded_trains
        if design.jointless or code_tells or between_free:
            return Occupant.DOUBTFUL, "unannounced" if fall.is_step else "unseen"
        return Occupant.UNKNOWN, ""

    def _trains_beside(self, occupation: Occupation, since_s: float) -> Iterator[bool]:
        """For each neighbour, whether something that may be a train has been on it since then."""
        for side in self._design.neighbours[:, occupation.circuit].tolist():
            other = self.open.get(side) or self._last.get(side)
            if other and other.stop_s >= since_s:
                apart_s = abs(other.start_s - occupation.start_s)
                is_own = other.coded or apart_s > _TOGETHER_S + occupation.fall.gap_s
                yield (
                    is_own and other.occupant is not Occupant.NO_TRAIN and not self.is_false(other)
                )

    def _resumes(self, occupation: Occupation | None, time_s: float) -> bool:
        """Whether a circuit that is occupied after a gap in its readings has the same occupant.

        A train that was moving has left during a long gap. One that had stood for longer has not.
        """
        if occupation is None:
            return False
        gap_s, age_s = time_s - occupation.seen_s, occupation.seen_s - occupation.start_s
        if gap_s < -TICK_S:
            occupation.start_s += gap_s
        is_parked = age_s >= self._design.setups[occupation.circuit].triggers.standing_train_s
        longest_s = age_s if age_s >= _STANDING_S else _SHORT_GAP_S
        return gap_s <= longest_s or is_parked or occupation.occupant is Occupant.NO_TRAIN

    def _begin(self, circuit: int, time_s: float, now_s: float) -> list[Occupation]:
        fall = self._crossing(circuit, time_s, now_s, falls=True)
        occupation, last = Occupation(circuit, time_s, time_s, fall), self._last.pop(circuit, None)
        if last and last.occupant is Occupant.TRAIN and self._stayed(last, occupation):
            self.events.append(ShuntLoss(last, last.stop_s, time_s))
            last.lost_shunt = occupation.lost_shunt = True
            # A test shunt that is put on again too soon still gives a measurement of its own.
            if not self._is_test(last) or time_s - last.stop_s < _HOLD_S:
                last.stop_s, last.rise = math.inf, Crossing()
                self.open[circuit] = last
                return []
        self.open[circuit] = occupation
        self._review(occupation, now_s)
        return [occupation]

    def _end(self, occupation: Occupation, time_s: float, now_s: float, *, was_read: bool) -> None:
        circuit = occupation.circuit
        del self.open[circuit]
        occupation.stop_s = time_s
        if not was_read and not 0 <= time_s - occupation.seen_s <= _SHORT_GAP_S:
            return
        occupation.rise = self._crossing(circuit, time_s, now_s, falls=False)
        self._last[circuit] = occupation
        self.events.append(occupation)
        if self._review(occupation, now_s) is Occupant.NO_TRAIN or self.is_false(occupation):
            occupation.occupant = Occupant.NO_TRAIN
            return
        # A fault does not mend itself so soon, so what came and went was a train.
        occupation.occupant, occupation.passed_on = Occupant.TRAIN, False
        if not occupation.ever_coded and occupation.fall.pace is not Pace.UNSEEN:
            self._has_uncoded_trains.add(circuit)
        if occupation.least_v < INSIDE * self._design.release_v[circuit]:
            self._look_behind(occupation, now_s)

    def _look_behind(self, gone: Occupation, now_s: float) -> None:
        """Note a neighbour that was occupied before this train came here, and still is."""
        for circuit in self._design.neighbours[:, gone.circuit].tolist():
            if (behind := self.open.get(circuit)) and behind.start_s < gone.start_s:
                is_jointless = bool(self._design.jointless[circuit])
                behind.passed_on |= is_jointless or self._ran_through(behind, gone, now_s)

    def _ran_through(self, behind: Occupation, gone: Occupation, now_s: float) -> bool:
        """Whether the train that has `gone` also ran over the jointed circuit `behind`.

        In a station, trains stand while others use the next circuit, and vehicles are left on
        sidings. So this train must have gone straight on, or been coded into the occupied circuit.
        """
        coded_s = self._coded_s[behind.circuit]
        if behind.stood_uncoded and coded_s > gone.start_s:
            return True
        went_on = gone.start_s - behind.start_s < _STANDING_S and coded_s < now_s - _HOLD_S
        is_siding = not (behind.ever_coded or self._design.has_neighbour[:, behind.circuit].all())
        return bool(went_on and not is_siding)

    def _stayed(self, last: Occupation, new: Occupation) -> bool:
        """Whether the train of the last occupation was there all along, and only lost its shunt.

        It was if the circuit was free too briefly, or between steps that no train makes, or with
        the code relay up.
        """
        circuit, rise, free_s = last.circuit, last.rise, new.start_s - last.stop_s
        too_quick = self._design.jointless[circuit] and new.fall.pace in (Pace.SHARP, Pace.SUDDEN)
        has_left = not rise.is_step and rise.low_v > INSIDE * self._design.release_v[circuit]
        if free_s > _LONGEST_LOSS_S or new.fall.pace is Pace.UNSEEN or (too_quick and has_left):
            return False
        if free_s <= SAME_TRAIN_S:
            return True
        if not (rise.is_step and new.fall.is_step):
            return False
        if too_quick and not (self._is_test(last) and free_s >= _NEXT_TEST_S):
            return Pace.SHARP in (rise.pace, new.fall.pace)
        traces = self._history.traces(circuit, last.stop_s - 1, new.start_s)
        relays = (traces[relay].values for _, relay in CODE_SIGNALS.values() if relay in traces)
        return any((up > 0.5).sum() > 1 and not (up < 0.5).any() for up in relays)

    def _is_test(self, occupation: Occupation) -> bool:
        """A shunt that was put on at once, and coded, is a test and may well be put on again."""
        is_sharp = occupation.fall.pace is Pace.SHARP and self._design.jointless[occupation.circuit]
        return bool(is_sharp and occupation.coded)

    def _crossing(self, circuit: int, at_s: float, now_s: float, *, falls: bool) -> Crossing:
        """Measure the crossing of whichever receiver is the lowest at that time."""
        start_s = at_s - 1.5 * _WITNESS_S
        traces = self._history.traces(circuit, start_s, now_s, RECEIVER_SIGNALS).values()

        def least_v(trace: Trace) -> float:
            return float(np.fmin.reduce(trace.between(at_s - 2, at_s + 2).values, initial=np.inf))

        design = self._design.setups[circuit].circuit
        return measure_crossing(min(traces, key=least_v), at_s, design, falls=falls)

    def _kept_share(self, occupation: Occupation, now_s: float) -> float:
        start_s, shares = occupation.start_s, [0.0]
        traces = self._history.traces(
            occupation.circuit, start_s - 2 * TICK_S, now_s, RECEIVER_SIGNALS
        )
        for trace in map(present, traces.values()):
            before_v = trace.between(-math.inf, start_s - 1).values
            after_v = trace.between(max(start_s, now_s - 2 * TICK_S), math.inf).values
            if before_v.size and after_v.size and before_v.min() > 0:
                shares.append(float(np.median(after_v) / np.median(before_v)))
        return max(shares)

    def _follow_dips(self, tick: Tick) -> Iterator[UndetectedTrain]:
        """The dips that ended in this tick with a witness of a train, and no occupancy."""
        main = slice(self._design.circuit_count)
        level_v = tick.least_v[RECEIVER, main]
        limit_v = (_DIPPED * self._free.free_v * self._free.supply)[main]
        dipped = level_v < limit_v
        for circuit in dipped.nonzero()[0].tolist():
            self._dips.setdefault(circuit, UndetectedTrain(circuit, limit_v[circuit]))
        for circuit, dip in list(self._dips.items()):
            if dip.always_free:
                self._note_dip(dip, tick)
            if not (level_v[circuit] < dip.limit_v if dip.always_free else dipped[circuit]):
                del self._dips[circuit]
                if dip.always_free and (dip.crossed or len(dip.coded) == 2):
                    yield dip

    def _note_dip(self, dip: UndetectedTrain, tick: Tick) -> None:
        circuit = dip.circuit
        dip.least_v = min(dip.least_v, float(tick.least_v[RECEIVER, circuit]))
        watched = (
            tick.always_free[circuit] and tick.seconds_read[RECEIVER, circuit] >= _FEWEST_READINGS
        )
        dip.always_free = bool(watched and dip.least_v >= self._design.release_v[circuit])
        dip.coded.add(bool(tick.coded[circuit]))
        for other in self._design.neighbours[:, circuit].tolist():
            if other >= 0 and tick.ever_occupied[other]:
                first_s, _ = dip.beside_s.get(other, (tick.stop_s, None))
                dip.beside_s[other] = first_s, tick.stop_s
