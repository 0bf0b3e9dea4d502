"""Measures the tables of the docs again, and writes each in its place.

    python benchmarks/results.py DATA_FOLDER [TABLE ...] [--workdir runs/results]

Without a name it does them all. A table stands between `<!-- table: NAME -->` and `<!-- end -->`,
and is made by the function of that name in `tables/`. Runs start afresh, unless a workdir is given
in which they can be resumed and their reports read.
"""

import argparse
import importlib
import re
import tempfile
from pathlib import Path

from tables.lab import Lab

HERE = Path(__file__).parent
PLACE = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def makers():
    modules = (f"tables.{file.stem}" for file in sorted(HERE.glob("tables/*.py")))
    listed = (getattr(importlib.import_module(name), "TABLES", ()) for name in modules)
    return {make.__name__: make for own in listed for make in own}


def pages():
    """The page of each table."""
    files = sorted(HERE.parent.glob("docs/*.md"))
    return {found[2]: file for file in files for found in PLACE.finditer(file.read_text("utf-8"))}


def put(page, name, table):
    def filled(found):
        return f"{found[1]}\n{table.strip()}\n\n{found[3]}" if found[2] == name else found[0]

    page.write_text(PLACE.sub(filled, page.read_text("utf-8")), "utf-8")


def main():
    tables = makers()
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", metavar="TABLE", help=", ".join(tables))
    parser.add_argument("--workdir", type=Path)
    options = parser.parse_args()
    if unknown := sorted(set(options.names) - tables.keys()):
        parser.error(f"There is no table {unknown[0]}. There are {', '.join(tables)}.")
    with tempfile.TemporaryDirectory() as scratch:
        lab = Lab(options.folder, options.workdir or Path(scratch))
        for name in options.names or tables:
            print(table := tables[name](lab), flush=True)
            put(pages()[name], name, table)


if __name__ == "__main__":
    main()
