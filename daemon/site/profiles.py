"""Device profiles: where a make of module keeps its inputs, so that `{ input = 3 }` is enough."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path
from typing import Any

from trackwatch.daemon.common.values.kinds import Whole
from trackwatch.daemon.common.values.spelling import appearance, quoted, suggestion
from trackwatch.daemon.errors import InputError
from trackwatch.daemon.site.document import Document
from trackwatch.daemon.site.problems import Place, Problems
from trackwatch.daemon.site.sections.device import USUAL_POLL_HZ, ChannelSection
from trackwatch.daemon.site.sections.profile import ProfileSection
from trackwatch.daemon.site.validation import Checked, validate
from trackwatch.drivers.spec import MAX_DCON_INPUTS, ChannelSpec, Endpoint

_BUILT_IN = Path(str(files("trackwatch.drivers") / "profiles"))
_DCON_INPUT = {"table": "input", "address": 0, "type": "decimal"}
_SCALINGS = ("scale", "offset", "range")
# However slow the module, its loss should show within seconds.
_SLOWEST_POLL_HZ = 1.0


@dataclass(frozen=True)
class Profile:
    """`first` is the channel of input 1, and `first_keys` are the keys that made it."""

    path: Path
    section: ProfileSection
    first_keys: Mapping[str, Any]
    first: ChannelSpec

    @property
    def is_built_in(self) -> bool:
        return self.path.parent == _BUILT_IN

    def channel_keys(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """A channel's own keys over those of its input. Raises ValueError about `input`."""
        if "input" not in given:
            if "address" not in given:
                raise ValueError("is missing.")
            return {"type": "decimal", **given} if self.first.type == "decimal" else dict(given)
        number = Whole(1, self.section.inputs)(given["input"])
        step = self.section.address_step or len(self.first.addresses)
        keys = {**self.first_keys, "address": self.first.address + step * (number - 1)}
        if "range" in given or ("range" in keys and "scale" in given):
            keys = {key: value for key, value in keys.items() if key not in _SCALINGS}
        return keys | dict(given)

    def with_side_registers(self, channel: ChannelSpec, given: Mapping[str, Any]) -> ChannelSpec:
        """The channel with its input's status and mode. `given` are the channel's own keys."""
        section, channel = self.section, replace(channel, statuses=self.section.statuses)
        if "input" not in given or given.keys() & {"table", "address"}:
            return channel
        index = Whole(1, section.inputs)(given["input"]) - 1
        if section.status_address is not None and channel.status_at is None:
            address = section.status_address + section.status_step * index
            channel = replace(channel, status_address=address)
        # A channel that gives its own scale has said what unit the input is set to.
        if section.mode_address is not None and not given.keys() & {"scale", "range"}:
            address = section.mode_address + section.mode_step * index
            channel = replace(channel, mode_address=address, modes=section.modes)
        return channel

    def device_keys(self, channels: int, sample_hz: float | None) -> dict[str, Any]:
        """Defaults. The inputs that are not wired are taken to be switched off."""
        section = self.section
        keys = section.model_dump(
            include={"pause_s", "max_gap", "max_registers"}, exclude_none=True
        )
        # The profile for any DCON module has the protocol's limit in place of a real number.
        if section.protocol == "dcon" and section.inputs < MAX_DCON_INPUTS:
            keys["input_count"] = section.inputs
        if sample_hz is None and section.samples_per_s:
            sharing = min(max(channels, 1), section.inputs) if section.inputs_in_turn else 1
            sample_hz = section.samples_per_s / sharing
        if sample_hz:
            # Polling faster would only make old samples look new.
            keys["poll_hz"] = min(max(sample_hz, _SLOWEST_POLL_HZ), USUAL_POLL_HZ)
        return keys | {"sample_hz": sample_hz}


def built_in_profiles() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUILT_IN.glob("*.toml"))}


class Profiles:
    """Those of one site. A faulty file is reported once, however many devices name it."""

    def __init__(self, problems: Problems) -> None:
        self._problems = problems
        self._read: dict[Path, Profile | None] = {}

    def of_device(self, device: Checked) -> Profile | None:
        """None also if it cannot be had, and then a problem has been added."""
        url: Endpoint | None = device.given.get("url")
        protocol = url and ("dcon" if url.framing == "dcon" else "modbus")
        name = device.given.get("profile", "dcon" if protocol == "dcon" else None)
        path = self._find(name, device.place) if name else None
        if path is None:
            return None
        if path not in self._read:
            self._read[path] = self._load(path)
        profile = self._read[path]
        if profile and protocol not in (None, profile.section.protocol):
            cause = f"{quoted(name)} is for {profile.section.protocol}, but the url is {protocol}."
            self._problems.add(device.place, "profile", cause)
            return None
        return profile

    def _find(self, name: str, place: Place) -> Path | None:
        if "/" in name or "\\" in name or name.lower().endswith(".toml"):
            path = place.file.absolute().parent / name.replace("\\", "/")
            if path.is_file():
                return path
            self._problems.add(place, "profile", f"there is no file {path}.")
            return None
        known = built_in_profiles()
        for stem, path in known.items():
            if appearance(stem) == appearance(name):
                return path
        hint = suggestion(name, known) or f" The profiles are {', '.join(known)}."
        own = "For one of your own, give its file, ending in .toml."
        self._problems.add(place, "profile", f"there is no profile {quoted(name)}.{hint} {own}")
        return None

    def _load(self, path: Path) -> Profile | None:
        try:
            document = Document(path)
        except InputError as error:
            self._problems.add_error(error)
            return None
        section = validate(ProfileSection, document.content, document.place, self._problems).section
        if section is None:
            return None
        keys = (_DCON_INPUT if section.protocol == "dcon" else {}) | section.channel
        place = document.place.inside("channel", label="[channel]")
        channel = validate(ChannelSection, keys, place, self._problems).section
        try:
            return Profile(path, section, keys, channel.spec("input 1")) if channel else None
        except ValueError as error:
            self._problems.add(place, None, str(error))
            return None
