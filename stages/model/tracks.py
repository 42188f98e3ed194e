"""What is followed: tracks, each one train of discharges, and the looks that they take."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

USUAL_VARIABILITY = 0.02  # of healthy human potentials
USUAL_GAIN_SD = 0.08
RIVALRY = 15.0  # nats by which two tracks are seen to be two, that count against a later union
STIMULUS, REJECTED = "stimulus", "rejected"


class Shape(NamedTuple):
    """What a look's discharges have in common. Arrays are (channels, LENGTH), in noise levels."""

    template: np.ndarray
    """The part of the mean that stands clear of its error."""
    mean: np.ndarray
    error: np.ndarray
    """The variance of the mean."""
    weight: float
    """How many discharges the mean is worth."""
    variability: float = USUAL_VARIABILITY
    halo: float = 0.0
    gain_sd: float = USUAL_GAIN_SD


@dataclass(eq=False)
class Track:
    """A train, whether or not it is known to be a motor unit's.

    One that is not published is still decoded, so that it does not leak into the others.
    """

    row: int
    """Its place in the scene, which a later track may take."""
    born: int
    """The sample at which it was first followed."""
    looks: list["Look"] = field(default_factory=list)
    number: int = 0
    """The unit's number, once it is published."""
    anchored: bool = False
    """It has final discharges, so its time reference must not move."""
    withheld: str = ""
    """Why it is never to be published, if it is not: `STIMULUS` or `REJECTED`."""
    curated: bool = False
    """The operator has merged it with another, and that is not undone."""
    rivals: dict["Track", float] = field(default_factory=dict)
    """Similar tracks that have been seen to fire independently of it, and the nats for that."""


@dataclass(eq=False)
class Look:
    """One template of a track. A unit has several while its shape jumps or alternates."""

    slot: int
    """Its place in the tables, which a later look may take."""
    born: int
    track: Track
    shape: Shape
    averaged: float = -np.inf
    """The position of the last discharge that went into the shape."""
    strays: int = 0
    """Its discharges that were seen before it was born, and are not in the train."""
    home: int | None = None
    """The channel whose misfits it was born from."""
    anchor: np.ndarray | None = None
    """An earlier template, against which the drift of its reference is measured."""
    support: float = 0.0
    """The nats that it gained for each discharge, when it was last judged."""
    unrivalled_until: int = 0
    """The sample up to which that is not measured again, unless its zone's looks change."""
