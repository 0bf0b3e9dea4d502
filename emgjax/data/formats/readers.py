"""Which reader a file gets, and which of a folder's files are recordings."""

import os
import re
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from emgjax._common.errors import UserError
from emgjax.data import sources
from emgjax.data.formats import bids, foreign
from emgjax.data.formats.c3d import read_c3d
from emgjax.data.formats.edf import read_edf
from emgjax.data.formats.hdf5.reader import read_hdf5
from emgjax.data.formats.json_arrays import read_json_arrays
from emgjax.data.formats.matlab import read_matlab
from emgjax.data.formats.npy import read_numpy
from emgjax.data.formats.parquet import read_parquet
from emgjax.data.formats.table import Table
from emgjax.data.formats.text import read_text
from emgjax.data.formats.wfdb import read_wfdb
from emgjax.data.formats.xdf.reader import read_xdf
from emgjax.data.formats.xlsx import read_xlsx
from emgjax.data.options import DataOptions

Reader = Callable[[Path, DataOptions], Table]

_COMMON: dict[str, Reader] = {
    **dict.fromkeys((".csv", ".tsv", ".txt"), read_text),
    **dict.fromkeys((".npy", ".npz"), read_numpy),
    ".mat": read_matlab,
    **dict.fromkeys((".edf", ".bdf"), read_edf),
}
READERS: dict[str, Reader] = _COMMON | {
    ".hea": read_wfdb,
    **dict.fromkeys((".h5", ".hdf5", ".hdf"), read_hdf5),
    **dict.fromkeys((".xlsx", ".xlsm"), read_xlsx),
    **dict.fromkeys((".parquet", ".pq"), read_parquet),
    ".c3d": read_c3d,
    ".xdf": read_xdf,
    ".json": read_json_arrays,
}
PAPERS = re.compile(r"read_?me|licen[cs]e|meta_?data|info|notes?|description|participants", re.I)
"""The names of files that describe the recordings."""
# First bytes that settle the format, whatever the file is called.
_STARTS: dict[Reader, tuple[str, bytes]] = {
    read_hdf5: ("HDF5", rb"\x89HDF\r\n"),
    read_parquet: ("Parquet", rb"PAR1\x15"),
    read_xdf: ("XDF", rb"XDF:[\x01\x04\x08]"),
    read_numpy: ("NumPy", rb"\x93NUMPY"),
    read_matlab: ("MATLAB", rb"MATLAB [57]\.[03] MAT-file"),
    read_edf: ("EDF", rb"(0 {7}|\xffBIOSEMI).{176}\d[\d ]{7}.{44}[-\d][\d ]{7}"),
    read_c3d: ("C3D", rb"\x02P.{510}...[TUV]"),
}
_FORMAT_NAMES = {reader: name for reader, (name, _) in _STARTS.items()} | {read_xlsx: "Excel"}


def read_table(path: Path, options: DataOptions) -> Table:
    """Reads a file by its first bytes or its suffix. One that shows neither is taken for text."""
    sources.check_size([path])
    try:
        with path.open("rb") as file:
            head = file.read(2048)
            file.seek(max(file.seek(0, os.SEEK_END) - 64, 0))
            tail = file.read()
    except OSError as error:
        raise sources.unreadable(path, error) from error
    if not head:
        raise UserError(f"{path} is empty. Export it again, or move it out of the data folder.")
    reader, named = _reader(path, head, tail), READERS.get(path.suffix.lower())
    try:
        table = reader(path, options)
    except UserError as error:
        if reader is read_text and (refusal := foreign.instead_of_text(path, head)):
            raise refusal from None
        if reader is named and reader in _STARTS and foreign.is_numbers(path) and b"\n" in head:
            raise UserError(
                f"{path} is text, not {_FORMAT_NAMES[reader]}. Give it the suffix .txt."
            ) from error
        raise
    if named not in (reader, None) and reader in _FORMAT_NAMES:
        note = f"Despite its suffix, the file is {_FORMAT_NAMES[reader]}, and was read so."
        table = replace(table, notes=(*table.notes, note))
    return bids.with_sidecars(table, path, options) if reader is read_edf else table


def _reader(path: Path, head: bytes, tail: bytes) -> Reader:
    suffix = path.suffix.lower()
    if sources.wfdb_files(path):
        return read_wfdb
    for reader, (_, start) in _STARTS.items():
        if re.match(start, head, re.DOTALL):
            return reader
    reader = READERS.get(suffix, read_text)
    if head.startswith(b"PK"):
        damaged = reader if suffix == ".npz" or reader is read_xlsx else None
        if inside := _in_archive(path) or damaged:
            return inside
    if foreign.is_json(path, head, tail):
        if refusal := foreign.among([path]):
            raise refusal
        return read_json_arrays
    if refusal := foreign.by_content(path, head):
        raise refusal
    # Lab software gives its text such suffixes as .xlsx, so that a spreadsheet opens it.
    is_text = suffix not in (*_COMMON, ".hea") and not foreign.is_binary(head)
    return read_text if is_text else reader


def _in_archive(path: Path) -> Reader | None:
    """Workbooks and NumPy's archives are zip files, which their members' names tell apart."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return None
    arrays = path.suffix.lower() != ".zip" and names and all(n.endswith(".npy") for n in names)
    return read_xlsx if "xl/workbook.xml" in names else read_numpy if arrays else None


def may_be_recording(path: Path) -> bool:
    """By its suffix, whether or not that format is read."""
    return path.suffix.lower() in READERS.keys() - {".json"} or foreign.records(path)


def recordings_among(root: Path, names: Sequence[str]) -> list[str]:
    """Those of a folder's files that are read if there is no `data.pattern`.

    Beside text, NumPy, MATLAB or EDF files, a workbook or the like is notes or a copy. It is the
    other way round where those are only a licence, a list of subjects and such among many others.
    Text under another suffix, or none, is read if most of the tables are such. JSON more
    often describes recordings than holds them, and is read only if nothing else could be one.
    """
    suffixes = {name: Path(name).suffix.lower() for name in names}
    papers = {name for name in names if PAPERS.fullmatch(Path(name).stem)}
    in_json = [name for name in names if suffixes[name] == ".json" and name not in papers]
    names = [name for name in names if suffixes[name] != ".json"]
    common = [name for name in names if suffixes[name] in _COMMON]
    others = [name for name in names if suffixes[name] in READERS.keys() - _COMMON.keys()]
    unnamed = [name for name in names if suffixes[name] not in READERS]
    if len(unnamed) > 2 * len(common + others):
        tables = [name for name in unnamed if foreign.is_numbers(root / name)]
        if len(tables) > 2 * len(common + others):
            return tables
    if in_json and not any(may_be_recording(root / name) for name in set(names) - papers):
        return in_json
    if not common + others and (refusal := foreign.among(root / name for name in names)):
        raise refusal
    weight = sum(1 if suffixes[name] == ".txt" else 10 for name in set(common) - papers)
    return others if len(set(others) - papers) > weight else common or others


def further_parts(root: Path, names: Sequence[str]) -> set[str]:
    """The files that are read with one of `names`, and so are not recordings of their own."""
    parts = set()
    # Headers first: where both files of a WFDB record are named, the header stands for it.
    for name in sorted(names, key=lambda name: not name.endswith(".hea")):
        if name not in parts:
            own = {part.relative_to(root).as_posix() for part in sources.wfdb_files(root / name)}
            parts |= own - {name}
    return parts
