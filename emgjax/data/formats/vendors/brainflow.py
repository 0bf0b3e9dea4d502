"""BrainFlow's `write_file`: no header, but a packet count first and a clock and a marker last."""

from emgjax.data.formats.text.header import Header
from emgjax.data.formats.text.top import Top
from emgjax.data.formats.vendors.boards import as_pandas_saved, bare_numbers, is_unix_time, on_board

# By the number of columns: how many after the first are electrodes, and the rates of such boards.
_BOARDS = {
    4: (1, (1000,)),  # Callibri
    5: (2, (500,)),  # gForce Dual
    11: (8, (500,)),  # gForce Pro
    15: (4, (200,)),  # Ganglion
    24: (8, (250, 1000)),  # Cyton
    32: (16, (125, 250, 1000)),  # Cyton with Daisy, and the synthetic board
    35: (32, (512,)),  # FreeEEG32
}


def describe(top: Top) -> Header | None:
    start, rows = bare_numbers(top)
    width = rows.shape[1]
    if width not in _BOARDS or not is_unix_time(rows[:, -2]) or (rows[:, 0] % 1).any():
        return None
    # A lab's own row number, unlike a packet count, has no decimals and never starts again.
    if top.cells(start)[-width].isdecimal() and not (len(rows) > 300 and rows[:, 0].max() < 256):
        return None
    count, rates = _BOARDS[width]
    channels = range(1, count + 1)
    clock = width - 2
    columns, rate = on_board(width, channels, clock, rows[:, clock], rates, top.options, rows[:, 0])
    return Header(start, as_pandas_saved(columns, top, start), rate)
