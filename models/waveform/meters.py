"""Selective meters in software: from a stream of samples to about 50 readings a second.

Every reading is timed at the middle of its meter's window, so no meter lags behind another.
Each meter works on all of its channels at once, which keeps a large post cheap.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import TypeAlias

import numpy as np

from trackwatch.models.arrays import Complexes, Flags, Floats
from trackwatch.models.waveform.filters import (
    CODE_PERIOD_S,
    FilterBank,
    Samples,
    box,
    hann,
    low_pass,
    rms_phasor,
    tuned,
)
from trackwatch.models.waveform.hum import HumCanceller
from trackwatch.models.waveform.input_order import InputOrder
from trackwatch.models.waveform.keying import (
    CARRIERS_HZ,
    KEYINGS_HZ,
    PULSE_PER_LINE,
    crosstalk,
    least_rate_hz,
)

READINGS_HZ = 50.0
# The tone's window holds whole periods of both keyings, and is short enough for a fast train.
_TONE_WINDOW_S = 0.5
# A tone is found this far from its carrier and from its keying, in steps of a quarter hertz.
_STEP_HZ, _CARRIER_STEPS, _KEYING_STEPS = 0.25, 12, 2
_TONE_BAND_HZ = 16.0
# No filter weakens the sidebands so much that the carrier implies this many times their level.
_MOST_CARRIER_PER_SIDEBAND = 1.6
# The taper rounds the code's window off, so that the tones do not leak into it.
_CODE_TAPER_S = 0.012
# Edges are timed at half power, as an RMS meter shows them. A filter of amplitude gets there
# late on the way up and early on the way down, by this much.
_HALF_POWER_S = (0.5**0.5 - 0.5) * CODE_PERIOD_S
_CONTACT_WINDOW_S = 0.02
# The scan gives a rough level of every carrier on every input, once in so many rows.
_SCAN_WINDOW_S, _SCAN_ROWS = 0.25, 6
# A scanned level is this many times too low if the tone is 3 Hz off its carrier.
_SCAN_MARGIN = 1.45
# A row waits for this many later scans, so that swapped inputs are found before it is given out.
_SCANS_AHEAD = 2


@dataclass(frozen=True)
class KeyedTone:
    """Reads the RMS during a pulse. An unkeyed sine reads next to nothing, even on the carrier."""

    carrier_hz: float


@dataclass(frozen=True)
class CodePulses:
    """Reads the RMS at the code's frequency, less any hum, quickly enough to show each pulse."""

    hz: float


@dataclass(frozen=True)
class Contact:
    """Reads 1 while the RMS, of direct or alternating voltage, is above the threshold."""

    threshold_v: float


Selection: TypeAlias = KeyedTone | CodePulses | Contact


@dataclass(frozen=True)
class Lead:
    """Where a meter is connected, and the volts or amperes that a sample of 1 stands for.

    `carrier_hz` is that of the circuit to which the reading belongs.
    """

    input: int
    full_scale: float = 1.0
    carrier_hz: float | None = None


class _Bands:
    """Each channel's phasors at its own frequency, with that frequency's turning taken out."""

    def __init__(self, windows: Sequence[Floats], hz: Floats, rate_hz: float, hop: int) -> None:
        distinct_hz, self._places = np.unique(hz, return_inverse=True)
        kernels = np.stack([rms_phasor(window, distinct_hz, rate_hz) for window in windows], -1)
        self._bank = FilterBank(kernels, hop, np.float32)
        self._shape, self._channels = (len(hz), *kernels.shape[1:]), np.arange(len(hz))
        self._turns_a_row, self._row = distinct_hz * hop / rate_hz, 0

    def push(self, samples: Samples) -> Complexes:
        """From [sample, channel] to [row, channel, window]."""
        rows = self._bank.push(samples)
        turns = np.outer(np.arange(self._row, self._row + len(rows)), self._turns_a_row) % 1
        self._row += len(rows)
        own = rows.reshape(len(rows), *self._shape)[:, self._channels, self._places]
        return np.asarray(own * np.exp(-2j * np.pi * turns)[:, self._places, None])


class _ToneMeter:
    """Gives the levels that a tone's carrier and its two sidebands imply. See `_tone_level`."""

    def __init__(self, carriers_hz: Floats, rate_hz: float, hop: int) -> None:
        band_rate_hz = 2 * rate_hz / hop
        band = low_pass(_TONE_BAND_HZ, band_rate_hz - _TONE_BAND_HZ, rate_hz)
        self._bands = _Bands([band], carriers_hz, rate_hz, hop // 2)
        carriers = np.arange(-_CARRIER_STEPS, _CARRIER_STEPS + 1)
        spread = np.array([-_KEYING_STEPS, 0, _KEYING_STEPS])
        keyings = np.concatenate([round(hz / _STEP_HZ) + spread for hz in KEYINGS_HZ])
        # Every second step is enough for the sidebands, which only bound the level.
        tried = np.add.outer(np.stack([-keyings, keyings]), carriers) // 2 * 2
        sidebands, places = np.unique(tried, return_inverse=True)
        # The lines of each carrier's sidebands, as [lower and upper, keying, carrier].
        self._sidebands = len(carriers) + places.reshape(tried.shape)
        steps_hz = _STEP_HZ * np.concatenate([carriers, sidebands])
        lines = tuned(hann(_TONE_WINDOW_S, band_rate_hz), steps_hz, band_rate_hz)
        self._lines = FilterBank(lines, 2, np.complex64)

    def push(self, samples: Samples) -> Floats:
        """From [sample, channel] to [row, channel, weaker sideband, carrier, stronger sideband]."""
        lines = self._lines.push(self._bands.push(samples)[..., 0])
        rows, channels, count = lines.shape
        sizes = np.abs(lines.transpose(2, 0, 1), order="C").reshape(count, -1)
        each = np.arange(rows * channels)
        carriers = sizes[: self._sidebands.shape[-1]]
        found = carriers.argmax(axis=0)
        lower, upper = sizes.take(self._sidebands.take(found, axis=-1) * len(each) + each)
        weaker = np.minimum(lower, upper)
        stronger = np.maximum(lower, upper)[(lower * upper).argmax(axis=0), each]
        levels = np.array([weaker.max(axis=0), carriers.max(axis=0), stronger]).T * PULSE_PER_LINE
        return np.asarray(levels.reshape(rows, channels, 3))


def _tone_level(implied: Floats, most_crosstalk: Floats) -> Floats:
    """The level is the carrier's, since the equipment's tuned filters reshape the sidebands.

    A neighbour's sideband may lie on the carrier, and add up to `most_crosstalk`. Within that much,
    the level moves toward what the sidebands say. A carrier with no sidebands is no keyed tone.
    """
    weaker, carrier, stronger = implied[..., 0], implied[..., 1], implied[..., 2]
    shift = np.minimum(np.maximum(carrier, weaker), stronger) - carrier
    level = carrier + np.minimum(np.maximum(shift, -most_crosstalk), most_crosstalk)
    return np.asarray(np.minimum(level, _MOST_CARRIER_PER_SIDEBAND * weaker))


class _CodeMeter:
    def __init__(self, hz: Floats, rate_hz: float, hop: int) -> None:
        window = np.convolve(box(CODE_PERIOD_S, rate_hz), hann(_CODE_TAPER_S, rate_hz))
        spare = 2 * round(_HALF_POWER_S * rate_hz)
        early_and_late = [np.pad(window, padding) for padding in ((0, spare), (spare, 0))]
        self._bands = _Bands(early_and_late, hz, rate_hz, hop)
        self._canceller = HumCanceller(len(hz), hop / rate_hz, spare / rate_hz)

    def push(self, samples: Samples) -> Floats:
        return self._canceller.push(self._bands.push(samples))


class _ContactMeter:
    def __init__(self, thresholds: Floats, rate_hz: float, hop: int) -> None:
        self._bank = FilterBank(box(_CONTACT_WINDOW_S, rate_hz), hop, np.float32)
        self._least_mean_square = thresholds**2

    def push(self, samples: Samples) -> Floats:
        mean_square = self._bank.push(samples * samples)[..., 0]
        return np.asarray(np.heaviside(mean_square - self._least_mean_square, 0))


class _Scan:
    """A rough level of every carrier on every input, and what follows from it for each row."""

    def __init__(
        self,
        tones: Sequence[tuple[int, float]],
        owners_hz: Floats,
        order: InputOrder | None,
        rate_hz: float,
        hop: int,
    ) -> None:
        """`tones` pairs each tone's input with its carrier. `owners_hz` has one for each column."""
        self._inputs = np.array([place for place, _ in tones])
        own_hz = [hz for _, hz in tones]
        self._hz = sorted({*own_hz, *(hz for hz in CARRIERS_HZ if least_rate_hz(hz) <= rate_hz)})
        self._own = np.searchsorted(self._hz, own_hz)
        self._shares = np.array([[crosstalk(a, b) for b in self._hz] for a in own_hz])
        self._order, self._owners_hz = order, owners_hz
        self._ordered = np.searchsorted(self._hz, order.carriers_hz if order else [])
        kernels = rms_phasor(PULSE_PER_LINE[1] * hann(_SCAN_WINDOW_S, rate_hz), self._hz, rate_hz)
        self._bank = FilterBank(kernels, _SCAN_ROWS * hop, np.float32)
        self._crosstalks = np.empty((0, len(tones)))
        self._spoiled_hz: list[list[float]] = [[]] * _SCANS_AHEAD
        # A scan stands for the rows on both sides of it.
        self._rows_given = _SCAN_ROWS // 2

    @property
    def rows_ready(self) -> int:
        return max((len(self._crosstalks) - _SCANS_AHEAD) * _SCAN_ROWS - self._rows_given, 0)

    def push(self, samples: Samples) -> None:
        levels = np.abs(self._bank.push(samples))
        heard = levels[:, self._inputs]
        own = levels[:, self._inputs, self._own, None]
        # The tone's own sidebands show on the other carriers just as theirs do on its own.
        others = np.maximum(heard - self._shares * own, 0)
        crosstalks = _SCAN_MARGIN * (others * self._shares).sum(axis=-1)
        self._crosstalks = np.concatenate([self._crosstalks, crosstalks])
        order = self._order
        self._spoiled_hz += (
            order.follow(levels[..., self._ordered]) if order else [[]] * len(levels)
        )

    def take(self, count: int) -> tuple[Floats, Flags]:
        """For the next rows: each tone's greatest crosstalk, and which columns must go unread."""
        scans = (self._rows_given + np.arange(count)) // _SCAN_ROWS
        crosstalks, unread = self._crosstalks[scans], np.zeros((count, len(self._owners_hz)), bool)
        for at, spoiled_hz in enumerate(self._spoiled_hz):
            if spoiled_hz:
                is_near = np.abs(scans + _SCANS_AHEAD - at) <= _SCANS_AHEAD
                unread |= np.outer(is_near, np.isin(self._owners_hz, spoiled_hz))
        done, self._rows_given = divmod(self._rows_given + count, _SCAN_ROWS)
        self._crosstalks, self._spoiled_hz = self._crosstalks[done:], self._spoiled_hz[done:]
        return crosstalks, unread


class Demodulator:
    """A meter for each of `selections`. Row k of all of them is centred on sample k · `hop`.

    With no `leads`, each meter has an input of its own, in volts. With an `order`, the readings
    of circuits whose inputs have changed places are NaN.
    """

    def __init__(
        self,
        selections: Sequence[Selection],
        rate_hz: float,
        leads: Sequence[Lead] | None = None,
        order: InputOrder | None = None,
    ) -> None:
        # The hop is even, since a tone's band is sampled twice for each reading.
        self.hop = hop = 2 * round(rate_hz / READINGS_HZ / 2)
        leads = leads or [Lead(place) for place in range(len(selections))]
        self._inputs = np.array([lead.input for lead in leads], np.intp)
        self._scales = np.array([lead.full_scale for lead in leads])
        tones, codes, contacts = (
            np.flatnonzero([isinstance(each, kind) for each in selections])
            for kind in (KeyedTone, CodePulses, Contact)
        )
        # Each kind of selection has one number: a frequency, or a contact's threshold.
        settings = np.array([astuple(each)[0] for each in selections], np.float64)
        settings[contacts] /= self._scales[contacts]
        self._scales[contacts] = 1
        kinds = (tones, _ToneMeter), (codes, _CodeMeter), (contacts, _ContactMeter)
        self._meters = [(at, meter(settings[at], rate_hz, hop)) for at, meter in kinds if at.size]
        self._waiting: list[list[Floats]] = [[] for _ in self._meters]
        wired = [(leads[at].input, float(settings[at])) for at in tones.tolist()]
        owners_hz = np.array([lead.carrier_hz or np.nan for lead in leads])
        self._scan = _Scan(wired, owners_hz, order, rate_hz, hop) if wired else None

    def push(self, samples: Samples) -> Floats:
        """From [sample, input] to [row, column]. A quick meter's rows wait for the slowest."""
        ready = [
            np.concatenate([*waiting, meter.push(samples.take(self._inputs[columns], axis=1))])
            for waiting, (columns, meter) in zip(self._waiting, self._meters, strict=True)
        ]
        count = min(map(len, ready), default=0)
        if self._scan:
            self._scan.push(samples)
            count = min(count, self._scan.rows_ready)
        self._waiting = [[readings[count:]] for readings in ready]
        unread = np.zeros((count, len(self._inputs)), bool)
        if self._scan:
            crosstalks, unread = self._scan.take(count)
            ready[0] = _tone_level(ready[0][:count], crosstalks)
        rows = np.empty(unread.shape)
        for (columns, _), readings in zip(self._meters, ready, strict=True):
            rows[:, columns] = readings[:count]
        rows[unread] = np.nan
        return np.asarray(rows * self._scales)
