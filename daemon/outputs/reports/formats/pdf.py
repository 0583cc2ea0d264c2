"""The report on A4 sheets, to be printed and signed."""

from collections.abc import Iterator
from typing import Any, BinaryIO
from xml.sax.saxutils import escape

from reportlab import platypus
from reportlab.lib.pagesizes import A4, landscape
from reportlab.lib.styles import ParagraphStyle
from reportlab.pdfbase.pdfmetrics import stringWidth
from reportlab.pdfgen.canvas import Canvas

from trackwatch.daemon.outputs.reports import drawing
from trackwatch.daemon.outputs.reports.document import (
    Block,
    Document,
    Paragraph,
    Plots,
    Signatures,
    Table,
    Tally,
)
from trackwatch.daemon.outputs.reports.formats.pdf_pictures import (
    PLOTS_ABREAST,
    PlotStrip,
    SignatureStrip,
    TallyStrip,
)
from trackwatch.daemon.outputs.reports.formats.pdf_table import table_flowable
from trackwatch.daemon.outputs.reports.formats.pdf_text import (
    BOLD,
    REGULAR,
    register_fonts,
    shortened,
)

_PAGE_WIDTH, _PAGE_HEIGHT = landscape(A4)
_SIDE, _FOOT, _HEAD = 34, 40, 44
_WIDTH = _PAGE_WIDTH - 2 * _SIDE
# A heading needs room for something of its own below it.
_ROOM_FOR_TEXT, _ROOM_FOR_PLOTS = 95, 200
_PAGE_COUNT = "page_count"

_TEXT: dict[str, Any] = {
    "fontName": REGULAR,
    "fontSize": 8.5,
    "leading": 11.5,
    "spaceAfter": 5,
    "textColor": drawing.INK,
}
_STYLES = {
    name: ParagraphStyle(name, None, **_TEXT | changes)
    for name, changes in dict[str, dict[str, Any]](
        text={},
        title={"fontName": BOLD, "fontSize": 17, "leading": 21, "textColor": drawing.ACCENT},
        subtitle={"fontSize": 11, "leading": 14},
        heading={
            "fontName": BOLD,
            "fontSize": 11,
            "leading": 14,
            "spaceBefore": 11,
            "textColor": drawing.ACCENT,
        },
        note={"fontSize": 7.5, "leading": 10, "textColor": drawing.FAINT},
        reservation={
            "fontSize": 8,
            "leading": 10.5,
            "backColor": drawing.WARNING[1],
            "borderPadding": 2.5,
            "leftIndent": 2.5,
            "rightIndent": 2.5,
            "spaceAfter": 6.5,
        },
        warning={
            "fontName": BOLD,
            "textColor": drawing.WARNING[0],
            "backColor": drawing.WARNING[1],
            "borderPadding": 4,
            "leftIndent": 4,
            "rightIndent": 4,
            "spaceBefore": 9,
            "spaceAfter": 8,
        },
    ).items()
}


def write(document: Document, file: BinaryIO) -> None:
    register_fonts()
    flowables = [
        _paragraph(document.title, "title"),
        _paragraph(document.subtitle, "subtitle"),
        platypus.HRFlowable(width="100%", thickness=1.2, color=drawing.ACCENT, spaceAfter=4),
        *_sections(document),
    ]
    _Pages(document, file).build(flowables, canvasmaker=_CountingCanvas)


class _Pages(platypus.BaseDocTemplate):
    """Each page names the post and the period, so that a loose sheet can be put back."""

    def __init__(self, document: Document, file: BinaryIO) -> None:
        frame = platypus.Frame(_SIDE, _FOOT, _WIDTH, _PAGE_HEIGHT - _FOOT - _HEAD, 0, 0, 0, 0)
        super().__init__(
            file,
            pagesize=landscape(A4),
            pageTemplates=[platypus.PageTemplate(frames=[frame])],
            title=f"{document.title} · {document.subtitle}",
            author="",
            subject="",
            creator="Trackwatch",
            lang=document.language,
            # Or it names Helvetica, which is not embedded.
            initialFontName=REGULAR,
        )
        self._document = document

    def beforePage(self) -> None:  # noqa: N802
        canvas, document = self.canv, self._document
        canvas.saveState()
        canvas.setFont(REGULAR, 7)
        canvas.setFillColor(drawing.FAINT)
        if self.page > 1:
            room = _WIDTH - stringWidth(document.period, REGULAR, 7) - 20
            canvas.drawString(_SIDE, _PAGE_HEIGHT - 30, shortened(document.post, REGULAR, 7, room))
            canvas.drawRightString(_SIDE + _WIDTH, _PAGE_HEIGHT - 30, document.period)
        canvas.drawString(_SIDE, 24, document.footer)
        canvas.translate(_SIDE + _WIDTH - 14, 24)
        canvas.drawRightString(0, 0, document.say("page", page=self.page) + " ")
        canvas.doForm(_PAGE_COUNT)
        canvas.restoreState()

    def afterFlowable(self, flowable: platypus.Flowable) -> None:  # noqa: N802
        if isinstance(flowable, platypus.Paragraph) and flowable.style is _STYLES["heading"]:
            title = flowable.getPlainText()
            self.canv.bookmarkPage(title)
            self.canv.addOutlineEntry(title, title)


class _CountingCanvas(Canvas):
    """The number of pages is a form that every page points at, and that is drawn last."""

    def save(self) -> None:
        self.beginForm(_PAGE_COUNT, lowery=-5)
        self.setFont(REGULAR, 7)
        self.setFillColor(drawing.FAINT)
        self.drawString(0, 0, str(self.getPageNumber() - 1))
        self.endForm()
        super().save()


def _paragraph(words: str, style: str) -> platypus.Flowable:
    return platypus.Paragraph(escape(words), _STYLES[style])


def _sections(document: Document) -> list[platypus.Flowable]:
    flowables: list[platypus.Flowable] = []
    previous = 0
    for section in document.sections:
        parts = [_paragraph(section.title, "heading")] if section.title else []
        parts += [each for block in section.blocks for each in _block(block, document.language)]
        if isinstance(last := section.blocks[-1], Signatures):
            # Nobody should sign a sheet that holds nothing else.
            flowables[previous:] = [platypus.KeepTogether(flowables[previous:] + parts)]
        else:
            room = _ROOM_FOR_PLOTS if isinstance(last, Plots) else _ROOM_FOR_TEXT
            previous = len(flowables) + 1
            page_break = platypus.PageBreak() if section.new_page else platypus.CondPageBreak(room)
            flowables += [page_break, *parts]
    return flowables


def _block(block: Block, language: str) -> Iterator[platypus.Flowable]:
    match block:
        case Paragraph():
            yield _paragraph(block.words, block.style)
        case Table():
            yield table_flowable(block, language, _WIDTH)
        case Tally():
            yield TallyStrip(block, _WIDTH)
        case Plots():
            for first in range(0, len(block.drawings), PLOTS_ABREAST):
                yield PlotStrip(block.drawings[first : first + PLOTS_ABREAST], _WIDTH)
        case Signatures():
            yield from (SignatureStrip(role, block.captions, _WIDTH) for role in block.roles)
