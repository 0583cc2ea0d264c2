"""Running the InfluxDB forwarder on a test's own store."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from tools import wait_for

from trackwatch.daemon.outputs.influx.forwarder import InfluxForwarder
from trackwatch.daemon.site.sections.influxdb import InfluxSettings
from trackwatch.daemon.store.outbox import backlog
from trackwatch.daemon.store.store import Store


def queue(data_dir, records):
    with Store.open(data_dir, "Test", outbox=True) as store:
        store.commit(records)


@contextmanager
def forwarding(data_dir, url, post="Test", stop=None, **settings):
    forwarder = InfluxForwarder(InfluxSettings(url=url, **settings), data_dir, post)
    stop = stop or threading.Event()
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(forwarder.run, stop)
        try:
            yield forwarder
        finally:
            stop.set()
            running.result()


def wait_until_empty(data_dir):
    with Store.open(data_dir, "Test", outbox=True, recover=False) as store:
        wait_for(lambda: not backlog(store.db).records)


def deliver(data_dir, url, records, **options):
    """The forwarder's status once it has dealt with all the records."""
    queue(data_dir, records)
    with forwarding(data_dir, url, **options) as forwarder:
        wait_until_empty(data_dir)
    return forwarder.status()
