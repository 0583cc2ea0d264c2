"""Maintenance windows: those that the site file plans, and how any is shown."""

from typing import Any

from trackwatch.daemon.common.records import iso_time
from trackwatch.daemon.common.values.times import planned_time_s
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.store.alarm_records import Window


def site_windows(site: Site) -> list[Window]:
    zone = site.post.zone
    return [
        Window(
            planned_time_s(w.start, zone),
            planned_time_s(w.end, zone),
            w.reason,
            w.circuits,
            w.devices,
        )
        for w in site.maintenance
    ]


def window_json(window: Window) -> dict[str, Any]:
    """One from the site file has no id and no author."""
    return {
        "id": window.id,
        "start": iso_time(window.start_s),
        "end": iso_time(window.stop_s),
        "reason": window.reason,
        "circuits": window.circuits,
        "devices": window.devices,
        "by": window.author,
    }
