"""A whole text file as a `Table`."""

import re
from collections import Counter
from dataclasses import replace
from itertools import groupby, islice
from pathlib import Path

import numpy as np

from emgjax._common.errors import UserError
from emgjax.data import sources
from emgjax.data.formats import columns, events, vendors
from emgjax.data.formats.table import Column, Table
from emgjax.data.formats.text import cells as cell
from emgjax.data.formats.text import header, sideways, top, values
from emgjax.data.formats.text.encoding import decode_lines
from emgjax.data.formats.text.values import Rows
from emgjax.data.options import DataOptions

_SAMPLED_LINES = 15
_SHORTEST_GAP = 3


def read_numbers(path: Path) -> np.ndarray:
    """Every column of a numeric table, as (samples, columns) float32."""
    data = _read_bytes(path)
    if re.match(rb"-?\d+,", data) and not data.translate(None, b"0123456789,-\r\n"):
        try:
            # Published sets are mostly bare whole numbers, which parse three times as fast.
            lines = data.decode("ascii").splitlines()
            return np.loadtxt(lines, np.int32, delimiter=",", ndmin=2).astype(np.float32)
        except ValueError:
            pass
    table = read_text(path, DataOptions())
    return np.column_stack([table.numbers(place) for place in range(len(table.columns))])


def read_text(path: Path, options: DataOptions) -> Table:
    """Reads CSV, TSV and the like, finding the encoding, delimiter, decimal mark and header."""
    source, gaps = str(path), options.bad_rows == "gap"
    lines, notes = decode_lines(_read_bytes(path), source, options.encoding, holes=gaps)
    first = top.top_of(lines, options)
    known, delimiter = vendors.recognise(first), first.delimiter
    if known:
        lines, start, width = _as_stated(lines, known, source, notes), known.start, 0
        delimiter = known.delimiter or delimiter
    else:
        if options.samples_per_row == 1 and (turned := sideways.upright(lines, options.decimal)):
            lines = turned
            notes.append(sideways.NOTE)
        sample = _sample(lines, source)
        delimiter = cell.best_delimiter(sample, options.decimal)
        shape = _row_shape(sample, delimiter)
        start, width = _first_row(lines, delimiter, shape, source), shape.width
    rows = _sample_rows(lines, start, delimiter, notes)
    if _opens_with_placeholder(rows, delimiter):
        notes.append(f"Line {rows.pop(0)[0]} is a placeholder of zeros, and was passed over.")
    if delimiter == "," and options.decimal != "." and not known:
        _refuse_split_fractions(rows, source)
    decimal = options.decimal or cell.find_decimal(rows, delimiter, source)
    heading = known or header.read_header(lines[:start], delimiter, decimal, width)
    named = cell.used_width([column.name for column in heading.columns])
    parsed, torn = values.parse(rows, delimiter, decimal, named, source, gaps=gaps)
    if torn:
        notes.append(f"{len(torn)} torn row(s), from line {torn[0]}, are read as gaps.")
    blanks = [*heading.columns, *[Column(np.empty(0))] * len(parsed)]
    found = tuple(replace(c, values=v) for c, v in zip(blanks, parsed, strict=False))
    numbers = np.array([number for number, _ in rows])
    table = Table(source, _ending_by_rate(found), heading.rate, numbers, (*notes, *heading.notes))
    if heading.markers and (rate := max(column.rate or 0 for column in found)):
        marked = [events.Event(round(at * rate), None, text) for at, text in heading.markers]
        table = events.with_events(table, marked, options)
    stated = heading.channels and not named and not options.channels
    return _with_channel_count(table, heading.channels or 0, options) if stated else table


def _as_stated(lines: list[str], known: header.Header, source: str, notes: list[str]) -> list[str]:
    """The lines of a vendor's table, as plain rows and without any table below it."""
    if known.ends_at:
        later = range(known.start, len(lines))
        stop = next((n for n in later if lines[n].lstrip('"').startswith(known.ends_at)), None)
        notes += [f"The further tables, from line {stop + 1}, were not read."] if stop else []
        lines = lines[:stop]
    if not any(map(cell.has_content, islice(lines, known.start, None))):
        raise UserError(f"{source} has a header but no samples. Export it again.")
    return list(map(known.rewrite, lines)) if known.rewrite else lines


def _ending_by_rate(series: tuple[Column, ...]) -> tuple[Column, ...]:
    """Beside faster signals, those of a slower rate end early, in empty cells."""
    ends = Counter[float | None]()
    for column in series if len({column.rate for column in series} - {None}) > 1 else ():
        filled = np.flatnonzero(column.values == column.values)
        ends[column.rate] = max(ends[column.rate], filled[-1] + 1 if len(filled) else 0)
    return tuple(
        replace(c, values=c.values[: ends[c.rate] or None]) if c.rate else c for c in series
    )


def _with_channel_count(table: Table, count: int, options: DataOptions) -> Table:
    """Loggers that state how many channels there are write them before their other sensors."""
    keys = options.label_column, options.repetition_column, options.time_column
    taken = {key % len(table.columns) for key in keys if type(key) is int}
    free = [p for p, c in enumerate(table.columns) if p not in taken and not columns.role_of(c)]
    wanted = count * options.samples_per_row
    if len(free) == wanted:
        return table
    note = f"The file states {count} channel(s), but {len(free)} columns could be."
    note += f" The first {wanted} were taken;" if len(free) > wanted else " All were taken;"
    marked = [replace(c, auxiliary=p in free[wanted:]) for p, c in enumerate(table.columns)]
    notes = (*table.notes, f"{note} data.channels chooses others.")
    return replace(table, columns=tuple(marked), notes=notes)


def _opens_with_placeholder(rows: Rows, delimiter: str) -> bool:
    """Whether the first row is all zeros, even where the second has a date or a time of day."""
    if len(rows) < 2 or rows[0][1].strip(f'0.," {delimiter}'):
        return False
    later = [cell.parse(text, ".") for text in cell.split(rows[1][1], delimiter)]
    return any(":" in value if isinstance(value, str) else value > 1e9 for value in later)


def _read_bytes(path: Path) -> bytes:
    sources.check_size([path])
    try:
        return path.read_bytes()
    except OSError as error:
        raise sources.unreadable(path, error) from error


def _sample(lines: list[str], source: str) -> list[str]:
    """A few lines from all over the file, most of which will be rows of samples."""
    content = [line for line in lines if cell.has_content(line)]
    if not content:
        raise UserError(f"{source} is empty. Export it again, or leave it out with data.pattern.")
    sample = content[:: -max(1, len(content) // _SAMPLED_LINES)]
    if max(map(len, sample)) > 30 * values.MAX_COLUMNS:
        raise values.too_wide(source)
    return sample


def _row_shape(sample: list[str], delimiter: str) -> header.RowShape:
    rows = [cell.split(line, delimiter) for line in sample]
    rows = [row for row in rows if any(map(cell.is_number, row))]
    if not rows:
        return header.RowShape()
    width = Counter(map(cell.used_width, rows)).most_common(1)[0][0]
    # The sample runs backwards, so its first half is clear of the header.
    rows = [row for row in rows if cell.used_width(row) == width]
    rows = rows[: (len(rows) + 1) // 2]
    words = {place for row in rows for place, text in enumerate(row) if cell.is_word(text)}
    fractional = all(any(re.search(r"\d[.,]\d", text) for text in row) for row in rows)
    return header.RowShape(width, frozenset(words), fractional)


def _first_row(lines: list[str], delimiter: str, shape: header.RowShape, source: str) -> int:
    above = ""
    for index, line in enumerate(lines[: top.LINES]):
        if cell.has_content(line):
            if header.starts_samples(line, above, delimiter, shape):
                return index
            above = line
    raise UserError(
        f"{source} has no rows of numbers. If it is a recording, export it again. If it holds "
        "labels, name it in data.labels_pattern; if neither, leave it out with data.pattern."
    )


def _sample_rows(lines: list[str], start: int, delimiter: str, notes: list[str]) -> Rows:
    """The lines from `start` on, less blanks, comments, repeated headers and a footer."""
    heading = {line for line in lines[:start] if cell.has_content(line)}
    stop = len(lines)
    while stop > start + 1 and _is_footer(lines[stop - 1], delimiter):
        stop -= 1
    skipped = [index + 1 for index in range(stop, len(lines)) if not cell.is_blank(lines[index])]
    rows: Rows = []
    numbered = enumerate(lines[start:stop], start + 1)
    for kept, group in groupby(numbered, lambda r: cell.has_content(r[1]) and r[1] not in heading):
        if kept:
            rows += group
            continue
        others = [row for row in group if row[1].strip(" ")]
        # Bare separators are a spreadsheet's blank row, but many in a row are missing samples.
        if len(others) >= _SHORTEST_GAP and all(cell.is_blank(line) for _, line in others):
            rows += others
        else:
            skipped += [number for number, _ in others]
    if skipped:
        notes.append(
            f"Passed over {len(skipped)} line(s) that hold no sample, from line {min(skipped)}."
        )
    if delimiter == " ":
        return [(number, " ".join(line.split())) for number, line in rows]
    return rows


def _is_footer(line: str, delimiter: str) -> bool:
    if not cell.has_content(line):
        return True
    cells = cell.split(line, delimiter)
    return bool(re.search(r"[^\W\d]{2}", line)) and not any(map(cell.is_number, cells))


def _refuse_split_fractions(rows: Rows, source: str) -> None:
    """Decimal commas in a comma-separated file show as pairs such as -0,5 and 1,05."""
    head = rows[:200]
    pair = r"-?\d+,\d+([eE][-+]?\d+)?"
    if not all(re.fullmatch(rf"{pair}(,{pair})*", line) for _, line in head):
        return
    # Or as a signed column beside one that never is, and that varies too much to be labels.
    fractions = {line.split(",")[1] for _, line in head}
    lopsided = len(fractions) > max(10, len(head) / 2)
    for number, line in head:
        if re.search(r"-0,|,0\d|[eE]", line) or (lopsided and line.startswith("-")):
            raise UserError(
                f"{source}, line {number}: the commas in {line[:40]!r} could separate columns "
                "or mark fractions. Set data.decimal to '.' for columns, or to ',' for one "
                "column of fractions; save several columns of fractions with semicolons."
            )
