"""Text tables as labs save them."""

from emgjax._src.data.tables.reader import read_numbers, read_text
from emgjax._src.data.tables.stream import stream_rows

__all__ = ["read_numbers", "read_text", "stream_rows"]
