"""Building blocks for a page: text, tables and figures. All text given to them stays text."""

import base64
import contextlib
import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from importlib import resources
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from emgjax._common.files import replacing
from emgjax.report.font import use_light_font
from emgjax.report.latex import tabular

# Okabe and Ito's colours, which most colour-blind readers can tell apart, and three more.
COLOURS = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9"),
    *("#d55e00", "#332288", "#999933", "#882255", "#555555"),
)
GOOD, BAD, UNKNOWN, FAINT = "#0072b2", "#d55e00", "#222222", "#c8ced6"

_STYLE = {
    "font.size": 8,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.titlesize": 8.5,
    "axes.titley": 1.0,  # A fixed place spares measuring every tick label again.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.unicode_minus": False,  # Each PDF would embed the font a second time, which is slow.
    "lines.linewidth": 1.3,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.frameon": False,
    "image.interpolation": "none",
    "savefig.dpi": 200,
    "text.parse_math": False,
    "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
    "svg.fonttype": "none",
    "svg.hashsalt": "emgjax",
}
_PIXELS_PER_INCH = 104
_LEAST_SCALE = 0.68  # On a narrow screen a figure scrolls, since smaller text cannot be read.
_LEGEND_LINE_INCHES, _LETTER_INCHES = 0.18, 0.068
# A run folder may come from someone else, so its page can neither run scripts nor fetch anything.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Page:
    """HTML, gathered top to bottom.

    Attributes:
        figures: the folder that figures are also saved in, as `<prefix><name>.pdf`.
        simulated: whether to stamp every figure as made from simulated data.
        headings: the level, anchor and text of each heading so far.
    """

    def __init__(self, figures: Path, *, simulated: bool = False, prefix: str = "") -> None:
        self.figures, self.simulated, self.prefix = figures, simulated, prefix
        self.headings: list[tuple[int, str, str]] = []
        self._parts: list[str] = []

    @property
    def html(self) -> str:
        """The fragment so far."""
        return "\n".join(self._parts)

    def include(self, html: str) -> None:
        """Adds ready-made HTML, the one thing that is not escaped."""
        self._parts.append(html)

    def heading(self, text: str, level: int = 3) -> None:
        anchor = f"{self.prefix}part-{len(self.headings)}"
        self.headings.append((level, anchor, text))
        self.include(f'<h{level} id="{escape(anchor)}">{escape(text)}</h{level}>')

    def text(self, text: str) -> None:
        self.include(f"<p>{escape(text)}</p>")

    def points(self, texts: Iterable[str], names: Iterable[str]) -> None:
        """Paragraphs that stand out, in which the `names` are bold."""
        longest_first = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        self.include('<div class="points">')
        for text in texts:
            pieces = map(escape, re.split(rf"(?<!\S)({longest_first})(?![^\s,.]|\.\S)", text))
            marked = (f"<strong>{one}</strong>" if n % 2 else one for n, one in enumerate(pieces))
            self.include(f"<p>{''.join(marked)}</p>")
        self.include("</div>")

    def definitions(self, meanings: Mapping[str, str]) -> None:
        pairs = (f"<dt>{escape(k)}:</dt><dd>{escape(v)}</dd>" for k, v in meanings.items())
        self.include(f"<dl>{''.join(pairs)}</dl>")

    def warning(self, text: str) -> None:
        self.include(f'<p class="warning">{escape(text)}</p>')

    def table(
        self, header: Sequence[object], rows: Iterable[Sequence[object]], *, prose: bool = False
    ) -> None:
        """A table whose first column names the rows. With `prose`, cells wrap and align left."""
        body = "\n".join(f"<tr>{_cells('th', row[:1])}{_cells('td', row[1:])}</tr>" for row in rows)
        self.include(
            f'<div class="table"><table class="{"prose" if prose else "numbers"}">'
            f"<thead><tr>{_cells('th', header)}</tr></thead><tbody>\n{body}</tbody></table></div>"
        )

    def latex(self, name: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        """Shows a table's source for a paper, and saves it beside the figures as `name`.tex."""
        source = tabular(header, rows, "Simulated data" * self.simulated)
        file = self.figures / f"{self.prefix}{name}.tex"
        with replacing(file) as scratch:
            scratch.write_text(source, "utf-8")
        with self.folded(f"As LaTeX, also in {self.figures.name}/{file.name}"):
            self.include(f"<pre>{escape(source)}</pre>")

    @contextlib.contextmanager
    def folded(self, title: str) -> Iterator[None]:
        """Hides what the block adds until the reader clicks on `title`."""
        self.include(f"<details><summary>{escape(title)}</summary>")
        yield
        self.include("</details>")

    @contextlib.contextmanager
    def figure(
        self,
        name: str,
        caption: str,
        panels: int = 1,
        *,
        columns: int = 4,
        size: tuple[float, float] = (2.7, 2.3),
    ) -> Iterator[list[Axes]]:
        """Yields a grid of axes, each `size` inches, then adds the figure and saves its PDF.

        Artists with a label share one legend below the panels.
        """
        columns = min(columns, panels)
        rows = math.ceil(panels / columns)
        with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
            # The browser has fonts for scripts that matplotlib's lacks.
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            figure = Figure((max(columns * size[0], 3.4), rows * size[1]))
            grid = figure.add_gridspec(rows, columns)
            yield [figure.add_subplot(grid[index]) for index in range(panels)]
            self._lay_out(figure)
            with replacing(self.figures / f"{self.prefix}{name}.pdf") as scratch:
                figure.savefig(scratch, metadata={"CreationDate": None})
            image = io.BytesIO()
            figure.savefig(image, format="svg", metadata={"Date": None})
        caption = escape(_marked(caption) if self.simulated else caption)
        width = figure.get_figwidth() * _PIXELS_PER_INCH
        self.include(
            f'<figure style="width:{width:.0f}px"><div class="scrolls">'
            f'<img width="100%" style="min-width:{_LEAST_SCALE * width:.0f}px" '
            f'alt="{escape(name.replace("_", " "))}" '
            f'src="data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}">'
            f"</div><figcaption>{caption}</figcaption></figure>"
        )

    def _lay_out(self, figure: Figure) -> None:
        """Makes room for the legend and the stamp, and places the panels once for both files."""
        keys = {
            str(artist.get_label()): artist
            for axes in figure.axes
            for artist in (*axes.lines, *axes.collections, *axes.patches)
            if not str(artist.get_label() or "_child").startswith("_child")
        }
        below = _add_legend(figure, keys) if keys else 0.0
        above = 0.16 if self.simulated else 0.0
        inner = figure.get_figheight()
        height = below + inner + above
        figure.set_figheight(height)
        if self.simulated:
            figure.text(0.995, 1 - 0.03 / height, "simulated data", ha="right", va="top", color=BAD)
        use_light_font(figure)
        ConstrainedLayoutEngine(rect=(0, below / height, 1, inner / height)).execute(figure)


def document(title: str, body: str) -> str:
    """A whole HTML file around `body`, needing nothing else to be shown."""
    style = resources.files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title><style>\n{style}</style></head>\n"
        f"<body><main><h1>{escape(title)}</h1>\n{body}\n</main></body></html>\n"
    )


def printable(name: object, width: int = 60) -> str:
    """A name fit for a figure: on one line, and with its middle cut out if it is too long."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    return text if len(text) <= width else f"{text[: width // 2 - 1]}…{text[-(width // 2) :]}"


def label(axes: Axes, title: str, x: str = "", y: str = "", **settings: Any) -> None:
    """Titles a panel and its axes. `settings` go to `Axes.set`."""
    lines = (textwrap.fill(printable(line), 32) for line in title.split("\n"))
    axes.set(title="\n".join(lines), xlabel=x, ylabel=y, **settings)


def _marked(caption: str) -> str:
    return f"{caption} From simulated data." if caption.endswith(".") else f"{caption} (simulated)"


def _add_legend(figure: Figure, keys: Mapping[str, Artist]) -> float:
    """Adds a legend along the bottom, and gives its height in inches."""
    names = [printable(name) for name in keys]
    widest = max(map(len, names)) * _LETTER_INCHES + 0.45
    columns = min(max(int(figure.get_figwidth() / widest), 1), len(names))
    figure.legend(
        keys.values(), names, loc="lower center", ncols=columns, columnspacing=1, borderaxespad=0
    )
    return math.ceil(len(names) / columns) * _LEGEND_LINE_INCHES + 0.08


def _cells(tag: str, values: Iterable[object]) -> str:
    return "".join(f"<{tag}>{escape(str(value))}</{tag}>" for value in values)
