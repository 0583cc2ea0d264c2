"""The parts of the PDF that are drawn: the tally, the plots and the lines for signatures."""

from collections.abc import Callable, Sequence
from itertools import pairwise

from reportlab.pdfbase.pdfmetrics import stringWidth
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import Flowable

from trackwatch.daemon.outputs.reports import drawing
from trackwatch.daemon.outputs.reports.document import Tally
from trackwatch.daemon.outputs.reports.drawing import Drawing
from trackwatch.daemon.outputs.reports.formats.pdf_text import BOLD, REGULAR, shortened, wrapped

PLOTS_ABREAST = 3
_GAP = 8


class _Strip(Flowable):
    """A drawn block that is as wide as the page."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__()
        self.width, self.height = width, height


class TallyStrip(_Strip):
    def __init__(self, tally: Tally, width: float) -> None:
        super().__init__(width, 56)
        self._counts = tally.counts

    def draw(self) -> None:
        canvas, pitch = self.canv, (self.width + _GAP) / len(self._counts)
        canvas.setLineWidth(0.5)
        canvas.setStrokeColor(drawing.RULE)
        for index, (mark, count) in enumerate(self._counts):
            ink, background = drawing.VERDICT_COLOURS[mark.verdict]
            canvas.setFillColor(background)
            canvas.rect(index * pitch, _GAP, pitch - _GAP, 44, stroke=not count, fill=bool(count))
            canvas.setFillColor(ink if count else drawing.FAINT)
            canvas.setFont(BOLD if count else REGULAR, 20)
            canvas.drawString(index * pitch + 10, 30, str(count))
            canvas.setFont(REGULAR, 9)
            canvas.drawString(index * pitch + 10, 16, mark.words)


class PlotStrip(_Strip):
    def __init__(self, drawings: Sequence[Callable[[], Drawing]], width: float) -> None:
        super().__init__(width, drawing.HEIGHT + 23)
        self._drawings = drawings

    def draw(self) -> None:
        pitch = (self.width - drawing.WIDTH) / (PLOTS_ABREAST - 1)
        for index, make in enumerate(self._drawings):
            picture = make()
            self.canv.saveState()
            self.canv.translate(index * pitch, drawing.HEIGHT)
            _caption(self.canv, picture)
            _picture(self.canv, picture)
            self.canv.restoreState()


def _caption(canvas: Canvas, picture: Drawing) -> None:
    ink, background = drawing.VERDICT_COLOURS[picture.verdict]
    badge = stringWidth(picture.verdict_words, BOLD, 7) + 8
    canvas.setFillColor(background)
    canvas.rect(drawing.WIDTH - 4 - badge, 1, badge, 11, stroke=False, fill=True)
    canvas.setFillColor(ink)
    canvas.setFont(BOLD, 7)
    canvas.drawRightString(drawing.WIDTH - 8, 4, picture.verdict_words)
    room = drawing.WIDTH - badge - 10
    lines = wrapped(picture.title, BOLD, 7, room)
    if len(lines) > 2:
        # The end of a title names the direction.
        lines[:-1] = [shortened(" ".join(lines[:-1]), BOLD, 7, room)]
    canvas.setFillColor(drawing.INK)
    for index, line in enumerate(reversed(lines)):
        canvas.drawString(0, 4 + 8 * index, line)


def _picture(canvas: Canvas, picture: Drawing) -> None:
    canvas.setLineCap(1)
    canvas.setLineJoin(1)
    for strokes in picture.strokes:
        if not strokes.lines:
            continue
        path = canvas.beginPath()
        for (x, y), *rest in strokes.lines:
            path.moveTo(x, -y)
            for x, y in rest:
                path.lineTo(x, -y)
        canvas.setStrokeColor(strokes.colour)
        canvas.setLineWidth(strokes.width)
        canvas.setDash([3, 2.5] if strokes.dashed else [])
        canvas.drawPath(path)
    canvas.setFont(REGULAR, 6.5)
    canvas.setFillColor(drawing.FAINT)
    for label in picture.labels:
        draw = canvas.drawRightString if label.anchor == "end" else canvas.drawCentredString
        draw(label.at[0], -label.at[1], label.words)


class SignatureStrip(_Strip):
    _EDGES = (0.27, 0.58, 0.82, 1.0)

    def __init__(self, role: str, captions: Sequence[str], width: float) -> None:
        self._role = wrapped(role, REGULAR, 9, self._EDGES[0] * width)
        self._captions = captions
        super().__init__(width, 25 + 11 * len(self._role))

    def draw(self) -> None:
        canvas = self.canv
        canvas.setFillColor(drawing.INK)
        canvas.setFont(REGULAR, 9)
        for index, line in enumerate(reversed(self._role)):
            canvas.drawString(0, 10 + 11 * index, line)
        canvas.setFont(REGULAR, 6.5)
        canvas.setLineWidth(0.5)
        for caption, edges in zip(self._captions, pairwise(self._EDGES), strict=True):
            left, right = edges[0] * self.width + 2 * _GAP, edges[1] * self.width
            canvas.line(left, 9, right, 9)
            canvas.drawCentredString((left + right) / 2, 1, caption)
