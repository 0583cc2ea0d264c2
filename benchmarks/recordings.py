"""How fast recordings are read, in samples for each second of CPU time.

make benchmark NAME=recordings
"""

import csv
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl

from trackwatch.daemon.inputs.recordings.reader import read_recording

ZONE = ZoneInfo("Europe/Kyiv")
SIGNALS = ("u_generator", "u_receiver", "u_bm", "code_relay")
CSV_SAMPLES = 3_000_000
XLSX_SAMPLES = 150_000


def unix(time_s, cells):
    return [f"{time_s:.2f}", *cells]


def iso(time_s, cells):
    return [datetime.fromtimestamp(time_s, UTC).isoformat(timespec="milliseconds"), *cells]


def day_first(time_s, cells):
    stamp = f"{datetime.fromtimestamp(time_s, ZONE):%d.%m.%Y %H:%M:%S,%f}"[:-3]
    return [stamp, *(cell.replace(".", ",") for cell in cells)]


CSV_FORMS = {
    "Unix seconds": (unix, {}),
    "ISO 8601": (iso, {}),
    "Day first, semicolons, decimal commas": (day_first, {"delimiter": ";"}),
    "An empty line after each row": (unix, {"lineterminator": "\r\r\n"}),
}


def rows(channels, samples, spell):
    """Readings at 50 Hz with three decimals; a tenth of them are missing."""
    random = np.random.default_rng(1)
    values = random.random((samples // len(channels), len(channels))).round(3).astype("U5")
    values[:, SIGNALS.index("code_relay") :: len(SIGNALS)] = "1"
    values[random.random(values.shape) < 0.1] = ""
    yield ["time", *channels]
    for index, cells in enumerate(values):
        yield spell(1_791_000_000 + index / 50, cells.tolist())


def measure(form, path, channels):
    ranges = dict.fromkeys(channels, (-0.2, 30.0))
    start_s = time.process_time()
    samples = sum(block.values.size for block in read_recording(path, ranges, ZONE))
    rate = samples / (time.process_time() - start_s)
    print(f"{len(channels):5} columns  {rate / 1e6:5.2f} million/s  {form}")


def main(path):
    for circuits in (1, 750):
        channels = [f"{n}P.{signal}" for n in range(circuits) for signal in SIGNALS]
        for form, (spell, dialect) in CSV_FORMS.items():
            with path.open("w", newline="") as file:
                csv.writer(file, **dialect).writerows(rows(channels, CSV_SAMPLES, spell))
            measure(form, path, channels)
        book = openpyxl.Workbook()
        header, *body = rows(channels, XLSX_SAMPLES, unix)
        for row in [header, *([float(c) if c else None for c in cells] for cells in body)]:
            book.active.append(row)
        book.save(path)
        measure("XLSX", path, channels)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder, "recording"))
