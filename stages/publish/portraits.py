"""Between tracks and the units that users see: a track's portrait, and a stored unit's track."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stages.errors import InputError
from stages.learn.averaging import MEMORY, VARIABILITY_RANGE
from stages.model.decomposition import Decomposition
from stages.model.templates import EDGE, LEAD, LENGTH
from stages.model.tracks import RIVALRY, Shape, Track
from stages.signal.band import HIGHEST_SHARE
from stages.signal.sampling import RATE_HZ
from stages.unit import Unit


class Portrait(NamedTuple):
    """A published track at one moment."""

    number: int
    shape: np.ndarray
    """(channels, samples), in noise levels."""
    reference: float
    highpass_hz: float
    noise: np.ndarray
    variability: float
    snr: float
    train: np.ndarray
    """The positions of its recent discharges."""

    @property
    def template(self) -> np.ndarray:
        """(samples, channels), in the input's own unit."""
        return np.multiply(self.shape.T, self.noise, order="C")


def portrait_of(own: Decomposition, track: Track, noise: np.ndarray) -> Portrait:
    """Describe a track by the look that it takes most. `noise` is a copy of the signal's."""
    look = own.main_look(track)
    _, _, first, end, _, _, peak, variability, halo, *_ = own.templates.looks.item(look.slot)
    template, corner_hz = look.shape.template[:, first:end], own.signal.highpass.corner_hz
    train = own.train(track)["position"].copy()
    return Portrait(
        track.number, template, LEAD - first, corner_hz, noise, variability + halo, peak, train
    )


def unit_of(portrait: Portrait, figures: Unit | None = None) -> Unit:
    """Return a portrait as a unit, with the figures of an earlier one if there is one."""
    shape: dict[str, Any] = {
        "unit": portrait.number,
        "template": portrait.template,
        "template_rate_hz": float(RATE_HZ),
        "reference_s": portrait.reference / RATE_HZ,
        "highpass_hz": portrait.highpass_hz,
        "noise": tuple(float(f"{level:.5g}") for level in portrait.noise.tolist()),
        "variability": round(portrait.variability, 4),
        "snr": round(portrait.snr, 1),
    }
    return Unit(**(vars(figures) if figures else {}) | shape)


def stored_corner_hz(units: Sequence[Unit], corners_hz: tuple[float, ...], rate_hz: float) -> float:
    """Return the corner that stored units were learned above, which a run must be able to use."""
    corner_hz = units[0].highpass_hz
    for unit in units:
        chosen = len(corners_hz) > 1 and 0 < unit.highpass_hz <= HIGHEST_SHARE * rate_hz
        if unit.highpass_hz != corner_hz or not (chosen or corner_hz in corners_hz):
            wanted_hz = corners_hz[0] if unit.highpass_hz == corner_hz else corner_hz
            raise InputError(
                f"Unit {unit.unit} was learned above {unit.highpass_hz:g} Hz, not {wanted_hz:g} "
                "Hz. Use the same highpass_hz and sampling rate, or start without those units."
            )
    return corner_hz


def resume(own: Decomposition, units: Sequence[Unit]) -> None:
    """Follow units of an earlier run under their numbers."""
    if len(units) > len(own.templates.looks):
        raise InputError(
            f"There are {len(units)} units to start from, and {len(own.templates.looks)} fit on "
            f"{own.channels} channel(s). Leave some out."
        )
    for unit in units:
        if any(track.number == unit.unit for track in own.tracks):
            raise InputError(f"Two units have the number {unit.unit}. Give each its own.")
        if unit.template.shape[1] != own.channels:
            raise InputError(
                f"Unit {unit.unit} was learned on {unit.template.shape[1]} channel(s), and this "
                f"signal has {own.channels}. Pick the same channels, or start without those units."
            )
        if not own.tracks:
            own.signal.set_noise(np.array(unit.noise))
        look = own.add_look(stored_shape(unit, own.signal.scale))
        look.born = look.track.born = -np.iinfo(np.int32).max
        look.averaged, look.track.number, look.track.anchored = 0.0, unit.unit, True
    for track in own.tracks:
        track.rivals = {other: RIVALRY for other in own.tracks if other is not track}


def stored_shape(unit: Unit, scale: np.ndarray) -> Shape:
    """Return a stored unit's template as a look holds it."""
    stored_s = np.arange(len(unit.template)) / max(unit.template_rate_hz, 1) - unit.reference_s
    wanted_s = (np.arange(LENGTH) - LEAD) / RATE_HZ
    template = np.array([np.interp(wanted_s, stored_s, row, 0, 0) for row in unit.template.T])
    template = (template * scale[:, None]).astype(np.float32)
    template[:, :EDGE] = template[:, -EDGE:] = 0
    variability = min(max(unit.variability, VARIABILITY_RANGE[0]), VARIABILITY_RANGE[1])
    return Shape(template, template.copy(), np.full_like(template, 1 / MEMORY), MEMORY, variability)
