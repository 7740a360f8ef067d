"""HTML from plain tables. Every piece of text passes through `escape` in this file."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib import resources

import pandas as pd

from pymisaem._version import __version__
from pymisaem.report.plots.canvas import Figure, as_svg

# The page may load nothing and run nothing, wherever it is opened.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_ON_ONE_LINE = 5


def paragraph(text: str) -> str:
    """Write a paragraph."""
    return f"<p>{escape(text)}</p>"


def facts(items: Mapping[str, object]) -> str:
    """Write names with their values, leaving out those that are None."""
    pairs = (
        f"<div><dt>{escape(name)}</dt><dd>{escape(str(value))}</dd></div>"
        for name, value in items.items()
        if value is not None
    )
    return f"<dl>{''.join(pairs)}</dl>"


def bullets(lines: Iterable[str], *, warning: bool = False) -> str:
    """Write a list, or nothing if there are no lines."""
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return items and f'<ul class="{"warnings" if warning else "notes"}">{items}</ul>'


def table(cells: pd.DataFrame, caption: str = "", indented: Sequence[bool] = ()) -> str:
    """Write a table of text, whose index names its rows."""
    stacked = cells.shape[1] > _MOST_ON_ONE_LINE
    styles = [' style="padding-left: 1.6em"' * each for each in indented or [False] * len(cells)]
    names = [cells.index.name or "", *cells.columns]
    head = "".join(f'<th scope="col">{_breakable(name)}</th>' for name in names)
    rows = "".join(
        f'<tr><th scope="row"{style}>{_breakable(name)}</th>'
        + "".join(f"<td>{_cell(cell, stacked)}</td>" for cell in row)
        + "</tr>\n"
        for style, (name, *row) in zip(styles, cells.itertuples(), strict=True)
    )
    note = f'<p class="caption">{escape(caption)}</p>' if caption else ""
    body = f"<table><thead><tr>{head}</tr></thead><tbody>\n{rows}</tbody></table>"
    return f'<div class="table">{body}</div>{note}'


def _breakable(name: object) -> str:
    return escape(str(name)).replace("_", "_<wbr>")


def _cell(cell: object, stacked: bool) -> str:
    """In a wide table, a standard error in brackets goes under its value."""
    value, bracket, error = escape(str(cell)).partition(" (")
    return f"{value}<small>({error}</small>" if stacked and bracket else value + bracket + error


def picture(figure: Figure, caption: str) -> str:
    """Embed a plot."""
    source = "data:image/svg+xml;base64," + base64.b64encode(as_svg(figure)).decode()
    description = escape(caption.partition(". ")[0])
    return (
        f'<figure><img src="{source}" alt="{description}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def side_by_side(*blocks: str) -> str:
    """Set blocks next to each other where the window is wide enough."""
    return f'<div class="pair">{"".join(blocks)}</div>'


def section(title: str, *blocks: str) -> str:
    """Put a heading over blocks, or write nothing if they are all empty."""
    body = "\n".join(filter(None, blocks))
    return body and f"<section><h2>{escape(title)}</h2>\n{body}</section>"


def page(title: str, formula: str, *blocks: str) -> str:
    """Write a whole document that needs no other file."""
    style = resources.files("pymisaem.report").joinpath("report.css").read_text("utf-8")
    body = "\n".join(filter(None, blocks))
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(title)}: {escape(formula)}</title>
<style>
{style}</style>
</head>
<body>
<h1>{escape(title)}</h1>
<p class="formula">{escape(formula)}</p>
{body}
<footer>Made with pymisaem {__version__}.</footer>
</body>
</html>
"""


def fragment(title: str, formula: str, *blocks: str) -> str:
    """Write a notebook's output, in the notebook's own style and safe from its TeX renderer."""
    heading = f"<p><strong>{escape(title)}</strong> <code>{escape(formula)}</code></p>"
    # JupyterLab looks for TeX within one text node, whatever the classes say.
    body = (heading + "".join(blocks)).replace("$", "<span>$</span>")
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
