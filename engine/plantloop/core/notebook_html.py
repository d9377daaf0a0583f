"""What a result shows, as HTML for a notebook's cell. Its colours suit a light page and a dark one."""

from collections.abc import Sequence
from html import escape

from plantloop.core.notices import Notice
from plantloop.core.presentation import Highlight, Presentation, Table, Tone

_COLOURS: dict[Tone, str] = {"neutral": "#808a99", "good": "#1a9e72", "caution": "#d08700", "bad": "#e0483e"}
_LEFT = ' style="text-align: left; padding: 2px 14px 2px 4px"'
# As pandas does, a long table is cut short.
_MOST_ROWS = 60


def as_notebook_html(shown: Presentation, notices: Sequence[Notice]) -> str:
    parts = [_marked(f"<b>{escape(shown.verdict)}</b>", shown.tone)]
    if shown.highlights:
        cards = "".join(map(_highlight, shown.highlights))
        parts.append(f'<div style="display: flex; flex-wrap: wrap; gap: 6px; margin: 6px 0">{cards}</div>')
    for notice in notices:
        parts.append(_marked(escape(notice.labelled), "caution" if notice.level == "warning" else "neutral"))
    parts += [_table(table, is_open=table is shown.tables[0]) for table in shown.tables]
    if shown.charts:
        titles = ", ".join(f"<code>{escape(repr(chart.title))}</code>" for chart in shown.charts)
        parts.append(f'<p style="opacity: 0.7"><code>plot()</code> draws {titles}.</p>')
    # A notebook would take dollar signs in a name for mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _marked(markup: str, tone: Tone) -> str:
    return f'<div style="border-left: 4px solid {_COLOURS[tone]}; padding: 3px 10px; margin: 4px 0">{markup}</div>'


def _highlight(item: Highlight) -> str:
    colour = "inherit" if item.tone == "neutral" else _COLOURS[item.tone]
    return (
        '<div style="border: 1px solid #8884; border-radius: 5px; padding: 4px 10px">'
        f'<small>{escape(item.title)}</small><br><b style="color: {colour}">{escape(item.value)}</b></div>'
    )


def _table(table: Table, is_open: bool) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}{_LEFT}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    rows = "".join(line(row, "td") for row in table.rows[:_MOST_ROWS])
    note = table.note
    if len(table.rows) > _MOST_ROWS:
        note = f"The first {_MOST_ROWS} of {len(table.rows):,} rows; to_frame({table.title!r}) has all. {note}"
    return (
        f"<details{' open' if is_open else ''}><summary>{escape(table.title)}</summary>"
        f"<table><thead>{line(table.header, 'th')}</thead><tbody>{rows}</tbody></table>"
        f'<small style="opacity: 0.7">{escape(note)}</small></details>'
    )
