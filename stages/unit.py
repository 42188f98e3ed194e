"""A motor unit as users see it: in `unit` events, in `units.json` and for a warm start."""

from dataclasses import dataclass, fields
from typing import Any, Literal, Self

import numpy as np

from stages.errors import InputError

MOST_SPELLED_OUT = 32  # channels; with more, one that a unit does not show on is an empty list

Verdict = Literal["learning", "good", "fair", "doubtful"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Unit:
    """A unit's template and quality figures. A figure that is not yet known is None."""

    unit: int
    """The unit's number, from 1. Numbers are never reused."""
    template: np.ndarray
    """Shape (samples, channels): the potential after conditioning, in the signal's own unit."""
    template_rate_hz: float
    reference_s: float
    """The instant within the template that a discharge's ``time_s`` refers to."""
    highpass_hz: float
    """The conditioning that the template belongs to."""
    noise: tuple[float, ...]
    """The noise level of each conditioned channel, in the signal's own unit."""
    variability: float = 0.0
    """The share of the template's energy by which one discharge differs from it."""
    discharges: int = 0
    """Final discharges so far in this run."""
    rate_hz: float | None = None
    """Firing rate while active."""
    interval_cv: float | None = None
    """SD / mean of the intervals, pauses left out. Under 0.3 counts as regular."""
    snr: float = 0.0
    """The template's peak in noise levels, on its best channel."""
    accuracy: float | None = None
    """A-posteriori accuracy: the expected share of its discharges that are right to 0.5 ms."""
    verdict: Verdict = "learning"
    reason: str = ""
    """Why the verdict is short of good, in a few words."""

    def to_dict(self) -> dict[str, Any]:
        """Return the unit as JSON values. The template becomes one list for each channel."""
        data = {field.name: getattr(self, field.name) for field in fields(self)}
        absent = [0] * len(self.template) if len(self.noise) <= MOST_SPELLED_OUT else []
        shown = np.asarray(self.template.any(axis=0))
        rows = iter(_rounded(self.template.T[shown]).tolist())
        data["template"] = [next(rows) if shows else absent for shows in shown.tolist()]
        data["noise"] = list(self.noise)
        return data

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """Invert `to_dict`, ignoring keys that it does not know."""
        try:
            known = {field.name: data[field.name] for field in fields(cls) if field.name in data}
            absent = [0] * max(map(len, data["template"]))
            known["template"] = np.array([row or absent for row in data["template"]], np.float32).T
            known["noise"] = tuple(float(level) for level in data["noise"])
            unit = cls(**known)
            numbers = [unit.template_rate_hz, unit.reference_s, unit.highpass_hz, unit.variability]
            numbers += [*unit.noise, unit.rate_hz or 0.0, unit.interval_cv or 0.0]
            sound = (
                isinstance(unit.unit, int)
                and unit.unit >= 1
                and unit.template.ndim == 2
                and unit.template.shape[1] == len(unit.noise)
                and np.isfinite(unit.template).all()
                and unit.template.any()
                and all(0 <= number < np.inf for number in numbers)
            )
        except (KeyError, TypeError, ValueError):
            sound = False
        if not sound:
            raise InputError("A unit is incomplete or damaged. Use a units.json as a run wrote it.")
        return unit


def _rounded(values: np.ndarray) -> np.ndarray:
    """Round to five digits, such that each is printed with no more."""
    values = values.astype(np.float64)
    places = 4 - np.floor(np.log10(np.abs(values) + (values == 0)))
    finer, coarser = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
    return np.rint(values * finer / coarser) * coarser / finer
