"""The channels of a converter. What each listens for follows from its circuit and its signal."""

from collections.abc import Iterator, Sequence

import numpy as np

from trackwatch.daemon.common.values.spelling import quoted
from trackwatch.daemon.site.problems import Place, Problems
from trackwatch.daemon.site.sections.stream import StreamChannelSection
from trackwatch.daemon.site.validation import Checked, validate
from trackwatch.drivers.pcm.samples import Shares
from trackwatch.drivers.pcm.spec import StreamChannel, StreamSpec
from trackwatch.drivers.spec import DeviceSpec
from trackwatch.models.arrays import Flags, Floats, Indices
from trackwatch.models.setup import RECEIVER_SIGNALS, CircuitSetup, Signal
from trackwatch.models.waveform.input_order import Expectation, InputOrder
from trackwatch.models.waveform.keying import KEYINGS_HZ, least_rate_hz
from trackwatch.models.waveform.meters import (
    CodePulses,
    Contact,
    Demodulator,
    KeyedTone,
    Lead,
    Selection,
)

# The filters fill within this time. Until then there are no readings, not even invalid ones.
_FILLING_S = 0.4
# Swapped inputs go unread at once, but are reported only when that has lasted this long.
_SWAP_DELAY_S = 2.0
# A generator is heard at its own input if that reads this share of its stated volts.
_WORKING_GENERATOR = 0.25
# The capacitor of a relay end is in series with the receiver, and has less of the tone than that.
_MOST_RELAY_END_TONE_V = 3.0


def stream_channel(
    name: str, raw: object, place: Place, problems: Problems
) -> StreamChannel | None:
    if not isinstance(raw, dict):
        problems.add(place, None, "must be such as { input = 1, full_scale_v = 10 }.")
        return None
    section = validate(StreamChannelSection, raw, place, problems).section
    try:
        return section.spec(name) if section else None
    except ValueError as error:
        problems.add(place, None, str(error))
        return None


def check_streams(
    tables: Sequence[Checked],
    devices: Sequence[DeviceSpec],
    setups: Sequence[CircuitSetup],
    problems: Problems,
) -> None:
    """For a site with no other problem: each table has its device, and each channel its circuit."""
    for table, device in zip(tables, devices, strict=True):
        if isinstance(device, StreamSpec):
            for channel, setup, signal in _wires(device, setups):
                selection = _selection(channel, setup, signal)
                if cause := _why_unreadable(selection, setup.circuit.keying_hz, device.rate_hz):
                    problems.add(table.place, None, f"cannot read {quoted(channel.name)}: {cause}")


def _why_unreadable(selection: Selection, keying_hz: float, rate_hz: float) -> str | None:
    match selection:
        case KeyedTone(hz) | CodePulses(hz) if rate_hz < least_rate_hz(hz):
            return f"{hz:g} Hz takes a rate_hz of {least_rate_hz(hz):g} or more."
        case KeyedTone() if round(keying_hz) not in KEYINGS_HZ:
            return f"a stream is searched for keying at 8 or 12 Hz, not {keying_hz:g}."
    return None


class ConverterMeters:
    """The meters of one converter, for a live stream and a capture alike. See `Meters`."""

    def __init__(self, device: StreamSpec, setups: Sequence[CircuitSetup]) -> None:
        wires = list(_wires(device, setups))
        self.selections = [_selection(*wire) for wire in wires]
        self.setups = [setup for _, setup, _ in wires]
        self._rate_hz = device.rate_hz
        self._leads = [Lead(c.address, c.scale, setup.circuit.carrier_hz) for c, setup, _ in wires]
        self._order = InputOrder([each for wire in wires if (each := _expectation(*wire))])
        self._must_not_clip = np.zeros(device.inputs, bool)
        self._must_not_clip[[c.address for c in device.channels if c.threshold_v is None]] = True
        self._inverted = np.flatnonzero([channel.invert for channel in device.channels])
        self._swapped_s = 0.0
        self.restart()

    def restart(self) -> None:
        self._demodulator = Demodulator(self.selections, self._rate_hz, self._leads, self._order)
        self._rows = 0

    def push(self, shares: Shares, clipped: Flags | None) -> tuple[Indices, Floats]:
        if clipped is not None and (spoiled := clipped & self._must_not_clip).any():
            shares = np.where(spoiled, np.float32(np.nan), shares)
        values = self._demodulator.push(shares)
        if self._inverted.size:
            values[:, self._inverted] = 1 - values[:, self._inverted]
        frames = self._demodulator.hop * np.arange(self._rows, self._rows + len(values))
        self._rows += len(values)
        self._swapped_s += len(shares) / self._rate_hz
        if not self._order.spoiled_hz:
            self._swapped_s = 0
        first = frames.searchsorted(_FILLING_S * self._rate_hz)
        return frames[first:], values[first:]

    def swapped(self) -> tuple[str | None, str | None]:
        spoiled_hz = self._order.spoiled_hz
        if not spoiled_hz:
            return ("", "") if self._order.is_confirmed else (None, None)
        if self._swapped_s < _SWAP_DELAY_S:
            return None, None
        circuits = {s.name: None for s in self.setups if s.circuit.carrier_hz in spoiled_hz}
        return ", ".join(str(at + 1) for at in self._order.misplaced), ", ".join(circuits)


def _wires(
    device: StreamSpec, setups: Sequence[CircuitSetup]
) -> Iterator[tuple[StreamChannel, CircuitSetup, Signal]]:
    by_name = {setup.name: setup for setup in setups}
    for channel in device.channels:
        circuit, _, signal = channel.name.rpartition(".")
        yield channel, by_name[circuit], Signal(signal)


def _selection(channel: StreamChannel, setup: CircuitSetup, signal: Signal) -> Selection:
    if channel.threshold_v is not None:
        return Contact(channel.threshold_v)
    if signal in (*RECEIVER_SIGNALS, Signal.U_GENERATOR):
        return KeyedTone(setup.circuit.carrier_hz)
    return CodePulses(setup.circuit.als_hz)


def _expectation(channel: StreamChannel, setup: CircuitSetup, signal: Signal) -> Expectation | None:
    """None for an input on which a tone may rightly grow while its receiver loses it."""
    circuit = setup.circuit
    if channel.threshold_v is not None:
        return Expectation(channel.address, 0)
    if signal in (Signal.U_BM, Signal.U_CODE_REVERSE):
        return Expectation(channel.address, _MOST_RELAY_END_TONE_V / channel.scale)
    if signal in RECEIVER_SIGNALS:
        working_v = circuit.receiver.release_v
    elif signal is Signal.U_GENERATOR:
        working_v = _WORKING_GENERATOR * circuit.generator_v
    else:
        return None
    return Expectation(channel.address, working_v / channel.scale, circuit.carrier_hz)
