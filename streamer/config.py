"""The settings file: TOML, with the fields of `Settings` as its keys."""

import difflib
import os
import re
import tomllib
from dataclasses import fields
from pathlib import Path
from typing import Any

from stages.errors import InputError
from stages.settings import Settings
from streamer.files import read_text, shown
from streamer.limits import MAX_HEADER_BYTES

FORMAT = 1

_NAMES = [field.name for field in fields(Settings)]
_STRAIGHT_QUOTES = str.maketrans("\u201c\u201d\u201e\u2018\u2019", '"""\'\'')
_MAX_LINE_CHARACTERS = 1_000  # the parser's work on a dotted key grows with its square
_HINTS = (
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no thousands separator."),
    (r"=\s*(?i:true|false|yes|no|on|off)\s*(#|$)", "Write true or false, in lower case."),
    (r"=\s*[\d.]+\s*[a-zA-Z]", "Write the number alone: the setting's name gives its unit."),
    (r"=\s*[a-zA-Z]", 'Put words in quotes, as in decoder = "tabu".'),
    (r"", "Write each setting once, on a line of its own, as in horizon_s = 2.0."),
)


def read_settings(path: str | os.PathLike[str]) -> Settings:
    """Read a settings file. What it leaves out keeps its default."""
    path = Path(path)
    values = _parse(path)
    version = values.pop("format", FORMAT)
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: format is {shown(repr(version))}; write format = {FORMAT}.")
    if version > FORMAT:
        raise InputError(
            f"{path} is a settings file of format {version}, and this version reads format "
            f"{FORMAT}. Update emg-streamer."
        )
    for name, value in values.items():
        if isinstance(value, dict):
            raise InputError(
                f"{path} has a section [{shown(name)}]. Settings stand at the top level: "
                "remove that heading."
            )
        if name not in _NAMES:
            near = difflib.get_close_matches(name.lower().replace("-", "_"), _NAMES, 1, 0.5)
            advice = f"Did you mean {near[0]}?" if near else f"Use {', '.join(_NAMES)}."
            raise InputError(f"{path} has the unknown setting '{shown(name)}'. {advice}")
    if isinstance(decoder := values.get("decoder"), str):
        values["decoder"] = decoder.strip().lower()
    try:
        return Settings(**values)
    except InputError as error:
        raise InputError(f"{path}: {shown(str(error), 200)}") from None


def _parse(path: Path) -> dict[str, Any]:
    if path.is_file() and not path.stat().st_size:
        return {}
    text = read_text(path, MAX_HEADER_BYTES, "a settings file").translate(_STRAIGHT_QUOTES)
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if len(line.partition("#")[0]) > _MAX_LINE_CHARACTERS:
            raise InputError(f"Line {number} of {path} is too long to be a setting. Shorten it.")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        number = int(place[1]) if place else len(text.rstrip().split("\n"))
        line = lines[number - 1]
        hint = next(hint for pattern, hint in _HINTS if re.search(pattern, line))
        if "overwrite" in str(error):
            hint = _HINTS[-1][1]
        raise InputError(
            f"Line {number} of {path} is not valid TOML: '{shown(line)}'. {hint}"
        ) from None
