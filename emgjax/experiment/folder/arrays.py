"""The run folder's .npz files: plain ones, and tables that hold the records of a whole stack."""

import contextlib
import io
import itertools
import json
import zlib
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emgjax._common.errors import UserError
from emgjax._common.files import patiently, read_bytes, replacing

Arrays = dict[str, Any]
_INDEX = "index"
_HEADER_BYTES = 128  # Of a .npy file with one axis.


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """What `np.savez` writes, whole or not at all."""
    for name in (name for name in arrays if np.asarray(arrays[name]).dtype.hasobject):
        raise UserError(f"Cannot store {name!r}: it is not an array of numbers or text.")
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def read_arrays(path: Path, names: Collection[str] | None = None) -> Arrays:
    """Some or all of the arrays in an .npz file."""

    def arrays(archive: Any) -> Arrays:
        return {name: archive[name] for name in archive if names is None or name in names}

    return _from_archive(path, arrays)


class Record(NamedTuple):
    """The arrays of one member on one subject. Formats 1 to 4 gave each record a whole file.

    Attributes:
        places: in a table, each array's [column, byte offset there, CRC-32, shape].
        columns: each column's byte offset in the file.
    """

    path: Path
    places: Mapping[str, list] | None = None
    columns: Mapping[str, int] = {}

    @property
    def names(self) -> list[str]:
        return list(self.places or _from_archive(self.path, list))

    def read(self, names: Collection[str] | None = None) -> Arrays:
        if self.places is None:
            return read_arrays(self.path, names)
        places = {k: v for k, v in self.places.items() if names is None or k in names}

        def from_table(path: Path) -> Arrays:
            with path.open("rb", buffering=0) as file:
                return {name: self._array(file, *place) for name, place in places.items()}

        if (arrays := patiently(self.path, from_table)) is None:
            raise _damaged(self.path)
        return arrays

    def _array(self, file: Any, column: str, offset: int, crc: int, shape: list[int]) -> np.ndarray:
        array: Any = np.empty(shape, column.rpartition(".")[2])
        file.seek(self.columns[column] + offset)
        file.readinto(array)
        if zlib.crc32(array) != crc:
            raise _damaged(self.path)
        return array


def write_table(path: Path, records: Mapping[str, Arrays]) -> None:
    """A column holds one field of all the records, end to end. A shared array is stored once."""
    columns = defaultdict[str, list[np.ndarray]](list)
    sizes = defaultdict[str, int](int)
    places: dict[int, list] = {}

    def place(name: str, given: Any) -> list:
        if id(given) not in places:
            array: Any = np.asarray(given, order="C")
            column = f"{name}.{array.dtype.str[1:]}"
            places[id(given)] = [column, sizes[column], zlib.crc32(array), array.shape]
            columns[column].append(array.ravel())
            sizes[column] += array.nbytes
        return places[id(given)]

    index = {key: {k: place(k, v) for k, v in record.items()} for key, record in records.items()}
    joined = {column: np.concatenate(arrays) for column, arrays in columns.items()}
    write_arrays(path, joined | {_INDEX: json.dumps(index).encode()})


def read_table(path: Path) -> dict[str, Record]:
    """Its records by key. Their arrays are read when they are asked for."""

    def records(archive: Any) -> dict[str, Record]:
        # A column ends where the next entry begins, and the index comes last.
        columns = {
            entry.filename.removesuffix(".npy"): after.header_offset
            - entry.file_size
            + _HEADER_BYTES
            for entry, after in itertools.pairwise(archive.zip.infolist())
        }
        index = json.loads(archive[_INDEX].item())
        return {key: Record(path, places, columns) for key, places in index.items()}

    return _from_archive(path, records)


def _from_archive(path: Path, read: Callable[[Any], Any]) -> Any:
    with contextlib.suppress(Exception), path.open("rb") as file:
        return read(np.load(file))
    # zipfile reports some read errors as damage, so only bytes that are in memory can show it.
    content = read_bytes(path) or b""
    try:
        return read(np.load(io.BytesIO(content)))
    except MemoryError:
        raise
    except Exception as error:
        raise _damaged(path) from error


def _damaged(path: Path) -> UserError:
    return UserError(
        f"{path} is missing or damaged. Delete it and repeat the run's command, which makes it "
        "again from the checkpoint."
    )


def json_object(file: Path) -> dict[str, Any]:
    """Empty if the file is missing or damaged, so that its work counts as not done."""
    content = read_bytes(file) or b""
    with contextlib.suppress(ValueError, TypeError):
        return dict(json.loads(content))
    return {}
