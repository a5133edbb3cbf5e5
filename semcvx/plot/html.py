"""The parts of a web page. Whatever goes in as text comes out as text."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from html import escape, unescape
from importlib.resources import files
from typing import Any
from xml.etree.ElementTree import Element

import pandas as pd
from matplotlib import style as styles
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from semcvx.model import SEM
from semcvx.plot.style import plain

# The browser itself then refuses any script and any request.
POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
MATH_ATTRIBUTES = {
    "stretchy",
    "fence",
    "form",
    "minsize",
    "maxsize",
    "width",
    "displaystyle",
    "mathvariant",
}


def text(words: Any) -> str:
    """Return anything as the HTML that shows it."""
    return escape(plain(words))


def page(title: str, lead: str, sections: Mapping[str, str]) -> str:
    """Return the document: a title, the HTML that leads it, and that of each section."""
    anchors = {name: name.lower().replace(" ", "-") for name in sections}
    links = "".join(f'<a href="#{anchor}">{name}</a>' for name, anchor in anchors.items())
    body = "\n".join(
        f'<section id="{anchors[name]}"><h2>{name}</h2>\n{html}</section>'
        for name, html in sections.items()
    )
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{text(title)}</title>
<style>{files("semcvx.plot").joinpath("report.css").read_text(encoding="utf-8")}</style>
</head>
<body><main>
<h1>{text(title)}</h1>
{lead}
<nav>{links}</nav>
{body}
</main></body>
</html>
"""


def paragraph(words: str, kind: str = "") -> str:
    """Return a paragraph. The style sheet knows the kinds "note" and "warning"."""
    return (f'<p class="{kind}">' if kind else "<p>") + f"{text(words)}</p>\n"


def tiles(figures: Mapping[str, Any]) -> str:
    """Return some figures side by side, each with its name."""
    cells = (f"<div><dt>{text(k)}</dt><dd>{text(v)}</dd></div>" for k, v in figures.items())
    return f"<dl>{''.join(cells)}</dl>\n"


def table(frame: pd.DataFrame, names: Iterable[str]) -> str:
    """Return a table. Fractions are rounded to four digits, except in the columns of names."""
    rounded = [frame[c].dtype.kind == "f" and c not in names for c in frame]

    def row(tag: str, cells: Iterable[Any]) -> str:
        return "<tr>" + "".join(f"<{tag}>{text(cell)}</{tag}>" for cell in cells) + "</tr>\n"

    rows = (
        row("td", (f"{v:.4g}" if number else v for v, number in zip(values, rounded, strict=True)))
        for values in frame.itertuples(index=False, name=None)
    )
    head, body = row("th", frame.columns), "".join(rows)
    parts = f"<thead>{head}</thead><tbody>{body}</tbody>"
    return f'<div class="table" tabindex="0"><table>{parts}</table></div>\n'


def figure(
    draw: Callable[[Any], Any],
    size: tuple[float, float],
    caption: str,
    grid: tuple[int, int] = (1, 1),
) -> str:
    """Return what `draw` puts on new axes as inline SVG, in which names can be searched for."""
    # The salt makes each figure's ids its own, and the same from run to run.
    settings = {"svg.fonttype": "none", "svg.hashsalt": caption, "svg.image_inline": True}
    stream, engine = io.StringIO(), ConstrainedLayoutEngine(wspace=0.05, hspace=0.08, compress=True)
    with styles.context(["default", settings]), warnings.catch_warnings():
        # The browser draws the letters, with its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        picture = Figure(figsize=size, layout=engine)
        draw(picture.subplots(*grid))
        picture.savefig(stream, format="svg", metadata={"Date": None})
    svg = re.sub(r"<metadata>.*?</metadata>", "", stream.getvalue(), flags=re.DOTALL)
    svg = re.sub(r"<[^>]*>", _tighten, svg[svg.index("<svg") :])
    return f"<figure>{svg}<figcaption>{text(caption)}</figcaption></figure>\n"


def formula(model: SEM) -> str:
    """Return the model as MathML, which browsers typeset by themselves, and as plain text."""
    from latex2mathml.converter import convert_to_element

    body = model.latex.removeprefix(r"\begin{aligned}").removesuffix(r"\end{aligned}")
    rows = "".join(
        "<tr>"
        + "".join(f"<td>{_mathml(convert_to_element(cell))}</td>" for cell in row.split(" & ", 1))
        + "</tr>\n"
        for row in body.split(r" \\ ")
    )
    source = f"<details><summary>As text</summary><pre>{escape(repr(model))}</pre></details>"
    return f'<div class="formula"><table>{rows}</table></div>{source}\n'


def _tighten(tag: re.Match[str]) -> str:
    """Drop from a tag the ids that every figure repeats, the namespaces and needless digits."""
    kept = re.sub(r'(?<=<g) id="[^"]*"| xmlns(:\w+)?="[^"]*"', "", tag[0])
    return re.sub(r' d="[^"]*"', lambda d: re.sub(r"(?<=\.\d\d)\d+|\n", "", d[0]), kept)


def _mathml(node: Element) -> str:
    """Write the tree out. The converter's own writer would let markup in a \\text through."""
    kept = {name: value for name, value in node.attrib.items() if name in MATH_ATTRIBUTES}
    kept |= {"displaystyle": "true"} if node.tag == "math" else {}
    attributes = "".join(f' {name}="{escape(value)}"' for name, value in kept.items())
    inner = escape(unescape(node.text or "")) + "".join(map(_mathml, node))
    return f"<{node.tag}{attributes}>{inner}</{node.tag}>"
