"""Vector pictures and colours that the formats share. Units are points, down from the top left."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from trackwatch.models.passes.result import Verdict

INK, FAINT, RULE, PAPER, ACCENT = "#1b2430", "#566070", "#cfd5dd", "#eef1f5", "#1f4e79"
# Ink and background. Colour only ever repeats what a word says.
VERDICT_COLOURS = {
    Verdict.LOW: ("#a4161a", "#fbe0df"),
    Verdict.HIGH: ("#a4161a", "#fbe0df"),
    Verdict.UNCERTAIN: ("#7a4b00", "#fdefc8"),
    Verdict.NOT_MEASURED: ("#39424e", "#e1e5ea"),
    Verdict.OK: ("#17603a", "#e2f3e7"),
}
WARNING = VERDICT_COLOURS[Verdict.UNCERTAIN]
WIDTH, HEIGHT = 252, 104

Point: TypeAlias = tuple[float, float]


@dataclass(frozen=True)
class Strokes:
    """Lines through points, with round ends: one that stays in its place is a dot."""

    lines: Sequence[Sequence[Point]]
    colour: str
    width: float
    dashed: bool = False


@dataclass(frozen=True)
class Label:
    at: Point
    words: str
    anchor: Literal["middle", "end"]


@dataclass(frozen=True)
class Drawing:
    """A picture of `WIDTH` by `HEIGHT`, under a title and the words of a verdict."""

    title: str
    verdict: Verdict
    verdict_words: str
    strokes: Sequence[Strokes]
    labels: Sequence[Label]
