"""Which tables a site file may hold. A new one is a line here and a field of `Site`."""

from trackwatch.daemon.site.sections.alarms import AlarmSettings, MaintenanceSection
from trackwatch.daemon.site.sections.base import Section
from trackwatch.daemon.site.sections.circuit import CircuitSection, Defaults
from trackwatch.daemon.site.sections.device import DeviceSection
from trackwatch.daemon.site.sections.diagram import LineSection, PointsSection
from trackwatch.daemon.site.sections.influxdb import InfluxSettings
from trackwatch.daemon.site.sections.notify import NotifySettings
from trackwatch.daemon.site.sections.post import Post
from trackwatch.daemon.site.sections.reports import ReportSettings
from trackwatch.daemon.site.sections.storage import BackupSettings, StorageSettings
from trackwatch.daemon.site.sections.web import WebSettings

TABLES: dict[str, type[Section]] = {
    "post": Post,
    "defaults": Defaults,
    "circuit": CircuitSection,
    "line": LineSection,
    "points": PointsSection,
    "device": DeviceSection,
    "influxdb": InfluxSettings,
    "notify": NotifySettings,
    "alarms": AlarmSettings,
    "maintenance": MaintenanceSection,
    "web": WebSettings,
    "storage": StorageSettings,
    "backup": BackupSettings,
    "reports": ReportSettings,
}
REPEATED = ("circuit", "line", "points", "device", "notify", "maintenance")


def header(table: str) -> str:
    return f"[[{table}]]" if table in REPEATED else f"[{table}]"
