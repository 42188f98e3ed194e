"""Whether `discharges.csv` is as this program wrote it, and reading it quickly when it is."""

import io
import itertools
import warnings
import zlib
from pathlib import Path

import numpy as np

from stages.errors import InputError
from streamer.edits.log import EditLog
from streamer.runs import layout
from streamer.runs.discharges import Discharges
from streamer.runs.log import read_log
from streamer.runs.run import Run
from streamer.runs.table import HEADER

_COLUMNS = [("time_s", "f8"), ("unit", "i8"), ("confidence", "f8"), ("rating", "S16")]


def fingerprint(path: Path) -> str:
    """Return a short text that changes when the file does; empty if there is no file."""
    if not path.is_file():
        return ""
    size = checksum = 0
    with path.open("rb") as file:
        while block := file.read(2**22):
            size, checksum = size + len(block), zlib.crc32(block, checksum)
    return f"{size}-{checksum:08x}"


def stated_fingerprint(folder: Path) -> str | None:
    """Return that of the table which the run itself wrote, if it lived to say."""
    try:
        return layout.read_json(folder / layout.SUMMARY).get("table")
    except InputError:
        return None


def read_table(path: Path) -> Discharges:
    """Read a table as a run writes it. Raise `ValueError` if it is anything else."""
    return parse_table(path.read_bytes())


def parse_table(text: bytes) -> Discharges:
    """As `read_table`, from the file's content."""
    if not HEADER.encode().startswith(text[: len(HEADER) + 1].replace(b"\r", b"")[: len(HEADER)]):
        raise ValueError("these are not a run's headings")
    text = text[: text.rfind(b"\n") + 1]
    if text.find(b"\n") == len(text) - 1:
        return Discharges.of()
    stamped = not text.rstrip(b"\r\n").endswith(b",")
    try:
        rows = _parse(text, stamped)
    except ValueError:  # some cells are empty, which is rare enough not to be looked for first
        text = text.replace(b"\r", b"").replace(b",,,", b",nan,,").replace(b",,L", b",nan,L")
        rows = _parse(text.replace(b",,U", b",nan,U").replace(b",\n", b",nan\n"), stamped)
    halves = rows["rating"].copy().view(np.uint64).reshape(-1, 2)
    codes, words = np.zeros(len(rows), np.uint8), [None]
    unread = halves[:, 0] != 0
    while unread.any() and len(words) < 256:  # there are only a few ratings
        first = unread.argmax()
        same = (halves[:, 0] == halves[first, 0]) & (halves[:, 1] == halves[first, 1])
        codes[same], unread = len(words), unread & ~same
        words.append(rows["rating"][first].decode())
    time_s, unit, confidence = (rows[name].copy() for name, _ in _COLUMNS[:3])
    lsl_time = rows["lsl_time"].copy() if stamped else np.full(len(rows), np.nan)
    rating = np.array(words, object)[codes]
    return Discharges(time_s, unit, confidence, rating, lsl_time, np.zeros(len(rows), bool))


def _parse(text: bytes, stamped: bool) -> np.ndarray:
    kinds = np.dtype([*_COLUMNS, ("lsl_time", "f8")] if stamped else _COLUMNS)
    columns = (0, 1, 2, 3, 5) if stamped else (0, 1, 2, 3)
    with warnings.catch_warnings(action="ignore"):
        return np.loadtxt(io.BytesIO(text), kinds, None, ",", skiprows=1, usecols=columns, ndmin=1)


def is_changed_by_hand(automatic: Run, log: EditLog) -> bool:
    """Tell whether another program has changed the table in the folder of this unedited run."""
    folder = log.path.parent
    found = fingerprint(folder / layout.DISCHARGES)
    if not found:
        return False
    if log.tables:  # the last is noted before it is written, so a kill may leave the one before
        return found not in (log.tables[-1]["is"], log.tables[-1]["was"])
    if found == stated_fingerprint(folder):
        return False
    try:
        table = read_table(folder / layout.DISCHARGES)
    except ValueError:
        return True
    if _agree(table, automatic.discharges, automatic.ended):
        return False
    # Until a run has ended, its table has the finals as they came, before any merge.
    finals = Discharges.joined(part for part in read_log(folder) if isinstance(part, Discharges))
    return not _agree(table, finals, automatic.ended)


def _agree(table: Discharges, finals: Discharges, whole: bool) -> bool:
    if whole and len(table) != len(finals):
        return False
    shared = slice(min(len(table), len(finals)))
    table, finals = table.select(shared), finals.select(shared)
    return bool(
        (table.unit == finals.unit).all()
        and (table.rating == finals.rating).all()
        and np.allclose(table.time_s, finals.time_s, 0, 1e-6)
        and np.allclose(table.confidence, finals.confidence, 0, 1e-6, equal_nan=True)
    )


def table_notice(automatic: Run, log: EditLog | None = None) -> str | None:
    """Return what a person must be told about the `discharges.csv` of this unedited run."""
    if (folder := automatic.folder) is None:
        return None
    log, path = log or EditLog(folder), folder / layout.DISCHARGES
    if is_changed_by_hand(automatic, log):
        return (
            f"{path} was changed by hand, and those changes are not in use. To adopt them: "
            f"emg-streamer edit {quoted(folder)} --from {quoted(path)}"
        )
    if is_behind(log):
        return (
            f"{path} lacks the latest edits, which count here. "
            f"To bring it up to date: emg-streamer review {quoted(folder)}"
        )
    return None


def is_behind(log: EditLog) -> bool:
    """Tell whether edits have been made since the table was written."""
    if not log.tables:
        return log.version > 0
    last = log.tables[-1]
    found = fingerprint(log.path.with_name(layout.DISCHARGES))
    return last["version"] != log.version or found != last["is"]


def set_aside(folder: Path) -> Path:
    """Give a table that was changed by hand a name that nothing will overwrite."""
    names = (f"discharges-by-hand-{number}.csv" for number in itertools.count(1))
    path = next(folder / name for name in names if not (folder / name).exists())
    (folder / layout.DISCHARGES).rename(path)
    return path


def quoted(path: Path) -> str:
    """Return a path as it can be typed in a command."""
    return str(path) if all(c.isalnum() or c in "/\\._-:" for c in str(path)) else f'"{path}"'
