"""The last few seconds of signal with their decomposition, which learning and revision work on."""

import numpy as np

from stages.decode.model import build_model, place_all
from stages.decode.prior import fit_rhythms
from stages.decode.search import METHODS, new_workspace
from stages.decode.shortlist import Shortlist, new_shortlist
from stages.decode.sweep import NO_DISCHARGES, RHYTHM_SPAN, Discharges, Verdicts, sweep
from stages.grid import LENGTH, PHASES, RATE_HZ
from stages.learn.snippets import misfit_profile
from stages.learn.track import Track
from stages.settings import Settings
from stages.signal.noise import noise_levels
from stages.signal.segment import find_segments

PAD = 2 * LENGTH  # samples at each end that templates may reach into
FAULT_MARGIN = 30  # samples around a fault that are blanked with it
NOISE_MEMORY_S = 2.0
QUIETEST = 1 / 500  # of the largest unit: noise is taken as no lower, for all but noiseless signals


class Window:
    """Samples and positions count from the start of the arrays, which is sample `origin`."""

    def __init__(self, channels: int, length: int, settings: Settings) -> None:
        self.length, self._threshold = length, settings.threshold
        self.method = METHODS[settings.decoder]
        self.origin = -PAD
        self.size = PAD
        """The end of the signal so far."""
        self.decoded = PAD
        """The end of what has been decoded."""
        self.signal = np.zeros((channels, 2 * PAD), np.float32)
        self.sound = np.zeros(2 * PAD, bool)
        self.noise = np.zeros(channels)
        """Each channel's noise level; 0 for a dead one."""
        self._noise_sum, self._noise_weight = np.zeros(channels), np.zeros(channels)
        self.tracks: list[Track] = []
        self.found = NO_DISCHARGES
        """The discharges, whose units are indices into `tracks`."""
        self._space_for = -1
        self.credit = np.array([2**62])
        """The work that decoding may yet do."""
        self._trains_of = self.found
        self._trains: dict[int, np.ndarray] = {}

    def extend(self, signal: np.ndarray, faults: np.ndarray) -> None:
        """Append conditioned samples, and let the oldest go."""
        gone = max(self.size + len(faults) - self.length, 0)
        padding = np.zeros((len(signal), PAD), np.float32)
        self.signal = np.concatenate([self.signal[:, gone : self.size], signal, padding], axis=1)
        self.sound = np.concatenate(
            [self.sound[gone : self.size], faults == 0, np.zeros(PAD, bool)]
        )
        kept = self.found.between(gone + PAD, self.size)
        self.found = Discharges(kept.units, kept.positions - gone * PHASES)
        self.origin, self.decoded = self.origin + gone, max(self.decoded - gone, PAD)
        self.size = len(self.sound) - PAD
        fresh = self.size - len(faults)
        self._blank(max(fresh - FAULT_MARGIN, PAD))
        self._track_noise(fresh)

    def _blank(self, start: int) -> None:
        faulty = ~self.sound[start : self.size]
        if faulty.any():
            near = np.convolve(faulty, np.ones(2 * FAULT_MARGIN + 1))[FAULT_MARGIN:-FAULT_MARGIN]
            self.signal[:, start : self.size][:, near > 0] = 0

    def _track_noise(self, fresh: int) -> None:
        """Average the recent noise levels, but follow a rise at once."""
        block = np.ascontiguousarray(self.signal[:, fresh : self.size])
        levels = noise_levels(block, self.sound[fresh : self.size])
        if not levels.any():
            return
        sizes = np.abs(block)
        known = [np.abs(track.template).max(axis=1) for track in self.tracks if track.number]
        floor = QUIETEST * np.max([*known, sizes.max(axis=1) / 100], axis=0)
        levels = np.where(levels > 0, np.maximum(levels, floor), 0)
        # The noise that matters is the one around discharges, so rest counts for little.
        activity = 0.02 + np.count_nonzero(sizes > 5 * levels[:, None]) * 50 / sizes.size
        fade = np.exp(-min(activity, 1) * block.shape[1] / (NOISE_MEMORY_S * RATE_HZ))
        weight = min(activity, 1) * (levels > 0)
        self._noise_sum = fade * self._noise_sum + weight * levels
        self._noise_weight = fade * self._noise_weight + weight
        average = self._noise_sum / np.maximum(self._noise_weight, 1e-30)
        self.noise = np.where(levels > 0, np.clip(average, 0.8 * levels, 4 * levels), 0)

    def prepare(self, stop: int) -> None:
        """Scale the signal by the present noise levels and segment it, up to sample `stop`."""
        alive = self.noise > 0
        self.scale = (alive / np.where(alive, self.noise, 1)).astype(np.float32)
        self.scaled = self.signal * self.scale[:, None]
        self.resegment(stop)
        self.rebuild()

    def resegment(self, stop: int, also: np.ndarray = NO_DISCHARGES.positions) -> None:
        """Find the segments up to sample `stop`. Each discharge, and each of `also`, is in one."""
        known = np.append(self.found.positions, also) // PHASES
        self.segments = find_segments(self.scaled, PAD, stop, self._threshold, known)

    def rebuild(self) -> None:
        """Bring the model and the residual up to date with the tracks."""
        own = np.array([track.template for track in self.tracks], np.float32)
        self.templates = own.reshape(-1, len(self.signal), LENGTH) * self.scale[:, None]
        """In noise levels."""
        self.peak: list[float] = np.abs(self.templates).max(axis=(1, 2)).tolist()
        variability = np.array([track.variability for track in self.tracks])
        self.model = build_model(self.templates, variability)
        self.strength: list[float] = np.maximum(self.peak, np.sqrt(self.model.energy) / 2).tolist()
        """How far each template stands out: its peak, or more if it is broad."""
        if self._space_for != len(self.tracks):
            self.space, self._space_for = new_workspace(self.model, self.credit), len(self.tracks)
        self.residual = self.scaled.copy()
        place_all(self.residual, self.model.shifted, *self.found, -1.0)
        self.refit_rhythms()

    def refit_rhythms(self) -> None:
        """Bring the rhythms up to date with the discharges."""
        centres = np.arange(RHYTHM_SPAN // 2, self.size + RHYTHM_SPAN, RHYTHM_SPAN) * PHASES
        self.rhythms = fit_rhythms(*self.found, len(self.tracks), centres)

    def train(self, unit: int) -> np.ndarray:
        """Return the positions of one track's discharges."""
        if self._trains_of is not self.found:
            self._trains_of, self._trains = self.found, {}
        if unit not in self._trains:
            self._trains[unit] = self.found.positions[self.found.units == unit]
        return self._trains[unit]

    def misfit(self, start: int, stop: int) -> np.ndarray:
        """Return the residual's local power over what is expected; 0 away from [start, stop)."""
        return misfit_profile(self.residual, self.model.spread, *self.found, start, stop)

    def peaks(self, segments: np.ndarray) -> np.ndarray:
        """Return the largest size of the signal in each of some segments."""
        first, end = segments[0, 0], segments[-1, 1]
        sizes = np.abs(self.scaled[:, first : end + 1]).max(axis=0)
        return np.maximum.reduceat(sizes, segments.ravel() - first)[::2]

    def between(self, start: int, stop: int) -> np.ndarray:
        """Return the segments that reach into the samples [start, stop)."""
        return self.segments[(self.segments[:, 1] > start) & (self.segments[:, 0] < stop)]

    def holding(self, positions: np.ndarray) -> np.ndarray:
        """Return a mask of the segments that hold any of the sorted positions."""
        before = positions.searchsorted(self.segments * PHASES)
        return before[:, 1] > before[:, 0]

    def decode(
        self,
        segments: np.ndarray,
        depth: int,
        *,
        without: int | None = None,
        apply: bool = True,
        shortlists: Shortlist | None = None,
        method: int | None = None,
    ) -> Verdicts:
        """Decode segments again, starting from their present discharges."""
        if not len(segments) or not self.tracks:
            return Verdicts(np.zeros(len(segments), np.int64), *np.zeros((2, len(segments))))
        barred = np.zeros((len(segments), len(self.tracks)), bool)
        if without is not None:
            barred[:, without] = True
        self.found, verdicts = sweep(
            self.model, self.residual, self.found, np.ascontiguousarray(segments), self.rhythms,
            barred, shortlists or new_shortlist(len(segments)), self.space,
            self.method if method is None else method, depth, apply,
        )  # fmt: skip
        return verdicts

    def replace(self, old: np.ndarray, new: Discharges) -> None:
        """Put new discharges in the place of those in the mask `old`."""
        place_all(self.residual, self.model.shifted, *self.found.where(old), 1.0)
        place_all(self.residual, self.model.shifted, *new, -1.0)
        self.found = self.found.where(~old).joined(new)

    def relabel(self, chosen: np.ndarray, unit: int) -> None:
        """Give some discharges to another track. `rebuild` must follow."""
        units = self.found.units.copy()
        units[chosen] = unit % len(self.tracks)
        self.found = Discharges(units, self.found.positions)

    def remove(self, unit: int) -> None:
        """Drop a track and its discharges."""
        kept = self.found.where(self.found.units != unit)
        self.found = Discharges(kept.units - (kept.units > unit), kept.positions)
        del self.tracks[unit]
        self.rebuild()
