"""Delimited text as people save it: find the delimiter, the decimal mark and the headings."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from stages.errors import InputError
from streamer.files import shown

DELIMITERS = ("\t", ";", ",", "|", " ")
"""In order of preference. A space stands for any run of white space."""
_SHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!")
MISSING = frozenset(("", "nan", "-nan", "na", "n/a", "null", "none", "-", "--", *_SHEET_ERRORS))
SECONDS_PER = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "\u00b5s", "\u03bcs", "usec", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("min", "minutes"), 60.0),
}

_NUMBER = re.compile(r"[+-]?(?:(?:\d[\d.,' ]*|[.,]\d+)(?:e[+-]?\d+)?|inf|nan)", re.IGNORECASE)
_GROUPED = {  # by decimal mark: a number with thousands separators
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[,' ]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[.' ]\d{3})+(?:,\d*)?"),
}
_TIME = re.compile(
    r"t|x|x_value|onset|elapsed|(?:.*[ _])?(?:time(?:s|stamps?)?|zeit|temps|tiempo|tempo|tijd)"
)
_TIME_OF_DAY = re.compile(  # after any date, and before any time zone
    r"['\[]*(?:[\d./-]{8,10}[ T])?(?:(\d{1,3}):)?(\d\d?):(\d\d(?:[.,]\d{1,12})?)"
    r"(?:Z|[+-]\d\d:?\d\d)?['\]]*"
)
_BRACKETED_UNIT = re.compile(r"(.*?)[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED_UNIT = re.compile(r"(.+?)(?:[ _]in)?[ _/]+([^ _/]+)")
_COMMENT = re.compile("(?!" + "|".join(map(re.escape, _SHEET_ERRORS)) + ")#", re.IGNORECASE)
_LONGEST_HEADING = 200


@dataclass(frozen=True)
class Dialect:
    """How one file writes its cells."""

    path: Path
    delimiter: str
    decimal: str

    def number(self, cell: str, line: int) -> float:
        """Return the value of a cell; NaN if it is empty or says that there is none."""
        text = cell.lstrip("'")  # how a spreadsheet marks a number as text
        if text.lower() in MISSING:
            return math.nan
        if _GROUPED[self.decimal].fullmatch(text):
            text = re.sub(r"[,' ]" if self.decimal == "." else r"[.' ]", "", text)
        try:
            if "_" not in text and (self.decimal == "." or "." not in text):
                return float(text.replace(self.decimal, "."))
        except ValueError:
            pass
        mark = "point" if self.decimal == "." else "comma"
        raise InputError(
            f"Line {line} of {self.path} has '{shown(cell)}' where a number (with a decimal "
            f"{mark}) should be. Correct or remove it."
        )


def split(line: str, delimiter: str) -> list[str]:
    """Return the cells of a line, without their quotes and padding."""
    if '"' in line:
        try:
            text = line.strip() if delimiter == " " else line
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            return [cell.strip() for cell in cells]
        except csv.Error:
            pass
    return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]


def uncommented(line: str) -> str:
    """Return a line of numbers without a comment, such as LabChart appends."""
    comment = _COMMENT.search(line) if "#" in line else None
    return line[: comment.start()] if comment else line


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number in anyone's notation."""
    return bool(_NUMBER.fullmatch(cell.lstrip("'")))


def time_of_day_s(cell: str) -> float | None:
    """Return the seconds of a time such as ``14:05:01.25`` or ``0:01,5``; None if it is none."""
    if match := _TIME_OF_DAY.fullmatch(cell):
        return 3_600 * int(match[1] or 0) + 60 * int(match[2]) + float(match[3].replace(",", "."))
    return None


def find_decimal(path: Path, cells: Sequence[str]) -> str:
    """Return the decimal mark of these numeric cells, or raise if they can be read both ways."""
    commas = [cell for cell in cells if "," in cell]
    if not commas:
        return "."
    points = [cell for cell in cells if "." in cell]
    votes = Counter(
        mark
        for mark, other, marked in ((",", ".", commas), (".", ",", points))
        for cell in marked
        if not _GROUPED[other].fullmatch(cell)
    )
    if not votes:
        raise InputError(
            f"In {path}, the comma of '{shown(commas[0])}' may be a decimal mark or a thousands "
            "separator. Save the file with decimal points and without thousands separators."
        )
    return votes.most_common(1)[0][0]


def name_and_unit(heading: str) -> tuple[str, str]:
    """Split a heading such as ``EMG (mV)``, ``X[s]`` or ``time_ms``."""
    heading = heading[:_LONGEST_HEADING].strip()
    if match := _BRACKETED_UNIT.fullmatch(heading):
        return match[1].strip(" _"), match[2].strip()
    match = _SUFFIXED_UNIT.fullmatch(heading)
    if match and match[2].lower() in SECONDS_PER:
        return match[1], match[2]
    return heading, ""


def time_unit(heading: str) -> str | None:
    """Return the unit of a time column (empty if it states none), or None for other columns."""
    name, unit = name_and_unit(heading.lower())
    if not unit and name in SECONDS_PER:
        return name
    if name.startswith("time") and name[4:] in SECONDS_PER:
        return name[4:]
    if unit in SECONDS_PER:
        return unit if not name or "time" in name or _TIME.fullmatch(name) else None
    return unit if name != "x" and _TIME.fullmatch(name) else None
