"""Reads the ALS code in any envelope: U_BM from a meter, or one demodulated from a waveform."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median

from trackwatch.models.codes import (
    CODE_TIMINGS_S,
    CYCLE_TOLERANCE_S,
    TYPE_CYCLES_S,
    transmitter_type,
)
from trackwatch.models.passes.pulses import Pulse, PulseTrain
from trackwatch.models.passes.readings import interval_s, longest_hole_s

# Gaps inside a cycle are about 0.12 s, and the one that ends it is 0.48 s or more.
_LONG_GAP_S = 0.4
# Only the protective code has a longer pulse than this. Its one gap is 0.4 s.
_LONG_PULSE_S = 0.9
# No gap can hide in a shorter hole in the readings.
_NARROWER_THAN_A_GAP_S = 0.1
# A weaker pulse has doubtful edges, and may have a neighbour that was lost in the noise.
_CLEAR_HEIGHT = 1.5
# A worn or an electronic transmitter may be this far from its stated timings.
_TIMING_SPREAD_S = 0.03
# A pattern this much further off than the best, as a sum of squared allowances, is ruled out.
_RULED_OUT = 2.0
_WORST_MATCH = 3.0
_MISCOUNT = 25.0
# However fast the readings, an envelope does not show an edge within half a wave of 50 Hz.
_FINEST_S = 0.01


@dataclass(frozen=True)
class Code:
    """A field is None where the pulses seen cannot tell. Lengths are good to ± `resolution_s`.

    The type at the end of `transmitter` is sure. The make before it is the one that fits best,
    since the makes differ by as little as 0.02 s.

    `pulse_s` is the first pulse of a cycle, `first_gap_s` the short gap after it, which
    red-yellow does not have, and `long_gap_s` the gap that ends a cycle.
    """

    colour: str | None = None
    transmitter: str | None = None
    pulse_s: float | None = None
    first_gap_s: float | None = None
    long_gap_s: float | None = None
    resolution_s: float | None = None


@dataclass(frozen=True)
class _PulseAndGap:
    """A pulse, and the gaps either side of it. None is a length that was not seen whole."""

    pulse_s: float | None
    gap_s: float | None
    opens_cycle: bool
    closes_cycle: bool


def decode(train: PulseTrain) -> Code:
    """Name the code from as little as one cycle. Gaps out of norm do not hide the colour.

    Where the code changes, or sets in mid-cycle, it is the one that most of the pulses belong to.
    """
    cycles = [cycle for run in _runs(train) for cycle in _cycles(run)]
    if not any(each.pulse_s or each.gap_s for cycle in cycles for each in cycle):
        return Code()
    resolution_s = max(interval_s(train.envelope), _FINEST_S)
    allowed_s = _TIMING_SPREAD_S + resolution_s / 2
    cycles = _of_one_code(cycles, allowed_s)
    fitting = _fitting_patterns(cycles, allowed_s)
    colour = _only({colour for _, colour in fitting})
    pulses = [each for cycle in cycles for each in cycle]
    openers = [each for each in pulses if each.opens_cycle]
    return Code(
        colour=colour,
        transmitter=_transmitter(fitting, colour, cycles, allowed_s),
        pulse_s=_typical([each.pulse_s for each in openers]),
        first_gap_s=_typical([each.gap_s for each in openers if not each.closes_cycle]),
        long_gap_s=_typical([each.gap_s for each in pulses if each.closes_cycle]),
        resolution_s=resolution_s,
    )


def _runs(train: PulseTrain) -> Iterator[list[_PulseAndGap]]:
    """Stretches of clear pulses with nothing unseen between them."""
    longest_gap_s = 1.5 * max(timing[-1] for timing in CODE_TIMINGS_S.values())
    widest_hole_s = max(3 * interval_s(train.envelope), _NARROWER_THAN_A_GAP_S)
    run: list[Pulse] = []
    for pulse in _rejoined(train):
        clear = pulse.height >= _CLEAR_HEIGHT * train.threshold
        if run:
            from_s, to_s = run[-1].top.time_s[-1], pulse.top.time_s[0]
            unseen = longest_hole_s(train.envelope, from_s, to_s) > widest_hole_s
            unseen |= run[-1].stop_s is None and pulse.start_s is None
            if unseen or not clear or to_s - from_s > longest_gap_s:
                yield _with_gaps(run, train)
                run = []
        if clear:
            run.append(pulse)
    if run:
        yield _with_gaps(run, train)


def _rejoined(train: PulseTrain) -> list[Pulse]:
    """The pulses, with those made whole again that a few lost readings have cut in two."""
    pulses = list(train.pulses[:1])
    for pulse in train.pulses[1:]:
        last = pulses[-1]
        from_s, to_s = last.top.time_s[-1], pulse.top.time_s[0]
        if (
            last.stop_s is None
            and longest_hole_s(train.envelope, from_s, to_s) < _NARROWER_THAN_A_GAP_S
            and train.envelope.between(from_s, to_s).values.min() > last.height / 2
        ):
            top = train.envelope.between(last.top.time_s[0], pulse.top.time_s[-1] + _FINEST_S)
            pulses[-1] = replace(last, stop_s=pulse.stop_s, top=top)
        else:
            pulses.append(pulse)
    return pulses


def _with_gaps(run: Sequence[Pulse], train: PulseTrain) -> list[_PulseAndGap]:
    gaps_s = [_length_s(before.stop_s, after.start_s) for before, after in pairwise(run)]
    long = _long_gaps(run)
    opens = [_quiet_beside(train, run[0].start_s, -1), *long]
    # A train soon hides the code, so only a tall last pulse proves that none followed it.
    tall = run[-1].height > 10 * train.threshold
    closes = [*long, tall and _quiet_beside(train, run[-1].stop_s, 1)]
    return [
        _PulseAndGap(_length_s(pulse.start_s, pulse.stop_s), gap_s, bool(opened), bool(closed))
        for pulse, gap_s, opened, closed in zip(run, [*gaps_s, None], opens, closes, strict=True)
    ]


def _long_gaps(run: Sequence[Pulse]) -> list[bool]:
    """Which gaps end a cycle. A faulty first gap may be long too, but never the longest."""
    gaps_s = [
        (after.start_s or after.top.time_s[0]) - (before.stop_s or before.top.time_s[-1])
        for before, after in pairwise(run)
    ]
    least_s = _LONG_GAP_S
    if len(gaps_s) >= 3:
        least_s = min(max(max(gaps_s) - 0.07, 0.3), 0.5)
    # The first pulse may be cut short, so a gap before a long pulse counts too.
    is_protective = [_is_long(pulse.top.time_s[-1] - pulse.top.time_s[0]) for pulse in run]
    return [gap_s > least_s or any(is_protective[at : at + 2]) for at, gap_s in enumerate(gaps_s)]


def _quiet_beside(train: PulseTrain, edge_s: float | None, side: int) -> bool:
    """Whether a long gap was seen before (-1) or after (1) this edge."""
    if edge_s is None:
        return False
    start_s, stop_s = sorted((edge_s + side * 0.06, edge_s + side * _LONG_GAP_S))
    if longest_hole_s(train.envelope, start_s, stop_s) > 0.1:
        return False
    return bool(train.envelope.between(start_s, stop_s).values.max() <= train.threshold)


def _cycles(run: list[_PulseAndGap]) -> list[list[_PulseAndGap]]:
    """The run cut into cycles. The first and the last may be incomplete."""
    firsts = [0, *(index for index in range(1, len(run)) if run[index].opens_cycle)]
    return [run[first:stop] for first, stop in pairwise([*firsts, len(run)])]


def _of_one_code(cycles: list[list[_PulseAndGap]], allowed_s: float) -> list[list[_PulseAndGap]]:
    """The cycles to decode: all, or if no one code fits them all, those of the commonest code."""
    misfits = [
        [_misfit(cycle, timing_s, allowed_s) for cycle in cycles]
        for timing_s in CODE_TIMINGS_S.values()
    ]
    if any(max(row) < _MISCOUNT for row in misfits):
        return cycles
    matching = (
        [cycle for cycle, off in zip(cycles, row, strict=True) if off < _WORST_MATCH * len(cycle)]
        for row in misfits
    )
    most = max(matching, key=lambda some: sum(map(len, some)))
    return most if any(c[0].opens_cycle and c[-1].closes_cycle for c in most) else cycles


def _fitting_patterns(cycles: list[list[_PulseAndGap]], allowed_s: float) -> list[tuple[str, str]]:
    """The transmitters and colours that are not ruled out, the best first."""
    misfits = {name: _total_misfit(cycles, name, allowed_s) for name in CODE_TIMINGS_S}
    best = min(misfits.values())
    if best > _WORST_MATCH * sum(map(len, cycles)):
        return []
    return sorted((n for n in misfits if misfits[n] < best + _RULED_OUT), key=misfits.__getitem__)


def _transmitter(
    fitting: list[tuple[str, str]],
    colour: str | None,
    cycles: list[list[_PulseAndGap]],
    allowed_s: float,
) -> str | None:
    """The length of a cycle decides the type. Without a whole cycle, the patterns must agree."""
    if colour and (kind := _type_by_cycle(cycles, colour)):
        of_type = [n for n in CODE_TIMINGS_S if (transmitter_type(n[0]), n[1]) == (kind, colour)]
        if of_type:
            return min(of_type, key=lambda name: _total_misfit(cycles, name, allowed_s))[0]
    return fitting[0][0] if _only({transmitter_type(name) for name, _ in fitting}) else None


def _type_by_cycle(cycles: list[list[_PulseAndGap]], colour: str) -> str | None:
    cycle_s = _typical(
        [
            sum((each.pulse_s or 0) + (each.gap_s or 0) for each in cycle)
            for cycle in cycles
            if cycle[0].opens_cycle and all(each.pulse_s and each.gap_s for each in cycle)
        ]
    )
    if cycle_s is None:
        return None
    cycle_s *= 2 if colour == "red-yellow" else 1
    near = (k for k, due_s in TYPE_CYCLES_S.items() if abs(cycle_s - due_s) < CYCLE_TOLERANCE_S)
    return next(near, None)


def _total_misfit(
    cycles: list[list[_PulseAndGap]], name: tuple[str, str], allowed_s: float
) -> float:
    return sum(_misfit(cycle, CODE_TIMINGS_S[name], allowed_s) for cycle in cycles)


def _misfit(cycle: list[_PulseAndGap], timing_s: tuple[float, ...], allowed_s: float) -> float:
    return min(_misfit_at(cycle, timing_s, phase, allowed_s) for phase in range(len(timing_s) // 2))


def _misfit_at(
    cycle: list[_PulseAndGap], timing_s: tuple[float, ...], phase: int, allowed_s: float
) -> float:
    """A wrong count of pulses weighs most. No one length can weigh much: it may be the fault."""
    count = len(timing_s) // 2
    total = 0.0
    for index, each in enumerate(cycle):
        place = (phase + index) % count
        last = place == count - 1
        followed = index < len(cycle) - 1
        if (each.opens_cycle and place > 0) or (each.closes_cycle and not last):
            total += _MISCOUNT
        if followed and last and not each.closes_cycle:
            total += _MISCOUNT
        if each.pulse_s and _is_long(each.pulse_s) and not _is_long(timing_s[0]):
            total += _MISCOUNT
        lengths = [
            (each.pulse_s, timing_s[2 * place]),
            (each.gap_s if last else None, timing_s[-1]),
        ]
        total += sum(min(((seen - due) / allowed_s) ** 2, 4) for seen, due in lengths if seen)
    return total


def _is_long(pulse_s: float) -> bool:
    return pulse_s > _LONG_PULSE_S


def _length_s(from_s: float | None, to_s: float | None) -> float | None:
    return None if from_s is None or to_s is None else to_s - from_s


def _typical(lengths_s: list[float | None]) -> float | None:
    seen_s = [length_s for length_s in lengths_s if length_s is not None]
    return median(seen_s) if seen_s else None


def _only(names: set[str]) -> str | None:
    return next(iter(names)) if len(names) == 1 else None
