"""The decomposition of the recent signal. It owns the residual, which only its edits change."""

import numpy as np

from stages.compiled.kernel import kernel
from stages.compiled.vectors import LANES
from stages.model.background import Background
from stages.model.overlaps import invalidate, new_overlaps
from stages.model.rhythm import LONG_AGO, REFRACTORY
from stages.model.scene import (
    END,
    MASKED,
    ORIGIN,
    Model,
    Scene,
    admit,
    forget_pulses,
    lift,
    new_scene,
    pulses_between,
    put,
    render,
    subtract_all,
)
from stages.model.templates import EDGE, LENGTH, Templates, new_templates, tabulate
from stages.model.tracks import Look, Shape, Track
from stages.model.zones import Zone, find_zones, without
from stages.signal.noise import SPAN, noise_levels
from stages.signal.recent import MARGIN, Signal, shift_left
from stages.signal.sampling import delayed

LOOKS_ON_A_CHANNEL, LOOKS_PER_FURTHER_CHANNEL = 48, 12  # room for units, and for those on trial
MOST_LOOKS = 768
LATEST = 16  # discharges of a track that say which look is its main one


def room_for_looks(channels: int) -> int:
    """Return how many looks can be followed on some channels."""
    return min(LOOKS_ON_A_CHANNEL + LOOKS_PER_FURTHER_CHANNEL * (channels - 1), MOST_LOOKS)


class Decomposition:
    """The tracks, their pulses, and what these leave of a signal."""

    def __init__(self, signal: Signal, looks: int = 0) -> None:
        """Make the usual room for looks, or room for so many."""
        self.signal, self.channels = signal, len(signal.noise)
        room = looks or room_for_looks(self.channels)
        self.scene, self.templates = new_scene(signal, room), new_templates(room, self.channels)
        self.overlaps = new_overlaps(room, self.channels)
        self.model = Model(self.scene, self.templates, self.overlaps)
        self._background = Background(signal)
        self.floors = self._background.floors
        """The background's variance in each span, in noise levels."""
        self.tracks: list[Track] = []
        self.looks: dict[int, Look] = {}
        self.decoded = 0
        """The sample up to which discharges have been looked for."""
        self._zones: list[Zone] | None = None
        self._rezone = False  # they still serve, but will be found anew with the next samples
        self._scratch = np.zeros(self.channels, np.float32)

    # What it holds

    @property
    def start(self) -> int:
        """The first sample at which a pulse can be looked for."""
        return self.signal.origin + MARGIN

    @property
    def has_room(self) -> bool:
        """Whether another look can be followed."""
        return len(self.looks) < len(self.templates.looks)

    @property
    def zones(self) -> list[Zone]:
        """The groups of looks that are searched together."""
        if self._zones is None:
            self._zones = find_zones(self.templates, self.channels)
        return self._zones

    def train(self, track: Track, start: float = LONG_AGO) -> np.ndarray:
        """Return a track's pulses from a position on: a view, which the next edit changes."""
        train = self.scene.trains[track.row, : self.scene.counts[track.row]]
        return train if start == LONG_AGO else train[train["position"].searchsorted(start) :]

    def pulses_of(self, look: Look, start: float = LONG_AGO) -> np.ndarray:
        """Return the same for a look."""
        train = self.train(look.track, start)
        return train if len(look.track.looks) == 1 else train[train["look"] == look.slot]

    def pulses(self, start: float, stop: float) -> np.ndarray:
        """Return a copy of all pulses at the positions [start, stop), in order."""
        pulses = pulses_between(self.scene, start, stop)
        return pulses.take(pulses["position"].argsort(kind="stable"))

    def numbers(self) -> np.ndarray:
        """Return the unit's number for each look; 0 for one that is not published."""
        numbers = np.zeros(len(self.templates.looks), np.int64)
        for slot, look in self.looks.items():
            numbers[slot] = look.track.number
        return numbers

    def main_look(self, track: Track) -> Look:
        """Return the look that a track has most often taken of late."""
        if len(track.looks) == 1:
            return track.looks[0]
        recent = self.train(track)["look"][-LATEST:].tolist()
        return max(track.looks, key=lambda look: recent.count(look.slot))

    # Following the signal

    def make_room(self, samples: int, length: int) -> None:
        """Forget whole spans, so that some more samples leave no more than `length` in hand."""
        signal = self.signal
        spans = -(-(signal.size - MARGIN + samples - length) // SPAN)
        if spans > 0:
            for plane in (self.scene.residual, self.scene.variance):
                shift_left(plane, spans * SPAN, signal.size + LENGTH, 0)
            settled = self.scene.settled[: max(self.looks, default=0) + 1]
            shift_left(settled, spans * SPAN // LANES, settled.shape[1], False)
            self._background.forget(spans)
            signal.forget(spans * SPAN)
            self.scene.edges[ORIGIN] = signal.origin
            forget_pulses(self.scene)

    def pass_time(self, samples: int) -> None:
        """Move on by whole spans, while no sample in hand is usable."""
        self.signal.origin, self.signal.end = (
            self.signal.origin + samples,
            self.signal.end + samples,
        )
        self.scene.edges[:] += samples
        self.decoded += samples

    def catch_up(self) -> None:
        """Take in the signal's new samples."""
        signal = self.signal
        self._zones, self._rezone = None if self._rezone else self._zones, False
        first = (int(self.scene.edges[END]) - signal.origin) // SPAN
        self.floors[:, first:] = self.floors[:, max(first - 1, 0), None]
        if not signal.noise.all():
            noise = noise_levels(signal.filtered, signal.usable, max(signal.size // SPAN, 1))
            if noise[signal.noise == 0].any():
                return self.set_noise(np.where(signal.noise > 0, signal.noise, noise))
        return admit(
            self.scene, (signal.filtered, signal.usable), signal.scale, self.floors, signal.end
        )

    def measure_background(self, start: int) -> None:
        """Measure the background in the residual from a sample on, and follow its level."""
        signal = self.signal
        first, end = max(start - signal.origin, MARGIN) // SPAN, signal.size // SPAN
        if first >= end:
            return
        guarded = any(track.anchored for track in self.tracks)
        noise = self._background.measure(self.scene, (first, end), guarded=guarded)
        if noise is not None:
            self.set_noise(noise)

    def set_noise(self, noise: np.ndarray) -> None:
        """Scale all to new noise levels."""
        signal = self.signal
        known = (signal.noise > 0) & (noise > 0)
        ratios = np.divide(signal.noise, noise, out=np.ones_like(signal.noise), where=known)[
            :, None
        ]
        signal.set_noise(noise)
        self._background.rescale(self.scene)
        for look in self.looks.values():
            template, mean, error, *rest = look.shape
            look.shape = Shape(template * ratios, mean * ratios, error * ratios**2, *rest)
            self._describe(look)
            tabulate(self.templates, look.slot, look.shape.template, self._scratch)
            invalidate(self.overlaps, look.slot)
        self.redraw()

    def start_over(self) -> None:
        """Forget all tracks and levels, because the signal has been filtered anew."""
        for look in list(self.looks.values()):
            self.remove_look(look)
        self._background.forget(self.floors.shape[1])
        self.decoded = self.start
        self.redraw()
        self.catch_up()

    def redraw(self) -> None:
        """Compute the residual from nothing, after the signal or its mask has changed."""
        signal, scene = self.signal, self.scene
        pulses = pulses_between(scene, LONG_AGO, -LONG_AGO)
        scene.residual[:], scene.variance[:], scene.counts[:] = 0, 0, 0
        scene.edges[:], scene.settled[:] = signal.origin, False
        admit(scene, (signal.filtered, signal.usable), signal.scale, self.floors, signal.end)
        put(scene, self.templates, pulses)

    def mask(self, channel: int, first: int, end: int) -> None:
        """Stop believing some samples of a channel."""
        columns = slice(first - self.signal.origin, end - self.signal.origin)
        self.signal.usable[channel, columns], self.scene.variance[channel, columns] = False, MASKED

    # Edits

    def replace(self, old: np.ndarray, new: np.ndarray) -> None:
        """Remove some pulses and add others: a move or a relabelling is both."""
        positions = np.concatenate([old["position"], new["position"]]) - self.signal.origin
        self.scene.settled[:, positions[positions >= 0].astype(int) // LANES] = False
        lift(self.scene, self.templates, old)
        put(self.scene, self.templates, new)

    def hold(self, pulses: np.ndarray, sign: float) -> None:
        """Take pulses out of the residual where searches cannot move them; with -1, undo that."""
        subtract_all(
            (self.scene.residual, self.scene.variance),
            self.signal.origin,
            self.templates,
            pulses,
            sign,
        )

    def add_look(self, shape: Shape, track: Track | None = None) -> Look:
        """Follow a shape as a look of a track, by default a new one."""
        track = track or self._add_track()
        slot = int(self.templates.looks["width"].argmin())
        look = self.looks[slot] = Look(slot, self.signal.end, track, shape)
        track.looks.append(look)
        self._zones = None
        self.scene.settled[slot] = False
        self.reshape(look, shape)
        return look

    def remove_look(self, look: Look) -> None:
        """Stop following a look, and with a track's last look the track."""
        lift(self.scene, self.templates, self.pulses_of(look).copy())
        self.templates.looks["width"][look.slot] = 0
        del self.looks[look.slot]
        zones = self._zones
        self._leave_track(look)
        self._zones, self._rezone = zones and without(zones, look.slot), True

    def reshape(self, look: Look, shape: Shape, size: float = 1.0) -> None:
        """Give a look a new shape, which has grown by `size` at the cost of its pulses' gains."""
        look.shape = shape
        self._describe(look)
        if _reshape(self.scene, self.templates, look.slot, shape.template, size, self._scratch):
            self._rezone = True
        invalidate(self.overlaps, look.slot)

    def transfer(self, look: Look, track: Track | None, lag: float = 0.0) -> None:
        """Give a look and its pulses to a track, or a new one, with its reference `lag` later."""
        pulses = self.pulses_of(look).copy()
        lift(self.scene, self.templates, pulses)
        if track is not look.track:
            track = track or self._add_track()
            self._leave_track(look)
            look.track = track
            track.looks.append(look)
        self.reshape(look, shifted(look.shape, -lag) if lag else look.shape)
        pulses["position"] += lag
        taken = self.train(track)["position"]
        free = taken.searchsorted(pulses["position"] - REFRACTORY) == taken.searchsorted(
            pulses["position"] + REFRACTORY
        )
        put(self.scene, self.templates, pulses[free & (pulses["position"] < self.decoded)])

    def _add_track(self) -> Track:
        rows = {track.row for track in self.tracks}
        self.tracks.append(Track(min(set(range(len(rows) + 1)) - rows), self.signal.end))
        return self.tracks[-1]

    def _leave_track(self, look: Look) -> None:
        track, self._zones = look.track, None
        track.looks.remove(look)
        if not track.looks:
            self.tracks.remove(track)
            for rival in track.rivals:
                del rival.rivals[track]

    def _describe(self, look: Look) -> None:
        own = self.templates.looks[look.slot]
        own["track"], own["variability"], own["halo"], own["gain_sd"] = (
            look.track.row,
            *look.shape[-3:],
        )


def shifted(shape: Shape, samples: float) -> Shape:
    """Return a shape later by some samples."""
    template = delayed(shape.template, samples)
    template *= np.roll(shape.template != 0, round(samples), axis=1)
    template[:, :EDGE] = template[:, -EDGE:] = 0
    error = np.roll(shape.error, round(samples), axis=1)
    return Shape(template, delayed(shape.mean, samples), error, *shape[3:])


@kernel
def _reshape(
    scene: Scene,
    templates: Templates,
    look: int,
    template: np.ndarray,
    size: float,
    scratch: np.ndarray,
) -> bool:
    """Draw a look's pulses anew. Return whether its channels have changed much."""
    own = templates.looks[look]
    train = scene.trains[own.track, : scene.counts[own.track]]
    width, home = own.width, templates.channels[look, 0]
    for pulse in train:
        if pulse.look == look:
            render(scene, templates, pulse, -1.0)
    tabulate(templates, look, template, scratch)
    for pulse in train:
        if pulse.look == look:
            pulse.gain /= size
            render(scene, templates, pulse, 1.0)
    return bool(abs(own.width - width) > 1 or templates.channels[look, 0] != home)
