"""How clearly a track's potentials stand out, and how much they vary."""

import numpy as np

from stages.compiled.kernel import kernel
from stages.decode.likelihood import leftover, temperature_of
from stages.learn.averaging import middle
from stages.model.decomposition import Decomposition
from stages.model.scene import ORIGIN, Scene
from stages.model.templates import Templates
from stages.model.tracks import Track
from stages.signal.noise import SPAN

FAINTEST, CLEAR, STRIKING = 28.0, 300.0, 1_500.0  # grades of `strength`; the first is the least
DROWNING = 10.0  # the background's variance, from which it is interference to a faint look


def background(own: Decomposition, channel: int, positions: np.ndarray) -> float:
    """Return the usual variance of a channel's background at some positions."""
    spans = (positions[positions >= own.start] - own.signal.origin) // SPAN
    return float(middle(own.floors[channel, spans.astype(int)])) if len(spans) else 1.0


def strength(own: Decomposition, track: Track) -> float:
    """Return a track's energy over the temperature, and over the background where it fires."""
    slot = own.main_look(track).slot
    floor = background(
        own, own.templates.channels[slot, 0], own.train(track, own.start)["position"]
    )
    return float(own.templates.looks["energy"][slot] / floor / temperature_of(own.templates))


def is_drowned(own: Decomposition, track: Track) -> bool:
    """Tell whether a track has of late been under interference, and so can teach nothing."""
    slot = own.main_look(track).slot
    floors = own.floors[own.templates.channels[slot, 0], : own.signal.size // SPAN]
    floor = max(floors.tolist(), default=1.0)
    return bool(floor > DROWNING and own.templates.looks["energy"][slot] < CLEAR * floor)


@kernel
def _leftovers(scene: Scene, templates: Templates, pulses: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(pulses)):
        planes, look = (scene.residual, scene.variance), templates.looks[pulses[k].look]
        share = leftover(planes, scene.edges[ORIGIN], templates, pulses[k])[0]
        out[k] = share + look.variability + look.halo


def instability(own: Decomposition, train: np.ndarray) -> float:
    """Return the usual share of their energy by which some pulses differ from their templates."""
    shares = np.empty(len(train))
    _leftovers(own.scene, own.templates, train, shares)
    return float(np.sort(shares)[len(shares) // 2])
