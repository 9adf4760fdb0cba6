"""Views as HTML. Every string that could hold a user's text is escaped here."""

from __future__ import annotations

import base64
from collections.abc import Iterable
from html import escape

from .view import SCREEN_ROWS, Cells, View, cells_of

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 76rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.6rem; overflow-wrap: anywhere; }
h3 { font-size: 1.2rem; border-bottom: 1px solid #bbb; margin-top: 2.2rem; }
table { border-collapse: collapse; margin: 0.8rem 0; font-variant-numeric: tabular-nums; }
caption { white-space: nowrap; padding-bottom: 0.2rem; }
th, td { padding: 0.15rem 0.7rem; vertical-align: top; }
thead th { border-top: 2px solid #333; border-bottom: 1px solid #333; }
tbody { border-bottom: 2px solid #333; }
tbody th { font-weight: normal; overflow-wrap: break-word; }
thead th { white-space: nowrap; }
tbody tr:nth-child(even) { background: #f4f4f4; }
.specres-notes { color: #444; font-size: 0.92em; }
@media print { tr, img { break-inside: avoid; } h3 { break-after: avoid; } }
"""


def _row(texts: list[str], cells: Cells, heading: bool) -> str:
    parts = []
    for column, text in enumerate(texts):
        tag = "th" if heading or column < cells.n_labels else "td"
        style = (
            "text-align:right;white-space:nowrap" if cells.numeric[column] else "text-align:left"
        )
        parts.append(f'<{tag} style="{style}">{escape(text)}</{tag}>')
    return f"<tr>{''.join(parts)}</tr>"


def _table(caption: str, cells: Cells) -> str:
    title = f'<caption style="text-align:left"><em>{escape(caption)}</em></caption>'
    body = "\n".join(_row(row, cells, False) for row in cells.rows)
    return (
        f'<div style="overflow-x:auto"><table>{title if caption else ""}'
        f"<thead>{_row(cells.header, cells, True)}</thead>\n<tbody>{body}</tbody></table></div>"
        + (f"<p>{escape(cells.footer)}</p>" if cells.footer else "")
    )


def _items(texts: Iterable[str], opening: str = "<ul>") -> str:
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return f"{opening}{items}</ul>" if items else ""


def image(png: bytes, description: str, width: int) -> str:
    source = "data:image/png;base64," + base64.b64encode(png).decode()
    return f'<p><img src="{source}" alt="{escape(description)}" width="{width}" style="max-width:100%"></p>'  # noqa: E501


def to_html(view: View, images: Iterable[str] = (), max_rows: int | None = SCREEN_ROWS) -> str:
    facts = "<br>".join(f"<strong>{escape(k)}:</strong> {escape(v)}" for k, v in view.facts)
    parts = [
        # These classes keep a notebook from typesetting a label such as "$5 to $10".
        '<div class="specres tex2jax_ignore mathjax_ignore">',
        f"<h3>{escape(view.title)}</h3>",
        f"<p>{facts}</p>" if facts else "",
        _items(view.sentences),
        *(_table(table.caption, cells_of(table, max_rows)) for table in view.tables),
        _items(view.notes, '<ul class="specres-notes">'),
        *images,
        "</div>",
    ]
    return "\n".join(part for part in parts if part)


def page(title: str, body: str) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>\n{body}\n</body></html>\n"
    )
