"""The daemon's state in Prometheus's text format. What is unknown has no sample."""

from collections import Counter
from collections.abc import Iterable, Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from trackwatch.daemon.outputs.status import Status
from trackwatch.models.passes.result import Verdict
from trackwatch.models.watch.levels import State

Sample = tuple[str, float | None]


def render_metrics(status: Status) -> bytes:
    registry = CollectorRegistry()
    registry.register(_StatusCollector(status))
    ProcessCollector(registry=registry)
    return generate_latest(registry)


class _StatusCollector(Collector):
    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status
        yield _single("healthy", "1 while the main loop runs", not status.stalled)
        yield from self._circuits()
        yield from self._devices()
        yield from self._records()
        yield from self._deliveries()
        kinds = Counter(str(alarm.kind) for alarm in status.alarms)
        yield _family("open_alarms", "Alarms that are open", "kind", kinds.items())

    def _circuits(self) -> Iterator[Metric]:
        circuits = self._status.circuits()
        states = Counter(circuit["state"] for circuit in circuits)
        counts = [(state.word, states[state.word]) for state in State]
        yield _family("circuits", "Circuits in each state", "state", counts)
        levels = [(circuit["name"], circuit["u_receiver_v"]) for circuit in circuits]
        yield _family("receiver_volts", "The receiver's level", "circuit", levels)
        passes = list(self._status.last_passes.values())
        currents = [(last.circuit, last.als_current_a) for last in passes]
        yield _family("als_current_amperes", "ALS current at the last pass", "circuit", currents)
        times = [(last.circuit, last.time_s) for last in passes]
        yield _family("last_pass_timestamp_seconds", "When a train last came", "circuit", times)

    def _devices(self) -> Iterator[Metric]:
        for name, field, meaning in (
            ("device_online", "online", "1 while the device answers"),
            ("device_latency_seconds", "latency_s", "How long a poll takes"),
            ("polls_total", "polls", "Polls made"),
            ("failed_polls_total", "failed_polls", "Polls with no good reply"),
            ("skipped_polls_total", "skipped_polls", "Polls left out because the bus was behind"),
        ):
            samples = [(health.device, getattr(health, field)) for health in self._status.devices]
            yield _family(name, meaning, "device", samples)

    def _records(self) -> Iterator[Metric]:
        status = self._status
        verdicts = [(verdict.value, status.verdicts[verdict]) for verdict in Verdict]
        yield _family("passes_total", "Passes by verdict", "verdict", verdicts)
        yield _single(
            "unstored_records", "Records in memory, waiting for the disk", status.unstored
        )
        yield _single(
            "lost_records_total", "Records dropped from memory", status.dropped_from_memory
        )
        if status.retention:
            yield _single("store_bytes", "The size of the database", status.retention.used_bytes)
            yield _single("disk_free_bytes", "Free space beside it", status.retention.free_bytes)

    def _deliveries(self) -> Iterator[Metric]:
        if forwarder := self._status.forwarder:
            state = forwarder.status()
            yield _single("influx_backlog_records", "Records not yet sent", state.backlog)
            yield _single("influx_backlog_seconds", "The age of the oldest", state.backlog_age_s)
            yield _single("influx_points_total", "Points delivered", state.delivered)
            yield _single("influx_refused_points_total", "Points set aside", state.set_aside)
        if notifier := self._status.notifier:
            recipients = notifier.status()
            waiting = [(each.name, each.waiting) for each in recipients]
            yield _family("notifications_waiting", "Messages not yet sent", "receiver", waiting)
            sent = [(each.name, each.sent) for each in recipients]
            yield _family("notifications_total", "Messages sent", "receiver", sent)


def _family(name: str, meaning: str, label: str, samples: Iterable[Sample]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"trackwatch_{name}", meaning, labels=[label] if label else [])
    for subject, value in samples:
        if value is not None:
            family.add_metric([subject] if label else [], float(value))
    return family


def _single(name: str, meaning: str, value: float | None) -> Metric:
    return _family(name, meaning, "", [("", value)])
