"""Getting what was written onto the disk."""

import os
from pathlib import Path


def flush(path: Path) -> None:
    """Have a file, or the names in a folder, outlast a power cut or a pulled stick."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
