"""One page that needs no other file, runs no script and prints on A4."""

from collections.abc import Sequence
from functools import partial
from typing import BinaryIO

from jinja2 import Environment, PackageLoader, StrictUndefined

from trackwatch.daemon.outputs.reports import drawing
from trackwatch.daemon.outputs.reports.document import Document, cell_text


def write(document: Document, file: BinaryIO) -> None:
    environment = Environment(
        loader=PackageLoader(__package__, ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        kind=lambda value: type(value).__name__,
        text=partial(cell_text, language=document.language),
        path=_path,
    )
    template = environment.get_template("report.html")
    for piece in template.generate(document=document, look=drawing):
        file.write(piece.encode())


def _path(lines: Sequence[Sequence[drawing.Point]]) -> str:
    return "".join("M" + " ".join(f"{x:g},{y:g}" for x, y in line) for line in lines)
