"""A change sheet as a PDF on A4."""

import io
from collections.abc import Iterator

from reportlab import platypus
from reportlab.platypus import Flowable, KeepTogether, PageBreak

from plantloop.report import pdf
from plantloop.report.change_sheet import SIGNATURES, ChangeSheet
from plantloop.report.content import Report
from plantloop.report.drawing import Pictures, drawn
from plantloop.report.pdf_text import BOLD, INK, MUTED, REGULAR, RULE, paragraph

# Sizes are in points.
_SIZE = 8.0
_FACTS_IN_A_ROW = 3
_PLOT_HEIGHT = 170.0
_ROOM_TO_SIGN = 18.0
_MARKED = "#fff3c4"


def sheet_as_pdf(sheet: ChangeSheet) -> bytes:
    story = list(_sheet(sheet))
    if sheet.appendix:
        pictures = Pictures([Report(sheet.title, "", sheet.appendix)], "png")
        story += [PageBreak(), pdf.Bookmark("Appendix", 0), paragraph("Appendix: the evidence", 14, font=BOLD)]
        story += [part for section in sheet.appendix for part in pdf.section_parts(section, pictures)]
    return pdf.built(story, sheet.title, f"{sheet.title[:60]} · {sheet.byline}", dict(sheet.facts)["Author"])


def _sheet(sheet: ChangeSheet) -> Iterator[Flowable]:
    yield pdf.Bookmark(sheet.title, 0)
    yield paragraph(sheet.title, 16, font=BOLD, spaceAfter=5)
    yield _facts(sheet)
    for objection in sheet.objections:
        yield pdf.banner([objection], "bad", BOLD)
    yield KeepTogether([_heading(sheet.settings.title), _settings(sheet), paragraph(sheet.settings.note, 6.5, MUTED)])
    yield KeepTogether([_heading("Expected effect"), *pdf.headline(sheet.effect)])
    width, height = sheet.chart.inches
    plot = platypus.Image(io.BytesIO(drawn(sheet.chart, "png")), _PLOT_HEIGHT * width / height, _PLOT_HEIGHT, mask=None)
    yield KeepTogether([plot, paragraph(sheet.conditions, 6.5, MUTED)])
    watch = (paragraph(line, _SIZE, bullet="•", leftIndent=10) for line in sheet.watch)
    yield KeepTogether([_heading("What to watch"), paragraph(sheet.grade, _SIZE, font=BOLD, spaceAfter=2), *watch])
    if sheet.warnings:
        yield platypus.Spacer(0, 3)
        yield pdf.banner(sheet.warnings, "caution", REGULAR, size=7.5, bullet="•", leftIndent=10)
    yield KeepTogether([_heading("To back out"), paragraph(sheet.back_out, _SIZE)])
    yield KeepTogether([_heading(SIGNATURES.title), _signatures()])


def _heading(text: str) -> Flowable:
    return paragraph(text, 9.5, font=BOLD, spaceBefore=6, spaceAfter=2)


def _padding(points: float) -> list[tuple[object, ...]]:
    return [(side, (0, 0), (-1, -1), points) for side in ("TOPPADDING", "BOTTOMPADDING")]


def _facts(sheet: ChangeSheet) -> Flowable:
    """A fact that was not given leaves room to write it in."""

    def cell(title: str, text: str) -> list[Flowable]:
        return [paragraph(title, 6.5, MUTED), paragraph(text, 8.5) if text else platypus.Spacer(0, 11)]

    cells = [cell(*fact) for fact in sheet.facts]
    rows = [cells[first : first + _FACTS_IN_A_ROW] for first in range(0, len(cells), _FACTS_IN_A_ROW)]
    rows.append([cell("Reason", sheet.reason), *[[]] * (_FACTS_IN_A_ROW - 1)])
    style = [("GRID", (0, 0), (-1, -1), 0.5, RULE), ("VALIGN", (0, 0), (-1, -1), "TOP"), ("SPAN", (0, -1), (-1, -1))]
    return platypus.Table(
        rows, [pdf.WIDTH / _FACTS_IN_A_ROW] * _FACTS_IN_A_ROW, style=style + _padding(1.5), spaceAfter=3
    )


def _settings(sheet: ChangeSheet) -> Flowable:
    table = sheet.settings
    rows = [[paragraph(title, 7, MUTED, BOLD) for title in table.header]]
    style = [("LINEBELOW", (0, 0), (-1, -1), 0.4, RULE), ("VALIGN", (0, 0), (-1, -1), "TOP"), *_padding(1.2)]
    for number, row in enumerate(table.rows):
        is_marked = number in sheet.marked
        rows.append([paragraph(text, _SIZE, INK, BOLD if is_marked else REGULAR) for text in row])
        if is_marked:
            style.append(("BACKGROUND", (0, number + 1), (-1, number + 1), _MARKED))
    name_width, mark_width = 0.22 * pdf.WIDTH, 0.13 * pdf.WIDTH
    columns = len(table.header) - 2
    widths = [name_width, *[(pdf.WIDTH - name_width - mark_width) / columns] * columns, mark_width]
    return platypus.Table(rows, widths, style=style, spaceAfter=2)


def _signatures() -> Flowable:
    rows = [[paragraph(title, 7, MUTED, BOLD) for title in SIGNATURES.header]]
    rows += [[paragraph(text, _SIZE) for text in row] for row in SIGNATURES.rows]
    style = [("GRID", (0, 1), (-1, -1), 0.5, MUTED), ("VALIGN", (0, 0), (-1, -1), "MIDDLE"), *_padding(1)]
    widths = [share * pdf.WIDTH for share in (0.22, 0.3, 0.3, 0.18)]
    return platypus.Table(rows, widths, [None, *[_ROOM_TO_SIGN] * len(SIGNATURES.rows)], style=style)
