"""Letting the looks follow their discharges, and keeping their references in place."""

import numpy as np

from stages.learn.alignment import centring_lag, drift
from stages.learn.averaging import propose_shape
from stages.learn.clarity import is_drowned
from stages.learn.workshop import Workshop
from stages.model.tracks import Look
from stages.signal.sampling import TOLERANCE

STILL = 0.001  # of its energy; a template that changes less is left alone...
RESTING_STEPS = 3  # ...until so many steps later


def average(shop: Workshop, looks: list[Look]) -> None:
    """Reshape those of some looks that have fired, unless interference would spoil them."""
    own = shop.own
    for look in looks:
        young = shop.is_young(look)
        if not young and not shop.schedule.is_due((look, "average")):
            continue
        latest = sum(own.pulses_of(look)["position"][-1:].tolist())
        if not young and latest <= look.averaged + TOLERANCE:
            continue
        if look.track.anchored and is_drowned(own, look.track):
            continue
        old, everywhere = look.shape.template, shop.is_due(look)
        if proposal := propose_shape(own, look, everywhere=everywhere):
            own.reshape(look, *proposal)
            look.averaged, change = latest, look.shape.template - old
            if np.vdot(change, change) < STILL * own.templates.looks["energy"][look.slot]:
                shop.schedule.wait((look, "average"), RESTING_STEPS)
        if everywhere:
            _align(shop, look)


def _align(shop: Workshop, look: Look) -> None:
    """Put a new look's reference on its peak, and keep an older one's where it was."""
    track, template = look.track, look.shape.template
    if shop.is_young(look):
        free = not (track.number or track.anchored) and len(track.looks) == 1
        lag: float | None = centring_lag(template) if free else 0.0
    else:
        lag = None if look.anchor is None else drift(template, look.anchor)
    if lag is None:
        look.anchor = template
    elif lag:
        shop.own.transfer(look, track, lag)
