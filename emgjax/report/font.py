"""A light copy of the figures' font.

Matplotlib parses the whole of a font, with its 6,000 glyphs and their layout tables, for each PDF
that embeds it. That takes longer than drawing the figure, so it is done once here.
"""

import atexit
import functools
import shutil
import tempfile
from pathlib import Path

import matplotlib
from fontTools import subset
from matplotlib.figure import Figure
from matplotlib.text import Text

_LETTERS = frozenset(map(chr, (*range(0x20, 0x7F), *range(0xA0, 0x100)))) | {"\n", "…"}


def use_light_font(figure: Figure) -> None:
    """Sets a finished figure's text in the light font, unless that lacks one of its letters."""
    texts = figure.findobj(Text)
    if all(_LETTERS.issuperset(text.get_text()) for text in texts):
        for text in texts:
            text.get_fontproperties().set_file(_light_font())


@functools.cache
def _light_font() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="emgjax-font-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    options = subset.Options(hinting=False)
    options.drop_tables += ["FFTM", "GDEF", "GPOS", "GSUB", "MATH"]
    cutter = subset.Subsetter(options)
    cutter.populate(text="".join(_LETTERS))
    whole = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
    with subset.load_font(whole, options) as font:
        cutter.subset(font)
        font.save(folder / whole.name)
    return folder / whole.name
