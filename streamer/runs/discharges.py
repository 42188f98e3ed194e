"""A run's final discharges, kept as columns: an hour on an array has millions."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np

_ROWS_AT_A_TIME = 10_000


class Row(NamedTuple):
    """A final discharge."""

    time_s: float
    unit: int
    confidence: float | None = None
    rating: str | None = None
    lsl_time: float | None = None
    edited: bool = False
    """Whether a person added or changed it."""


@dataclass(frozen=True, eq=False)
class Discharges:
    """The fields of `Row`, each as an array. A number that is None in a row is NaN here."""

    time_s: np.ndarray
    unit: np.ndarray
    confidence: np.ndarray
    rating: np.ndarray
    """Of objects: text, or None."""
    lsl_time: np.ndarray
    edited: np.ndarray

    @classmethod
    def of(cls, rows: Iterable[Row] = ()) -> Self:
        """Gather rows."""
        kinds = (np.float64, np.int64, np.float64, object, np.float64, bool)
        columns = list(zip(*rows, strict=True)) or [()] * len(kinds)
        return cls(*(np.array(column, kind) for column, kind in zip(columns, kinds, strict=True)))

    @classmethod
    def joined(cls, parts: Iterable["Discharges"]) -> Self:
        """Put tables one after the other."""
        columns = zip(*(part._columns() for part in [Discharges.of(), *parts]), strict=True)
        return cls(*map(np.concatenate, columns))

    def _columns(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in fields(self)]

    def select(self, which: Any) -> Self:
        """Return the rows that a slice, a mask or an array of indices picks."""
        return type(self)(*(column[which] for column in self._columns()))

    def in_order(self) -> Self:
        """Return the rows by time. Those of one instant keep their order."""
        if (np.diff(self.time_s) >= 0).all():
            return self
        return self.select(np.argsort(self.time_s, kind="stable"))

    def by_unit(self) -> dict[int, np.ndarray]:
        """Return the indices of each unit's rows, for the units that have any."""
        if not len(self):
            return {}
        narrow = self.unit.astype(np.int16)  # which numpy sorts several times as fast
        order = np.argsort(narrow if (narrow == self.unit).all() else self.unit, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(self.unit[order])) + 1)
        return {int(self.unit[rows[0]]): rows for rows in parts}

    def __len__(self) -> int:
        return len(self.time_s)

    def __iter__(self) -> Iterator[Row]:
        for start in range(0, len(self), _ROWS_AT_A_TIME):
            part = (column[start : start + _ROWS_AT_A_TIME].tolist() for column in self._columns())
            for time_s, unit, confidence, rating, lsl_time, edited in zip(*part, strict=True):
                yield Row(time_s, unit, _known(confidence), rating, _known(lsl_time), edited)


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
