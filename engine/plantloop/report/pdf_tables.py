"""Tables fitted to a page of the PDF report."""

from collections.abc import Sequence
from typing import Any

from reportlab.lib.colors import Color
from reportlab.platypus import Flowable, LongTable

from plantloop.core.presentation import Table
from plantloop.report.pdf_text import BOLD, INK, MUTED, REGULAR, RULE, is_plain, paragraph, width_of

_SIZE, _PADDING = 7.5, 9.0
# Cells up to this wide are never broken, so that a number stays with its unit.
_UNBROKEN, _WIDEST_WORD = 85.0, 150.0


def grids(table: Table, width: float) -> list[Flowable]:
    """One grid, or if its columns cannot share the page, several that each repeat the first."""
    least, most = zip(*(_widths(table, column) for column in range(len(table.header))), strict=True)
    groups = [[0]]
    for column in range(1, len(least)):
        if len(groups[-1]) > 1 and sum(least[own] for own in groups[-1]) + least[column] > width:
            groups.append([0])
        groups[-1].append(column)
    return [
        _grid(table, group, _shared([least[own] for own in group], [most[own] for own in group], width))
        for group in groups
    ]


def _widths(table: Table, column: int) -> tuple[float, float]:
    """The least that a column can do with, and what it needs for no cell to wrap."""
    title, cells = table.header[column], {row[column] for row in table.rows}
    font = REGULAR if table.highlighted_row is None else BOLD
    whole = {cell: width_of(cell, _SIZE, font) for cell in cells}
    pieces = [word for cell in cells for word in (cell.split() if whole[cell] > _UNBROKEN else [cell])]
    least = max((width_of(word, _SIZE, BOLD) for word in (*title.split(), *pieces)), default=0.0)
    most = max(width_of(title, _SIZE, BOLD), *whole.values(), least)
    return min(
        max(least, min(most, _UNBROKEN) if most > 3 * _UNBROKEN else 0), _WIDEST_WORD
    ) + _PADDING, most + _PADDING


def _shared(least: Sequence[float], most: Sequence[float], width: float) -> list[float]:
    if sum(most) <= width:
        return [own + (width - sum(most)) / len(most) for own in most]
    share = (width - sum(least)) / (sum(most) - sum(least))
    return [low + share * (high - low) for low, high in zip(least, most, strict=True)]


def _grid(table: Table, columns: Sequence[int], widths: Sequence[float]) -> Flowable:
    def cell(text: str, room: float, font: str, colour: str) -> Any:
        # A plain string is laid out many times as fast as a paragraph.
        fits = is_plain(text) and width_of(text, _SIZE, font) + _PADDING <= room + 0.5
        return text if fits else paragraph(text, _SIZE, colour, font)

    style: list[tuple[Any, ...]] = [
        ("FONT", (0, 0), (-1, -1), REGULAR, _SIZE, 1.3 * _SIZE),
        ("TEXTCOLOR", (0, 0), (-1, -1), INK),
        ("FONT", (0, 0), (-1, 0), BOLD, _SIZE, 1.3 * _SIZE),
        ("TEXTCOLOR", (0, 0), (-1, 0), MUTED),
        ("LINEBELOW", (0, 0), (-1, -1), 0.4, RULE),
        ("VALIGN", (0, 0), (-1, -1), "TOP"),
        ("LEFTPADDING", (0, 0), (-1, -1), 2),
        ("RIGHTPADDING", (0, 0), (-1, -1), _PADDING - 3),
        ("TOPPADDING", (0, 0), (-1, -1), 2),
        ("BOTTOMPADDING", (0, 0), (-1, -1), 2),
    ]
    lines = [[cell(table.header[own], room, BOLD, MUTED) for own, room in zip(columns, widths, strict=True)]]
    for number, row in enumerate(table.rows):
        font = BOLD if number == table.highlighted_row else REGULAR
        lines.append([cell(row[own], room, font, INK) for own, room in zip(columns, widths, strict=True)])
        if font == BOLD:
            style.append(("FONT", (0, number + 1), (-1, number + 1), BOLD, _SIZE, 1.3 * _SIZE))
        for place, own in enumerate(columns):
            if shade := table.shade(number, own):
                colour = Color(shade[0] / 255, shade[1] / 255, shade[2] / 255, shade[3])
                style.append(("BACKGROUND", (place, number + 1), (place, number + 1), colour))
    return LongTable(lines, widths, style=style, repeatRows=1, splitInRow=_has_a_tall_row(table), spaceAfter=4)


def _has_a_tall_row(table: Table) -> bool:
    """Only then may a page end within a row."""
    return any(len(cell) > 400 or cell.count("\n") > 20 for row in table.rows for cell in row)
