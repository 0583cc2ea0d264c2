"""A site file once it has been validated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from trackwatch.daemon.common.values.kinds import plain_name
from trackwatch.daemon.common.values.spelling import quoted, suggestion
from trackwatch.daemon.errors import InputError
from trackwatch.daemon.site.profiles import Profile
from trackwatch.daemon.site.sections.alarms import AlarmSettings, MaintenanceSection
from trackwatch.daemon.site.sections.diagram import LineSection, PointsSection
from trackwatch.daemon.site.sections.influxdb import InfluxSettings
from trackwatch.daemon.site.sections.notify import NotifySettings, name_recipients
from trackwatch.daemon.site.sections.post import Post
from trackwatch.daemon.site.sections.reports import ReportSettings
from trackwatch.daemon.site.sections.storage import BackupSettings, StorageSettings
from trackwatch.daemon.site.sections.web import WebSettings
from trackwatch.drivers.spec import DeviceSpec
from trackwatch.models.neighbours import sending_capacitor_channels
from trackwatch.models.setup import CircuitSetup


@dataclass(frozen=True)
class Site:
    """A post: its circuits, the devices that measure them, and where results go."""

    path: Path
    post: Post
    circuits: tuple[CircuitSetup, ...]
    devices: tuple[DeviceSpec, ...] = ()
    profiles: Mapping[str, Profile] = field(default_factory=dict)
    influxdb: InfluxSettings | None = None
    notify: tuple[NotifySettings, ...] = ()
    web: WebSettings | None = None
    storage: StorageSettings = field(default_factory=StorageSettings)
    alarms: AlarmSettings = field(default_factory=AlarmSettings)
    maintenance: tuple[MaintenanceSection, ...] = ()
    reports: ReportSettings = field(default_factory=ReportSettings)
    line: tuple[LineSection, ...] = ()
    points: tuple[PointsSection, ...] = ()
    backup: BackupSettings | None = None

    @property
    def recipients(self) -> dict[str, NotifySettings]:
        return name_recipients(self.notify)

    def circuit(self, name: str) -> CircuitSetup:
        """The circuit that a user named. Raises InputError, with the nearest name."""
        by_name = {setup.name: setup for setup in self.circuits}
        if setup := by_name.get(plain_name(name)):
            return setup
        hint = suggestion(name, by_name)
        raise InputError(f"{self.path}: there is no circuit {quoted(name)}.{hint}")


def find_signal_channels(
    circuits: Sequence[CircuitSetup], devices: Sequence[DeviceSpec]
) -> dict[str, str]:
    """For each signal that the devices give, as "CIRCUIT.signal", the channel it comes from.

    That is its own channel, but for a `u_code` that a neighbour's U_BM stands in for.
    """
    wired = {channel.name: channel.name for device in devices for channel in device.channels}
    stand_ins = sending_capacitor_channels(circuits).items()
    return {u_code: u_bm for u_code, u_bm in stand_ins if u_bm in wired} | wired
