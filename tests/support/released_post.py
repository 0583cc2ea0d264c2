"""A post as release 0.1.0 left it. tests/data/README.md says what it holds."""

import gzip
import shutil

from tools import DATA

RELEASED = DATA / "released"


def released_post(folder):
    """Copy the site file and the store into `folder`, and give the site file's path."""
    (folder / "data").mkdir(parents=True)
    database = gzip.decompress((RELEASED / "trackwatch.db.gz").read_bytes())
    (folder / "data" / "trackwatch.db").write_bytes(database)
    shutil.copy(RELEASED / "site.toml", folder)
    return folder / "site.toml"
