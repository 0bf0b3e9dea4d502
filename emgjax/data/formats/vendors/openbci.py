"""The OpenBCI GUI: comments state the rate and the channels, which follow a sample index."""

import re

from emgjax.data.formats.table import CHANNEL, COUNTER
from emgjax.data.formats.text.header import Header, heading
from emgjax.data.formats.text.top import Top, number


def describe(top: Top) -> Header | None:
    if (title := top.find(r"%OpenBCI Raw")) is None:
        return None
    start = top.below_comments(title)
    comments = "\n".join(top.lines[title:start])
    stated = re.search(r"Number of channels = (\d{1,3})\b", comments)
    count = int(stated[1]) if stated else _channels_by_width(len(top.cells(start)))
    rate = re.search(r"Sample Rate = ([\d.,]+)", comments)
    if not count or not rate:
        return None
    roles = [COUNTER, *[CHANNEL] * count]
    names = [""] * len(roles)
    if top.text(start).startswith("Sample Index"):  # Before version 5, columns have no names.
        names, start = top.cells(start), top.after(start)
    columns = (heading(n, role=r) for n, r in zip(names, roles + [None] * len(names), strict=False))
    return Header(start, tuple(columns), number(rate[1]))


def _channels_by_width(width: int) -> int | None:
    """Early versions state no count. After the channels come three axes, and up to two stamps."""
    return next((count for count in (4, 8, 16) if 3 <= width - 1 - count <= 5), None)
