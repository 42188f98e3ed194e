"""A binary copy of a long run's table, which is read several times as fast as the text.

Nothing depends on it. It is a zip archive, for the sake of its checksums: the comment is the
table's fingerprint, and each stretch of rows is one member, of `_ROW`, with its ratings in another.
"""

import json
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from streamer.edits.table import parse_table
from streamer.runs import layout
from streamer.runs.discharges import Discharges

LONG_TABLE_BYTES = 4_000_000  # a shorter one is parsed in 60 ms
_BLOCK_BYTES = 2**21
_NUMBERS = [("time_s", "<f8"), ("unit", "<i8"), ("confidence", "<f8"), ("lsl_time", "<f8")]
_ROW = np.dtype([*_NUMBERS, ("rating", "u1")])


def write_columns(folder: Path, fingerprint: str) -> None:
    """Copy the table that has this fingerprint, if it is long and the disk has room."""
    table, partial = folder / layout.DISCHARGES, folder / f"{layout.COLUMNS}.partial"
    with suppress(OSError, ValueError):
        if table.stat().st_size < LONG_TABLE_BYTES:
            return
        try:
            with table.open("rb") as file, zipfile.ZipFile(partial, "w") as archive:
                header, archive.comment = file.readline(), fingerprint.encode()
                while block := file.read(_BLOCK_BYTES) + file.readline():
                    _add(archive, str(file.tell()), parse_table(header + block))
            partial.replace(folder / layout.COLUMNS)
        finally:
            partial.unlink(missing_ok=True)


def _add(archive: zipfile.ZipFile, name: str, found: Discharges) -> None:
    rows, ratings = np.zeros(len(found), _ROW), list(dict.fromkeys(found.rating))
    for column, _ in _NUMBERS:
        rows[column] = getattr(found, column)
    for code, rating in enumerate(ratings):
        rows["rating"][found.rating == rating] = code
    archive.writestr(f"{name}.rows", rows.tobytes())
    archive.writestr(f"{name}.ratings", json.dumps(ratings))


def read_columns(folder: Path, fingerprint: str) -> Discharges | None:
    """Return the table that has this fingerprint; None unless there is a sound copy of it."""
    # Damage makes `zipfile` raise errors of many kinds, and the text is there to fall back on.
    with suppress(Exception), zipfile.ZipFile(folder / layout.COLUMNS) as archive:
        names = archive.namelist()
        # The last part is named for the table's size, so no part can be missing from the end.
        size = fingerprint.partition("-")[0]
        if archive.comment == fingerprint.encode() and names[-1] == f"{size}.ratings":
            return _gathered(archive, names[::2], names[1::2])
    return None


def _gathered(archive: zipfile.ZipFile, parts: list[str], ratings: list[str]) -> Discharges:
    count = sum(archive.getinfo(name).file_size for name in parts) // _ROW.itemsize
    columns = {column: np.empty(count, np.dtype(kind).type) for column, kind in _NUMBERS}
    rating, end = np.empty(count, object), 0
    for part, words in zip(parts, ratings, strict=True):
        rows = np.frombuffer(archive.read(part), _ROW)
        place = slice(end, end := end + len(rows))
        for column, values in columns.items():
            values[place] = rows[column]
        rating[place] = np.array(json.loads(archive.read(words)), object)[rows["rating"]]
    if end != count:
        raise ValueError("rows are missing")
    return Discharges(**columns, rating=rating, edited=np.zeros(count, bool))
