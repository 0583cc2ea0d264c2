"""The PDF's typeface, and the breaking of plain text into lines."""

import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from reportlab.pdfbase.pdfmetrics import registerFont, stringWidth
from reportlab.pdfbase.ttfonts import TTFont

from trackwatch.daemon.errors import RunError

REGULAR, BOLD = "DejaVuSans", "DejaVuSans-Bold"


@cache
def register_fonts() -> None:
    """Take the fonts from matplotlib's folder, without the great cost of importing it."""
    spec = find_spec("matplotlib")
    folder = Path(spec.origin if spec and spec.origin else "").parent / "mpl-data/fonts/ttf"
    for name in (REGULAR, BOLD):
        # Debian's own matplotlib leaves its fonts to another package.
        if not (path := folder / f"{name}.ttf").is_file():
            raise RunError(f"A PDF needs the font {path}. Install matplotlib with pip.")
        registerFont(TTFont(name, str(path)))


def words_of(text: str) -> list[str]:
    """Split text into words, but not at a no-break space."""
    return re.findall(r"[^\x00-\x20]+", text)


def wrapped(text: str, font: str, size: float, width: float) -> list[str]:
    """Break text into lines. A word that is longer than a line is broken too."""

    def fits(line: str) -> bool:
        return stringWidth(line, font, size) <= width + 0.01

    lines = [""]
    for word in words_of(text):
        if fits(joined := f"{lines[-1]} {word}".lstrip(" ")):
            lines[-1] = joined
            continue
        if lines[-1]:
            lines.append("")
        for piece in [word] if fits(word) else word:
            if not fits(lines[-1] + piece):
                lines.append("")
            lines[-1] += piece
    return lines


def shortened(text: str, font: str, size: float, width: float) -> str:
    if stringWidth(text, font, size) <= width:
        return text
    while text and stringWidth(f"{text}…", font, size) > width:
        text = text[:-1]
    return f"{text}…"
