"""Naming the formats that are not read, and saying what to do with each."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from emgjax._common.errors import UserError

_ARRAYS = "and pass the arrays to emgjax.recording_from_arrays"
_UNPACK = "Unpack it, and point data.path at what it holds."
_LEAVE = "Leave it out with data.pattern."
_FETCH = "Download the recording itself."


def _export(where: str) -> str:
    return f"Export it as CSV from {where}."


def _load(library: str) -> str:
    return f"Load it with {library}, {_ARRAYS}."


class _Format(NamedTuple):
    """`start` is a regular expression for first bytes that no table of text has."""

    name: str
    cure: str
    suffixes: str
    start: bytes | None = None


_FORMATS = (
    _Format("JSON Lines", _load("json"), "jsonl ndjson"),
    _Format(
        "a Python pickle",
        f"Loading one can run code. If you trust it, load it yourself {_ARRAYS}.",
        "pkl pickle p joblib pt pth",
        rb"\x80[\x02-\x05][\x95\]}(c)]",
    ),
    _Format(
        "an old Excel or Office file, or an encrypted one",
        "Save it as .xlsx without a password, or as CSV.",
        "xls",
        rb"\xd0\xcf\x11\xe0",
    ),
    _Format(
        "an OpenDocument, Numbers or binary spreadsheet",
        "Save it as .xlsx or CSV.",
        "ods numbers xlsb",
    ),
    _Format("a document", _LEAVE, "docx pptx doc odt rtf md ipynb"),
    _Format("a PDF document", _LEAVE, "pdf", rb"%PDF-\d"),
    _Format("an OT Bioelettronica recording", _export("OTBioLab"), "otb otb+ otb4"),
    _Format("a zip archive", _UNPACK, "zip", rb"PK(\x03\x04|\x05\x06)"),
    _Format("a gzip archive", _UNPACK, "gz tgz xdfz", rb"\x1f\x8b"),
    _Format("a tar archive", _UNPACK, "tar", rb".{257}ustar[\0 ]"),
    _Format("a 7z or RAR archive", _UNPACK, "7z rar", rb"7z\xbc\xaf|Rar!\x1a"),
    _Format(
        "a bzip2, xz or zstd archive", _UNPACK, "bz2 xz zst", rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd"
    ),
    _Format("a LabVIEW TDMS file", _load("npTDMS"), "tdms tdms_index", rb"TDS[mh].{0,3}\0"),
    _Format("a BIOPAC ACQ file", _load("bioread"), "acq"),
    _Format("a LabChart file", _export("LabChart"), "adicht adidat"),
    _Format("a Spike2 file", _export("Spike2"), "smr smrx"),
    _Format("a Delsys HPF file", _export("the Delsys File Utility"), "hpf shpf"),
    _Format("a TMSi Poly5 file", _load("TMSi's Python interface"), "poly5", rb"POLY SAMPLE FILE"),
    _Format("a BrainVision file", _load("MNE"), "vhdr vmrk eeg", rb"Brain ?Vision Data Exchange"),
    _Format("a GDF file", _load("MNE"), "gdf", rb"GDF \d\.\d"),
    _Format("a FIF, EEGLAB or Neuroscan file", _load("MNE"), "fif set fdt cnt"),
    _Format("an Intan, Axon or Blackrock file", _load("Neo"), "rhd rhs abf nev ns2 ns3 ns5 ns6"),
    _Format("a Feather or Arrow file", "Save it as Parquet.", "feather arrow", rb"ARROW1\0|FEA1"),
    _Format("an SQLite database", _load("sqlite3"), "sqlite db", rb"SQLite format 3\0"),
    _Format("an R data file", _export("R"), "rds rdata rda"),
    _Format("a NetCDF file", _load("xarray"), "nc", rb"CDF[\x01\x02\x05]"),
    _Format("a ROS bag", _load("rosbags"), "bag mcap", rb"#ROSBAG|\x89MCAP"),
    _Format("a WAV sound file", _load("scipy.io.wavfile"), "wav", rb"RIFF.{4}WAVE"),
    _Format("sound or video", _LEAVE, "mp3 mp4 mov avi mkv flac ogg", rb".{4}ftyp|fLaC|OggS\0"),
    _Format(
        "an image",
        _LEAVE,
        "png jpg jpeg gif bmp tif tiff webp svg",
        rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*",
    ),
    _Format("a web page", _FETCH, "html htm", rb"\s*<(?i:!doctype html|html)"),
    _Format("XML", _load("xml.etree"), "xml", rb"(\xef\xbb\xbf)?<\?xml "),
    _Format("YAML", _load("PyYAML"), "yaml yml"),
    _Format("a Git LFS pointer", f"Run `git lfs pull`. {_FETCH}", "", rb"version https://git-lfs"),
)
_TEXTS = ("JSON Lines", "XML", "YAML")
_JSON_START = re.compile(rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[-\[{"\d])')
_UTF16 = b"\0\xff\xfe"  # Without these bytes, its digits and brackets are ASCII.
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def by_content(path: Path, head: bytes) -> UserError | None:
    """The refusal of a file whose first bytes are those of a format that is not read."""
    named = _by_suffix(path)
    for form in _FORMATS:
        if form.start and re.match(form.start, head, re.DOTALL):
            # Many formats are archives under another name.
            return _refusal(path, named if named and form.cure == _UNPACK else form)
    return None


def among(paths: Iterable[Path]) -> UserError | None:
    """The refusal of the first file whose suffix is that of recordings that are not read."""
    named = ((path, _by_suffix(path)) for path in paths)
    return next(
        (_refusal(path, form) for path, form in named if form and form.cure != _LEAVE), None
    )


def records(path: Path) -> bool:
    """Whether its suffix is that of a recording system whose files are not read."""
    form = _by_suffix(path)
    return (
        form is not None and form.cure.startswith(("Export", "Load it")) and form.name not in _TEXTS
    )


def is_numbers(path: Path) -> bool:
    """Whether a file whose suffix says nothing starts as a text table of numbers."""
    if _by_suffix(path):
        return False
    try:
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError:
        return False
    text = head.replace(b"\0", b"")
    digits = len(re.findall(rb"\d", text))
    return not is_binary(head) and digits > len(text) / 4


def instead_of_text(path: Path, head: bytes) -> UserError | None:
    """What a file is, if it could not be read as text and never was meant to be."""
    binary, form = is_binary(head), _by_suffix(path)
    # Lab software gives its text the suffix .xls, so that a spreadsheet opens it.
    if form and (binary or path.suffix.lower() != ".xls"):
        return _refusal(path, form)
    if not binary:
        return None
    header = f" If it is WFDB, put {path.stem}.hea beside it." if path.suffix == ".dat" else ""
    return UserError(
        f"{path} is not text, but a binary format that emgjax does not read.{header} Export it as "
        f"CSV, or load it yourself (raw numbers with numpy.fromfile) {_ARRAYS}."
    )


def is_binary(head: bytes) -> bool:
    """Whether these bytes are text in none of the encodings that are read."""
    texts = (head.decode(form, "ignore") for form in ("utf-16-le", "utf-16-be", "utf-32"))
    wide = any(len(re.findall(r"[ -~\t\r\n]", text)) > 0.9 * len(text) > 0 for text in texts)
    return not wide and len(_CONTROLS.findall(head.decode("latin-1"))) > len(head) / 50


def is_json(path: Path, head: bytes, tail: bytes) -> bool:
    """A table may have a line of JSON above it and another below, but then it has rows between."""
    head, tail = (part.translate(None, _UTF16) for part in (head, tail))
    titled = re.match(rb"[^\n]*[\]}]\s*\n\s*[^\s\[\]{},]", head)
    whole = tail.rstrip().endswith((b"}", b"]")) or path.suffix.lower() == ".json"
    return bool(_JSON_START.match(head)) and whole and not titled


def _by_suffix(path: Path) -> _Format | None:
    return next((f for f in _FORMATS if path.suffix[1:].lower() in f.suffixes.split()), None)


def _refusal(path: Path, form: _Format) -> UserError:
    return UserError(f"{path} is {form.name}, which emgjax does not read. {form.cure}")
