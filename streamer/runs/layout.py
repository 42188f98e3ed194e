"""The files of a run folder, and what its JSON files have in common."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from sinks.base import to_json
from stages.errors import InputError
from stages.events import FORMAT

EVENTS = "events.jsonl"
DISCHARGES = "discharges.csv"
UNITS = "units.json"
SUMMARY = "run.json"
START_UNITS = "start-units.json"
RAW_HEADER = "raw.json"
RAW_SAMPLES = "raw.f32"
AUX_HEADER = "auxiliary.json"  # Windows allows no file to be named aux
AUX_SAMPLES = "auxiliary-{}.f32"
FILES = (EVENTS, DISCHARGES, UNITS, SUMMARY, START_UNITS, RAW_HEADER, RAW_SAMPLES, AUX_HEADER)
COLUMNS = ".automatic.columns"
CONTRACTIONS = "contractions.csv"
ANALYSIS = "analysis.json"

MAX_JSON_BYTES = 64_000_000  # 48 units on 32 channels take 2 MB


def holds_run(folder: Path) -> bool:
    """Whether any file of a run is in `folder`."""
    return any(os.path.lexists(folder / name) for name in FILES)


def check_free(folder: Path, *, overwrite: bool = False) -> None:
    """Raise `InputError` unless a run may be written to `folder`."""
    if os.path.exists(folder) and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    if not overwrite and holds_run(folder):
        raise InputError(
            f"{folder} already holds a run. Give --out another folder, or add --overwrite."
        )


def check_format(found: object, path: Path) -> None:
    """Raise `InputError` unless this release can read a file of format `found`."""
    if not isinstance(found, int) or found < 1:
        raise InputError(f"{path} states no format, so emg-streamer did not write it.")
    if found > FORMAT:
        raise InputError(
            f"{path} has format {found} and this emg-streamer reads up to {FORMAT}. "
            "Install a newer release."
        )


def read_json(path: Path) -> dict[str, Any]:
    """Read a file that `write_json` wrote."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size or MAX_JSON_BYTES  # a pipe states none
            content = file.read(min(size, MAX_JSON_BYTES) + 1)
        if len(content) > MAX_JSON_BYTES:
            raise InputError(f"{path} is over {MAX_JSON_BYTES // 10**6} MB; no run wrote it.")
        data = json.loads(content)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path} is not valid JSON. Use the file as a run wrote it.") from None
    check_format(data.get("format") if isinstance(data, dict) else None, path)
    return data


def write_json(path: Path, data: dict[str, Any]) -> None:
    """Write `data` with the format number, one key to a line."""
    items = {"format": FORMAT, **data}.items()
    body = ",\n".join(f"  {to_json(key)}: {_in_steps(value)}" for key, value in items)
    replace_file(path, ["{\n", body, "\n}\n"])


def _in_steps(value: Any) -> str:
    """As `to_json`, which stops all threads while it works: for 15 ms on an array's units."""
    return f"[{', '.join(map(to_json, value))}]" if isinstance(value, list) else to_json(value)


def replace_file(path: Path, text: Iterable[str]) -> None:
    """Write a whole file, so that a crash or a full disk leaves the earlier one as it was."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            file.writelines(text)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
