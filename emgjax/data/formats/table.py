"""What any of a user's files is read into before its columns are given roles."""

from dataclasses import dataclass

import numpy as np

from emgjax._common.errors import UserError

CHANNEL, TIME, COUNTER, LABELS, OTHER = "EMG", "time", "counters", "labels or markers", "not EMG"
"""The roles that a file can state for a column, as messages word them."""


@dataclass(frozen=True)
class Column:
    """One series of a file.

    Attributes:
        values: (rows,) numbers, with NaN for empty cells; or objects, if any cell is a word.
        sensor: what the file says it was measured with.
        rate: its own rate, in formats that give one per series. No clock is then consulted.
        auxiliary: it was stored apart from the signal, so it is no channel unless named EMG.
        role: what the file's header says that it holds. Neither name nor values overrule this.
    """

    values: np.ndarray
    name: str = ""
    unit: str = ""
    sensor: str = ""
    rate: float | None = None
    auxiliary: bool = False
    role: str | None = None

    @property
    def numeric(self) -> bool:
        """Whether no cell is a word."""
        return self.values.dtype.kind in "biuf"


@dataclass(frozen=True)
class Table:
    """A file's columns, in the file's order.

    Attributes:
        source: the file, for messages.
        rate: the rate that the file states for all its columns.
        lines: (rows,) the line that each row of a text file is on.
        notes: what had to be worked around.
        bad_spans: the starts and stops of what is annotated as bad, as shares of the recording.
    """

    source: str
    columns: tuple[Column, ...]
    rate: float | None = None
    lines: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    bad_spans: tuple[tuple[float, float], ...] = ()

    def row(self, index: int) -> str:
        """Where a row is, for messages."""
        return f"sample {index}" if self.lines is None else f"line {self.lines[index]}"

    def title(self, place: int) -> str:
        """Which a column is, for messages."""
        name = self.columns[place].name
        return f"{place} ({name!r})" if name else str(place)

    def numbers(self, place: int) -> np.ndarray:
        """A column as (rows,) float32. Infinite values become gaps, and a word is refused."""
        column = self.columns[place]
        if not column.numeric:
            for index, value in enumerate(column.values):
                if isinstance(value, str):
                    raise UserError(
                        f"{self.source}, {self.row(index)}: {str(value)[:40]!r} in column "
                        f"{self.title(place)} is not a number. Correct it, empty it to mark a "
                        "gap, or choose other columns with data.channels."
                    )
        with np.errstate(over="ignore"):
            values = column.values.astype(np.float32)
        values[np.isinf(values)] = np.nan
        return values


def time_column(times: np.ndarray, name: str) -> Column:
    """NumPy dates or durations as seconds from the first."""
    known = times[~np.isnat(times)]
    start = known[0] if len(known) else times[:1]
    return Column((times - start) / np.timedelta64(1, "s"), name, "s")
