"""Takes the mains' hum out from under a code of the same frequency, where no filter can.

Hum is a phasor that turns slowly, wanders by a tenth of a per cent, and now and then steps by two
or three per cent. A code adds a second phasor to it during each pulse. So the hum is measured in
the gaps, carried through the pulses, and subtracted. Gaps are found from the edges and not from the
level, since a code that is out of phase with the hum reads lower in a pulse than in a gap.

`HumCanceller` does this for a stream, and `without_hum` for a few seconds that are seen whole.
"""

from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from trackwatch.models.arrays import Complexes, Flags, Floats, Indices

# A change of less than this share of the hum may be the hum's own.
LEAST_OF_HUM = 0.015
# A level that lasts longer than any pulse is hum. The longest pulse is the protective code's.
_LONGER_THAN_A_PULSE_S = 1.4

_SEGMENT_ROWS = 12
_FORGOTTEN_AFTER_S = 2.5
_TURN_MEMORY_S = 0.7
# Real mains dips by up to this share for a moment. A stream cannot wait to see if a code follows.
_DEEPEST_DIP = 0.028
# The steepest change of hum between the early and the late phasor, as a share of it.
_STEEPEST_HUM = 0.004
_NOISES_TO_CHANGE, _MOST_NOISES = 5.0, 2.5
# The weight of each segment in the usual noise, which so remembers about ten seconds.
_NOISE_WEIGHT = 0.025
# After a pulse the hum is sought this far from its forecast, as a share of the pulse or of itself.
_WIDEST_RETURN = 0.3
# A pulse that changes the level by less than this share still shows how the hum turns.
_SLIGHT_PULSE = 0.1

# An edge has passed through the code's filter within this time either side of it.
EDGE_S = 0.045
_NEIGHBOURHOOD_S = 0.6
_LEAST_EDGE_SHARE = 0.35
# A span between edges that is longer than the second is a gap, unless it follows a short gap, as
# the long pulse of yellow does. Then it must be longer than the first.
_SURE_GAP_S, _LIKELY_GAP_S, _SHORT_GAP_S = 0.68, 0.44, 0.185
_PROTECTIVE_GAP_S = (0.33, 0.47)
_PROTECTIVE_PULSE_S = (1.05, _LONGER_THAN_A_PULSE_S)
_PIECE_S = 0.2
# Hum dominates where the least level is at least this share of the greatest.
_DOMINANT_HUM = 0.6

_Spans: TypeAlias = list[tuple[int, int]]


class HumCanceller:
    """Follows the hum of many channels at once, a fixed number of rows at a time.

    A level is taken for hum only once it has lasted longer than any pulse. Until then, and if
    the hum is lost, nothing is subtracted.
    """

    def __init__(self, channels: int, row_s: float, spread_s: float) -> None:
        """Each row has two phasors, an early and a late one, which are `spread_s` apart."""
        self._row_s, self._spread_rows = row_s, spread_s / row_s
        self._waiting = np.empty((0, channels, 2), np.complex128)
        self._hum, self._last = np.zeros((2, channels), np.complex128)
        self._turn_rad, self._peak, self._steady_s, self._unseen_s = np.zeros((4, channels))
        self._noise: Floats = np.full(channels, np.inf)
        self._usual_noise = self._noise
        self._last_was_steady = np.zeros(channels, bool)

    def push(self, phasors: Complexes) -> Floats:
        """From [row, channel, early and late] to the greater of the two levels, less the hum."""
        rows = np.concatenate([self._waiting, phasors])
        count = len(rows) - len(rows) % _SEGMENT_ROWS
        self._waiting = rows[count:]
        levels = np.empty((count, rows.shape[1]))
        for first in range(0, count, _SEGMENT_ROWS):
            segment = slice(first, first + _SEGMENT_ROWS)
            levels[segment] = self._cancel(rows[segment, :, 0], rows[segment, :, 1])
        return levels

    def _cancel(self, early: Complexes, late: Complexes) -> Floats:
        middle = (early + late) / 2
        size, hum_size = np.abs(middle), np.abs(self._hum)
        near_hum = np.abs(size - hum_size) < _SLIGHT_PULSE * hum_size
        tilt = self._follow_turn(early, late, near_hum)
        wobble = np.abs(late - early - 2 * tilt * middle)
        steady = wobble <= _STEEPEST_HUM * size + _NOISES_TO_CHANGE * self._follow_noise(wobble)
        self._follow_steadiness(size, steady)
        turning = self._turning(middle, steady & near_hum)
        still = middle * turning.conj()
        quiet = steady & self._is_gap(np.abs(still - self._hum), hum_size)
        hum = self._follow_hum(still, quiet) * turning
        self._hum = hum[-1]
        level = np.maximum(np.abs(early - hum * (1 - tilt)), np.abs(late - hum * (1 + tilt)))
        # What is left in a gap wanders with the hum, and could pass for a pulse. Noise cannot.
        noise = np.minimum(np.minimum(level, wobble), _MOST_NOISES * self._usual_noise)
        return np.where(quiet | (self._peak < self._least_pulse(hum_size)), noise, level)

    def _follow_turn(self, early: Complexes, late: Complexes, near_hum: Flags) -> Complexes:
        """Half of the hum's change from the early phasor to the late one, as a share of it."""
        turn_rad = _middle(np.angle(late * early.conj())) / self._spread_rows
        is_hum = (2 * near_hum.sum(axis=0) > _SEGMENT_ROWS) | (self._unseen_s > _FORGOTTEN_AFTER_S)
        is_hum |= np.abs(self._hum) <= _NOISES_TO_CHANGE * self._noise
        # Over so short a time, noise looks like a turn. `_turning` makes the finer corrections.
        error_rad = turn_rad - self._turn_rad
        is_hum &= np.abs(error_rad * self._last) > 2 * self._noise
        self._turn_rad += np.where(is_hum, error_rad / 2, 0)
        return np.asarray(0.5j * self._spread_rows * self._turn_rad)

    def _follow_noise(self, wobble: Floats) -> Floats:
        """The noise may fall at once but rises slowly, so that pulses and edges do not count."""
        self._noise = np.fmin(_middle(wobble), 1.2 * self._noise + 1e-9)
        usual = (1 - _NOISE_WEIGHT) * self._usual_noise + _NOISE_WEIGHT * self._noise
        self._usual_noise = np.fmin(2 * self._noise, usual)
        return self._noise

    def _follow_steadiness(self, size: Floats, steady: Flags) -> None:
        """The edge of a faint pulse is lost in the noise, but its change of level is not."""
        last_size = np.abs(self._last)
        is_level = steady & (np.abs(size - last_size) < self._least_pulse(last_size))
        self._steady_s = (self._steady_s + _SEGMENT_ROWS * self._row_s) * is_level.all(axis=0)

    def _turning(self, middle: Complexes, shows_turn: Flags) -> Complexes:
        """How the hum has turned since the last segment: as seen, or else at its recent pace."""
        before = np.concatenate([self._last[None], middle[:-1]])
        is_seen = shows_turn & np.concatenate([self._last_was_steady[None], shows_turn[:-1]])
        self._last, self._last_was_steady = middle[-1], shows_turn[-1]
        steps_rad = np.where(is_seen, np.angle(middle * before.conj()), self._turn_rad)
        self._turn_rad += (steps_rad - self._turn_rad).sum(axis=0) * self._row_s / _TURN_MEMORY_S
        return np.asarray(np.exp(1j * steps_rad.cumsum(axis=0)))

    def _is_gap(self, apart: Floats, hum_size: Floats) -> Flags:
        """Whether each row is back at the hum, or has been steady for too long to be a pulse."""
        peak = np.fmax.reduce(apart, initial=0)
        after_pulse = _WIDEST_RETURN * np.minimum(np.maximum(peak, self._peak), hum_size)
        self._peak = peak
        is_back = apart < np.maximum(self._least_pulse(hum_size), after_pulse)
        return is_back | (self._steady_s > _LONGER_THAN_A_PULSE_S)

    def _least_pulse(self, hum_size: Floats) -> Floats:
        return np.asarray(np.maximum(_DEEPEST_DIP * hum_size, _NOISES_TO_CHANGE * self._noise))

    def _follow_hum(self, still: Complexes, quiet: Flags) -> Complexes:
        count = quiet.sum(axis=0)
        self._unseen_s = (self._unseen_s + _SEGMENT_ROWS * self._row_s) * (count == 0)
        heard = np.where(quiet, still, 0).sum(axis=0) / np.maximum(count, 1)
        kept = self._hum * (self._unseen_s <= _FORGOTTEN_AFTER_S)
        return np.asarray(np.where(count, heard, kept))


def _middle(rows: Floats) -> Floats:
    """The lower median of each column, at a tenth of the cost of `np.median`."""
    return np.asarray(np.sort(rows, axis=0)[(len(rows) - 1) // 2])


def without_hum(phasors: Complexes, rate_hz: float) -> Complexes:
    """`phasors` turn slowly or not at all: the code's nominal frequency is already taken out."""
    reach, size = round(EDGE_S * rate_hz), round(_PIECE_S * rate_hz)
    phasors = _held_still(phasors, size)
    spans = list(pairwise([0, *_edges(phasors, reach, rate_hz).tolist(), phasors.size]))
    gaps = _long_gaps(spans, rate_hz) or _low_spans(spans, phasors, 2 * (reach + 1) + size)
    quiet = [np.arange(first + reach, stop - reach) for first, stop in gaps]
    quiet = [places for places in quiet if np.isfinite(phasors[places]).all()]
    if not quiet:
        return phasors
    turn = sum(np.vdot(phasors[places[:-size]], phasors[places[size:]]) for places in quiet)
    everywhere = np.arange(phasors.size)
    turning = np.exp(1j * np.angle(turn) * everywhere / size)
    pieces = [part for places in quiet for part in np.array_split(places, places.size // size)]
    heard = [np.mean(phasors[piece] / turning[piece]) for piece in pieces]
    hum = np.interp(everywhere, [piece.mean() for piece in pieces], heard)
    return np.asarray(phasors - hum * turning)


def _held_still(phasors: Complexes, reach: int) -> Complexes:
    """Where hum dominates, follow its wandering frequency. A median does not follow the edges."""
    sizes = np.abs(phasors[np.isfinite(phasors)])
    if sizes.size < 2 or np.quantile(sizes, 0.05) < _DOMINANT_HUM * np.quantile(sizes, 0.95):
        return phasors
    steps_rad = np.angle(phasors[1:] * phasors[:-1].conj())
    steps_rad[np.isnan(steps_rad)] = np.nanmedian(np.append(steps_rad, 0))
    around = sliding_window_view(np.pad(steps_rad, (reach + 1, reach), "symmetric"), 2 * reach + 1)
    return np.asarray(phasors * np.exp(-1j * np.median(around, axis=1).cumsum()))


def _edges(phasors: Complexes, reach: int, rate_hz: float) -> Indices:
    before, after = phasors[: -2 * reach], phasors[2 * reach :]
    turns = after * before.conj()
    known = np.isfinite(turns)
    # A strong hum that is a little off its frequency turns all the time, and that is no edge.
    steady = np.exp(1j * np.angle(turns[known].sum()))
    change = np.where(known, np.abs(after - before * steady), 0)
    least = _LEAST_EDGE_SHARE * _greatest_within(change, round(_NEIGHBOURHOOD_S * rate_hz))
    tall = change > np.maximum(least, 2 * np.median(change))
    tall &= change > LEAST_OF_HUM * np.minimum(np.abs(before), np.abs(after))
    return np.flatnonzero(tall & (change == _greatest_within(change, reach))) + reach


def _greatest_within(values: Floats, reach: int) -> Floats:
    return np.asarray(sliding_window_view(np.pad(values, reach), 2 * reach + 1).max(axis=1))


def _long_gaps(spans: _Spans, rate_hz: float) -> _Spans:
    lengths_s = np.array([stop - first for first, stop in spans]) / rate_hz
    is_gap = lengths_s > np.where(
        np.append(0, lengths_s[:-1]) > _SHORT_GAP_S, _LIKELY_GAP_S, _SURE_GAP_S
    )
    if is_gap[1:-1].size > 1 and is_gap[1:-1].all():
        return []
    # The protective code alone has a pulse that is longer than its gap.
    short, long = (
        (least_s < lengths_s) & (lengths_s < most_s)
        for least_s, most_s in (_PROTECTIVE_GAP_S, _PROTECTIVE_PULSE_S)
    )
    protective = short & (np.append(long[1:], False) | np.append(False, long[:-1]))
    if protective.sum() > 1:
        beside = np.append(protective[1:], False) | np.append(False, protective[:-1])
        is_gap = protective | (is_gap & ~(beside & (lengths_s < _LONGER_THAN_A_PULSE_S)))
    return [span for span, chosen in zip(spans, is_gap, strict=True) if chosen]


def _low_spans(spans: _Spans, phasors: Complexes, least_size: int) -> _Spans:
    """For a faulty code that has no long gap: the spans where the level is plainly low."""
    long = [(first, stop) for first, stop in spans if stop - first >= least_size]
    levels = [np.median(np.nan_to_num(np.abs(phasors[first:stop]))) for first, stop in long]
    return [span for span, level in zip(long, levels, strict=True) if level < max(levels) / 2]
