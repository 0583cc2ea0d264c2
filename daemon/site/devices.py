"""Devices built from their tables, with each channel matched to a signal of a circuit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from trackwatch.daemon.common.values.kinds import read_name
from trackwatch.daemon.common.values.spelling import nearest, quoted
from trackwatch.daemon.site.problems import Place, Problems
from trackwatch.daemon.site.profiles import Profile, Profiles
from trackwatch.daemon.site.sections.device import ChannelSection
from trackwatch.daemon.site.sections.stream import is_stream
from trackwatch.daemon.site.shared_inputs import find_shared_inputs
from trackwatch.daemon.site.streams import stream_channel
from trackwatch.daemon.site.validation import Checked, validate
from trackwatch.drivers.spec import ChannelSpec, DeviceSpec, group_by_bus
from trackwatch.models.setup import RECEIVER_SIGNALS, CircuitSetup, Signal
from trackwatch.models.signal_ranges import CONTACT_SIGNALS, possible_range

_SIGNALS = [signal.value for signal in Signal]


class Wiring:
    """Which signal is wired where. `circuits` is None if their names could not all be read."""

    def __init__(
        self,
        circuits: Mapping[str, Checked] | None,
        setups: Sequence[CircuitSetup],
        problems: Problems,
    ) -> None:
        self._setups = {setup.name: setup for setup in setups}
        self._circuits = circuits
        self._problems = problems
        self._wired: dict[str, Place] = {}
        # Signals that a faulty channel was probably meant for: these are not also "not wired".
        self._attempted: set[str] = set()
        self._first_on_port: dict[str, DeviceSpec] = {}
        self._library = Profiles(problems)
        self.profiles: dict[str, Profile] = {}

    def build_devices(self, tables: Sequence[Checked]) -> tuple[DeviceSpec, ...]:
        """The result is whole only if no problem was added."""
        devices = [self._device(table) for table in tables]
        if tables and all(table.given.get("channels", {}) is not None for table in tables):
            self._check_receivers()
        return tuple(device for device in devices if device)

    def check_signals(self, devices: Sequence[DeviceSpec]) -> None:
        """Refuse wiring that the circuits cannot have. The site must have no other problem."""
        setups = list(self._setups.values())
        for shared in find_shared_inputs(devices, setups):
            if shared.is_impossible:
                self._problems.add(self._wired[shared.channel], None, shared.message)
        for setup in setups:
            for branch, signal in enumerate(RECEIVER_SIGNALS):
                place = self._wired.get(setup.channel(signal))
                if place and branch > len(setup.circuit.branches):
                    cause = f"the circuit has no branch {branch}. Describe it in its `branches`."
                    self._problems.add(place, None, cause)

    def _device(self, table: Checked) -> DeviceSpec | None:
        profile = self._library.of_device(table)
        channels = [self._channel(table, profile, *entry) for entry in _channel_entries(table)]
        if table.section is None:
            return None
        of_profile = {}
        if profile:
            self.profiles[table.section.name] = profile
            of_profile = profile.device_keys(len(channels), table.section.sample_hz)
        key = None
        try:
            device: DeviceSpec = table.section.spec(tuple(c for c in channels if c), **of_profile)
            key = "url"
            group_by_bus([self._first_on_port.setdefault(device.endpoint.place, device), device])
        except ValueError as error:
            self._problems.add(table.place, key, str(error))
            return None
        return device

    def _channel(
        self, device: Checked, profile: Profile | None, key: str, raw: Any, place: Place
    ) -> ChannelSpec | None:
        name = self._wire(key, place)
        if is_stream(device.given):
            return stream_channel(name, raw, place, self._problems)
        if not isinstance(raw, dict):
            example = "{ input = 1 }" if profile else '{ table = "input", address = 0 }'
            self._problems.add(place, None, f"must be such as {example}.")
            return None
        if "input" in raw and not profile:
            # A fault in the profile, or in a URL that may have implied one, is already listed.
            if "profile" not in device.given and device.given.get("url"):
                self._problems.add(place, "input", "needs a profile on its device.")
            return None
        try:
            keys = profile.channel_keys(raw) if profile else raw
        except ValueError as error:
            self._problems.add(place, "input", str(error))
            return None
        section: ChannelSection | None = validate(
            ChannelSection, keys, place, self._problems
        ).section
        try:
            channel = section.spec(name) if section else None
        except ValueError as error:
            self._problems.add(place, None, str(error))
            return None
        if channel is None:
            return None
        channel = profile.with_side_registers(channel, raw) if profile else channel
        return self._held_to_its_signal(channel, place)

    def _held_to_its_signal(self, channel: ChannelSpec, place: Place) -> ChannelSpec:
        circuit, _, word = channel.name.rpartition(".")
        if word not in _SIGNALS or circuit not in self._setups:
            return channel
        signal = Signal(word)
        for key in ("bit", "threshold_v", "invert"):
            value = getattr(channel, key)
            if signal not in CONTACT_SIGNALS and value is not None and value is not False:
                self._problems.add(place, key, "is only for a code relay.")
        possible = possible_range(self._setups[circuit], signal)
        return replace(channel, possible=possible, is_contact=signal in CONTACT_SIGNALS)

    def _wire(self, key: str, place: Place) -> str:
        """Returns the channel's name, spelled as its circuit is."""
        # A circuit's name may hold dots, but a signal's never does.
        circuit, _, signal = key.rpartition(".")
        try:
            circuit = read_name(circuit)
        except ValueError:
            self._problems.add(place, None, 'a channel is named "CIRCUIT.signal", as "7P.u_bm".')
            return key
        name = f"{self._circuit(circuit, place)}.{self._signal(signal, place)}"
        self._attempted.add(name)
        first = self._wired.setdefault(f"{circuit}.{signal.strip().lower()}", place)
        if first is not place:
            self._problems.add(place, None, f"this signal is already wired at {first.position()}.")
        return name

    def _circuit(self, name: str, place: Place) -> str:
        if self._circuits is None or name in self._circuits:
            return name
        meant = self._problems.nearest(name, self._circuits)
        hint = self._problems.suggestion(name, [meant] if meant else [])
        self._problems.add(place, None, f"there is no circuit {quoted(name)}.{hint}")
        return meant or name

    def _signal(self, word: str, place: Place) -> str:
        if word.strip().lower() in _SIGNALS:
            return word.strip().lower()
        hint = self._problems.suggestion(word, _SIGNALS)
        hint = hint or f" The signals are {', '.join(_SIGNALS)}."
        self._problems.add(place, None, f"there is no signal {quoted(word)}.{hint}")
        return nearest(word, _SIGNALS) or word

    def _check_receivers(self) -> None:
        for name, table in (self._circuits or {}).items():
            if (channel := f"{name}.{Signal.U_RECEIVER}") not in self._attempted:
                cause = f"no device has the channel {quoted(channel)}, which every circuit needs."
                self._problems.add(table.place, None, cause)


def _channel_entries(device: Checked) -> Iterator[tuple[str, Any, Place]]:
    def entries(table: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[Any]:
        for key, raw in table.items():
            # Without quotes, TOML takes 7P.u_bm for a table u_bm inside a table 7P.
            if isinstance(raw, dict) and raw and all(isinstance(v, dict) for v in raw.values()):
                yield from entries(raw, (*path, key))
            else:
                name = ".".join((*path, key))
                label = f"{device.place.label}, channel {quoted(name)}"
                yield name, raw, device.place.inside("channels", *path, key, label=label)

    return entries(device.given.get("channels") or {}, ())
