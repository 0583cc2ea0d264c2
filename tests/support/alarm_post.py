"""The daemon's recorder on a real store, with a clock that the test moves."""

from sample_records import T0
from site_files import DESIGN, POST, load

from trackwatch.daemon.outputs.status import Status
from trackwatch.daemon.processing.alarms import operator_actions
from trackwatch.daemon.processing.pipeline.recorder import Recorder
from trackwatch.daemon.service.device_findings import DeviceWatch
from trackwatch.daemon.service.housekeeping import Housekeeping
from trackwatch.daemon.store.alarm_records import Moment
from trackwatch.daemon.store.notices import waiting_notices
from trackwatch.daemon.store.store import Store
from trackwatch.models.diagnosis.finding import Finding, Kind

BUS = "modbus-tcp://127.0.0.1:502"
LOW = {"current_a": 1.42, "limit_a": 2.0}
HOOK = '[[notify]]\nurl = "json://127.0.0.1:9/hook"\n'


def site_text(circuits=("1P", "2P", "3P")):
    """Each circuit has a device of its own, adc1 and so on, a hundred to a bus."""
    return POST + "".join(
        f'[[circuit]]\nname = "{name}"\n{DESIGN}'
        f'[[device]]\nname = "adc{index + 1}"\nurl = "{BUS}{index // 100}"\n'
        f"unit = {index % 100 + 1}\n[device.channels]\n"
        f'"{name}.u_receiver" = {{ table = "input", address = 0, scale = 0.001 }}\n'
        for index, name in enumerate(circuits)
    )


class Post:
    def __init__(self, folder, extra="", wall_s=T0, **layout):
        self.folder, self.wall_s, self.steady_s = folder, wall_s, 1000.0
        self.events, self.store = [], None
        self.restart(extra, **layout)

    def restart(self, extra=None, **layout):
        if self.store:
            self.store.close()
        if extra is not None:
            self.site = load(self.folder, site_text(**layout) + extra)
        self.store = Store.open(self.site.post.data_dir, "Test", outbox=False)
        self.db, self.devices = self.store.db, DeviceWatch(10)
        self.db.execute("PRAGMA synchronous = OFF")
        self.steady_s -= 500
        self.recorder = Recorder(
            self.store,
            self.site,
            self.events.append,
            self.devices.in_doubt,
            lambda: Moment(self.wall_s, self.steady_s),
        )
        status = Status(self.site)
        self.status, self.housekeeping = status, Housekeeping(status, lambda: self.wall_s)
        self.tick()

    def tick(self):
        self.recorder.record([])
        self.status.alarms = self.recorder.alarms
        if digests := list(self.housekeeping.write_digest(None)):
            self.recorder.record(digests)

    def find(self, kind=Kind.ALS_LOW, present=True, circuit="1P", device=None, evidence=LOW):
        self.recorder.record([Finding(kind, self.wall_s, present, circuit, device, evidence)])

    def wait(self, seconds, step_s=None):
        step_s = step_s or max(seconds / 60, 1)
        for _ in range(round(seconds / step_s)):
            self.wall_s += step_s
            self.steady_s += step_s
            self.tick()

    def printed(self):
        return [(e.kind, e.circuit or e.device, e.state) for e in self.events]

    def open(self):
        return operator_actions.list_alarms(self.db, open_only=True)

    def told(self, receiver="json", topic="alarm"):
        return [each for each in waiting_notices(self.db, receiver) if each.topic == topic]

    def trail(self, alarm_id=1):
        return [entry.action for entry in operator_actions.audit_trail(self.db, alarm_id)]
