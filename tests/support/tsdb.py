"""Real InfluxDB and VictoriaMetrics servers on loopback.

A server has its `url` from the moment it is made, so a test can begin with it down:

    with Influxd(tmp_path) as server:
        ...
        server.start()
        wait_for(lambda: server.values("pass", "als_current_a"))
"""

import json
import subprocess
from contextlib import ExitStack
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

from tools import free_port, listening, program, running, wait_for

DATABASE = "trackwatch"


class Server:
    """Leaving the block stops it. Its data survives `stop` and `start`."""

    def __init__(self, folder, name, package):
        self.program = program(name, package)
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.folder = folder / f"{name}-{self.port}"
        self.folder.mkdir(parents=True)
        self._running = ExitStack()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.stop()

    def start(self):
        path = self.folder / "log"
        with path.open("ab") as log:
            process = self._running.enter_context(
                running(self.program, *self._arguments(), stdout=log, stderr=subprocess.STDOUT)
            )
        wait_for(lambda: process.poll() is not None or listening(self.port))
        assert process.poll() is None, path.read_text()
        return self

    def stop(self):
        self._running.close()

    def post(self, path, body=b"", **query):
        opener = build_opener(ProxyHandler({}))
        with opener.open(f"{self.url}{path}?{urlencode(query)}", body, timeout=60) as reply:
            return reply.read().decode()


class Influxd(Server):
    """With a `login` of (user, password), that user exists and nobody else is let in."""

    def __init__(self, folder, *, login=None, max_body_bytes=25_000_000):
        super().__init__(folder, "influxd", "influxdb")
        self._login = login
        self._max_body_bytes = max_body_bytes
        self.max_series = 1_000_000

    def start(self):
        super().start()
        if self._login:
            self.query("CREATE USER {} WITH PASSWORD '{}' WITH ALL PRIVILEGES".format(*self._login))
        return self

    def query(self, text, database=DATABASE):
        """Rows by column name, with times in Unix milliseconds."""
        login = dict(zip("up", self._login, strict=True)) if self._login else {}
        [result] = json.loads(self.post("/query", q=text, db=database, epoch="ms", **login))[
            "results"
        ]
        assert "database not found" in result.get("error", "database not found"), result
        return [
            dict(zip(series["columns"], row, strict=True)) | series.get("tags", {})
            for series in result.get("series", [])
            for row in series["values"]
        ]

    def values(self, measurement, field):
        """Each point with that field: its tags, `time` in milliseconds and `value`."""
        rows = self.query(f'SELECT "{field}" AS value FROM "{measurement}" GROUP BY *')
        return [{name: value for name, value in row.items() if value != ""} for row in rows]

    def _arguments(self):
        config = self.folder / "influxdb.conf"
        config.write_text(f"""
            reporting-enabled = false
            reporting-disabled = true
            bind-address = "127.0.0.1:{free_port()}"
            [meta]
            dir = "{self.folder}/meta"
            [data]
            dir = "{self.folder}/data"
            wal-dir = "{self.folder}/wal"
            max-series-per-database = {self.max_series}
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{self.port}"
            auth-enabled = {json.dumps(bool(self._login))}
            max-body-size = {self._max_body_bytes}
        """)
        return ["run", "-config", config]


class VictoriaMetrics(Server):
    """It keeps a point that is sent twice, unless `flags` say otherwise."""

    def __init__(self, folder, *flags):
        super().__init__(folder, "victoria-metrics", "victoria-metrics")
        self._flags = flags

    def values(self, measurement, field):
        """Each point with that field: its tags, `time` in milliseconds and `value`."""
        self.post("/internal/force_flush")
        lines = self.post("/api/v1/export", **{"match[]": f"{measurement}_{field}", "start": 1})
        return [
            {name: tag for name, tag in series["metric"].items() if name != "__name__"}
            | {"time": time_ms, "value": value}
            for series in map(json.loads, lines.splitlines())
            for time_ms, value in zip(series["timestamps"], series["values"], strict=True)
        ]

    def _arguments(self):
        return [
            f"-httpListenAddr=127.0.0.1:{self.port}",
            f"-storageDataPath={self.folder}/data",
            "-retentionPeriod=100y",
            "-memory.allowedBytes=128MB",
            *self._flags,
        ]
