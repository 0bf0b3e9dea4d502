"""A table as LaTeX. All that is in its cells stays text."""

from collections.abc import Iterable, Sequence

_ESCAPES = str.maketrans(
    {
        **{letter: f"\\{letter}" for letter in "&%$#_{}"},
        # After a row's end, a bracket or a star would be read as its option.
        **{letter: f"{{{letter}}}" for letter in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "±": r"$\pm$",
    }
)


def tabular(header: Sequence[str], rows: Iterable[Sequence[str]], footnote: str = "") -> str:
    """Its first column names the rows. It needs the package booktabs."""
    lines = [
        r"% Needs \usepackage{booktabs}.",
        rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}",
        r"\toprule",
        _row(header),
        r"\midrule",
        *map(_row, rows),
        r"\bottomrule",
        *[rf"\multicolumn{{{len(header)}}}{{l}}{{{_text(footnote)}}} \\"] * bool(footnote),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _row(cells: Sequence[str]) -> str:
    return " & ".join(map(_text, cells)) + r" \\"


def _text(cell: str) -> str:
    return "".join(c if c.isprintable() else " " for c in cell).translate(_ESCAPES)
