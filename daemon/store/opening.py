"""A site's store, for everyone but the daemon's main loop, which alone may recover it."""

from collections.abc import Iterator
from contextlib import contextmanager

from trackwatch.daemon.site.model import Site
from trackwatch.daemon.store.database import FILE_NAME, Database
from trackwatch.daemon.store.store import Store


def open_store(site: Site, *, outbox: bool = False) -> Store:
    """A store for use beside a running daemon. With `outbox`, it queues for InfluxDB."""
    return Store.open(site.post.data_dir, site.post.name, outbox=outbox, recover=False)


@contextmanager
def post_record(site: Site, *, create: bool = False) -> Iterator[Database]:
    """A connection to the site's store, for one thread. It is safe beside a running daemon.

    If there is no store yet, an empty one in memory stands in, unless `create` is set. Raises
    StoreError if the file cannot be used.
    """
    path = site.post.data_dir / FILE_NAME
    is_real = create or (path.exists() and path.stat().st_size > 0)
    store = open_store(site) if is_real else Store.in_memory(site.post.name)
    with store, store.reading() as db:
        yield db
