"""Hindsight: twice a second, learn from the recent signal, revise it, and say what is final."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from stages.decode.search import FIRM, QUICK
from stages.decode.segments import BLOCK
from stages.decode.sweep import WORK_PER_SECOND, Decoder
from stages.events import Status
from stages.learn.artefacts import Giant, find_bursts, find_giants, stimuli_between
from stages.learn.learner import Learner
from stages.learn.register import Newcomer
from stages.model.decomposition import Decomposition
from stages.publish.ledger import Call, calls_of
from stages.publish.portraits import portrait_of, resume
from stages.revise import a_posteriori
from stages.revise.confidence import LEAST_LIKELY, Rating, rate
from stages.revise.reviser import revise
from stages.settings import Settings
from stages.signal.band import choose_corner
from stages.signal.noise import SPAN, loudness
from stages.signal.recent import Signal
from stages.signal.sampling import MS, RATE_HZ
from stages.stream.guide import guide_of
from stages.stream.health import Watchman, unexplained_share
from stages.stream.review import Health, Review, Rulings
from stages.unit import Unit

STEP = RATE_HZ // 2  # samples between two reviews
LEARNING_SPAN = 2 * RATE_HZ  # final signal that is kept to learn from
LOOK_AHEAD = 120 * MS  # beyond what becomes final: each unit's next discharge
UNFINISHED = 8 * MS  # at the end of the signal, where potentials have not yet arrived whole
BAND_SPAN = 2 * RATE_HZ  # that the band is chosen on
FEWEST_ACTIVE = 6  # samples over the threshold in a step that counts as activity
LAST_CALL = 3 * STEP  # before the first finals, in which the learner puts nothing off
MOST_HOLDS = 2  # steps for which finals wait for a young track to be published or dropped

DECODING, LEARNING, REVISING = range(3)
SHARES = (0.06, 0.15, 0.1)  # of one core, for each of those jobs
SAVED_STEPS = 4

NO_LEARNING, NO_REVISION, FULL_EFFORT = range(3)

Order = tuple[str, int | None, int | None]
"""An operator's action, its unit, and the unit to merge that into."""


class Work(NamedTuple):
    """What a step of hindsight is given."""

    wide: np.ndarray
    faults: np.ndarray
    effort: int
    orders: list[Order]
    newcomers: list[Newcomer]
    last: bool


class Hindsight:
    """Shares nothing with the first pass but its reviews, so it may run on another thread."""

    def __init__(
        self,
        channels: int,
        corners_hz: tuple[float, ...],
        settings: Settings,
        units: Sequence[Unit],
    ) -> None:
        self._settings, self._corners_hz = settings, corners_hz
        self._horizon = round(settings.horizon_s * RATE_HZ) // BLOCK * BLOCK
        self._unsettled = 0 if units else round(settings.settle_s * RATE_HZ)
        self._length = self._horizon + LEARNING_SPAN
        self._room = max(self._unsettled + STEP, self._length) + (MOST_HOLDS + 1) * STEP
        self._own = own = Decomposition(Signal(channels, self._room, corners_hz[0], hindsight=True))
        self._decoder = Decoder(own, settings)
        resume(own, units)
        self._learner = Learner(self._decoder, settings.max_units)
        self._watermark = self._holds = 0
        self._active_since: int | None = None
        self._saved = [math.inf] * len(SHARES)
        self._unexplained = 0.0
        self._share: float | None = None
        self._watchman = Watchman([unit.unit for unit in units])
        self._latest = self._review(0, Rulings(), [])

    def opening(self) -> Review:
        """Return what is known before any signal has come."""
        return self._latest

    def step(self, work: Work) -> Review:
        """Take the next resampled samples, and review the horizon."""
        own, learner, (wide, faults, effort, orders, newcomers, last) = (
            self._own,
            self._learner,
            work,
        )
        learner.register.welcome(newcomers, self._latest.renumbering(newcomers))
        for order in orders:
            learner.obey(*order)
        idle = not (last or orders or learner.register.awaited) and own.signal.end > 0
        if idle and faults.all() and not own.signal.usable.any():
            own.pass_time(wide.shape[1])  # a long outage must pass quickly
            self._watermark += wide.shape[1]
            latest = self._latest
            return Review(self._watermark, own.decoded, latest.guide, latest.units, latest.health)
        self._take(wide, faults)
        start, active = max(self._watermark, own.start), self._notice_activity(wide.shape[1])
        with self._spending(DECODING):
            stop = (own.signal.end - (0 if last else UNFINISHED)) // BLOCK * BLOCK
            trying = FIRM if effort == FULL_EFFORT else QUICK
            self._decoder.decode(own.zones, own.decoded - UNFINISHED, stop, trying)
            own.decoded = max(stop, own.decoded)
        own.measure_background(start)
        self._mask(find_bursts(own, max(start, own.decoded - STEP - SPAN)))
        if effort > NO_LEARNING and (active or learner.is_undecided(start, own.decoded)):
            with self._spending(LEARNING):
                learner.learn(start, last=last)
        learner.register.settle(last=last)
        rulings, cut = Rulings(), own.signal.end if last else self._next_cut(start)
        if cut > start:
            learner.confirm(start, cut)
            rulings.artefacts = self._mask_artefacts(start, cut)
            if self._settings.revise and effort == FULL_EFFORT:
                with self._spending(REVISING, (cut - start) / STEP):
                    rulings.ratings = self._revise(start, cut)
            self._watermark = cut
        statuses = []
        if own.signal.end % RATE_HZ >= STEP or last:
            self._share = unexplained_share(own)
            statuses = self._watchman.check(own, self._share, wide)
        self._latest = self._review(start, rulings, statuses)
        return self._latest

    def _take(self, wide: np.ndarray, faults: np.ndarray) -> None:
        """Move on to new samples, and until a unit has finals, choose the band again."""
        own, signal = self._own, self._own.signal
        wanted = max(self._length, signal.end + wide.shape[1] - self._watermark)
        own.make_room(wide.shape[1], min(wanted, self._room))
        signal.append(wide, faults)
        own.catch_up()
        if any(track.anchored for track in own.tracks) or len(self._corners_hz) == 1:
            signal.wide = None
        if signal.wide is not None:
            recent = slice(max(signal.size - BAND_SPAN, own.start - signal.origin), signal.size)
            corner_hz = choose_corner(
                signal.wide[:, recent],
                signal.usable[:, recent],
                self._corners_hz,
                signal.highpass.corner_hz,
            )
            if corner_hz != signal.highpass.corner_hz:
                self._learner.forget()
                signal.retune(corner_hz)
                own.start_over()

    def _notice_activity(self, samples: int) -> bool:
        signal = self._own.signal
        fresh, level = (signal.size - samples, signal.size), self._settings.threshold
        active = (
            loudness(signal.filtered, signal.usable, signal.scale, fresh, level)[0] >= FEWEST_ACTIVE
        )
        if active:
            if 0 < self._unsettled <= LAST_CALL:
                self._learner.hasten()
            self._unsettled = max(self._unsettled - STEP, 0)
            if self._active_since is None:
                self._active_since = signal.end - samples
        return active

    @contextmanager
    def _spending(self, job: int, steps: float = 1.0) -> Iterator[None]:
        """Let a job do its share of work for some steps, and what it has saved up."""
        share = SHARES[job] * WORK_PER_SECOND * STEP / RATE_HZ
        self._decoder.credit = int(min(self._saved[job], SAVED_STEPS * share) + steps * share)
        yield
        self._saved[job] = max(self._decoder.credit, -SAVED_STEPS * share)

    def _next_cut(self, start: int) -> int:
        """Return the sample before which all is to become final."""
        end = self._own.signal.end
        # A review takes effect a step late, which is part of the horizon.
        cut = min(end + STEP - self._horizon, self._own.decoded - LOOK_AHEAD)
        if self._unsettled and self._active_since is not None:
            cut = min(cut, self._active_since - STEP)
        elif self._holds < MOST_HOLDS and self._learner.is_undecided(start, cut):
            cut, self._holds = start, self._holds + 1
        else:
            self._holds = 0
        return max(cut, end + STEP - self._room)

    def _mask(self, giants: list[Giant]) -> None:
        """Mask some samples, and decode the signal around them again."""
        own = self._own
        for giant in giants:
            own.mask(*giant)
        for first, end in sorted({giant[1:] for giant in giants}):
            stop = min(end + UNFINISHED, own.decoded)
            self._decoder.decode(own.zones, first - UNFINISHED, stop, QUICK)

    def _mask_artefacts(self, start: int, cut: int) -> list[tuple[int, int]]:
        """Mask what is far too large. Return where no channel is left, and the stimuli."""
        own, signal = self._own, self._own.signal
        giants = find_giants(own, start, cut)
        self._mask(giants)
        spans: list[tuple[int, int]] = []
        for first, end in sorted({giant[1:] for giant in giants}):
            blind = not signal.usable[signal.noise > 0, (first + end) // 2 - signal.origin].any()
            if blind and not (spans and first < spans[-1][1]):
                spans.append((first, end))
        return sorted(spans + stimuli_between(own, start, cut))

    def _revise(self, start: int, cut: int) -> dict[Call, Rating]:
        """Revise and rate what lies between two samples."""
        own, stop = self._own, min(cut + LOOK_AHEAD, self._own.decoded)
        posteriors, evidence, numbers = [], [], own.numbers()
        for zone in own.zones:
            segments = self._decoder.segments(zone, start, stop)
            if len(segments) and (
                posterior := revise(self._decoder, zone, segments, self._settings)
            ):
                posteriors.append((zone, posterior))
                self._unexplained += posterior.anomalies[segments[:, 0] < cut].sum()
        pulses = own.pulses(start, cut)  # only now, since a zone's search refits its guests too
        for zone, posterior in posteriors:
            wanted = np.zeros(len(numbers), bool)
            wanted[zone.looks[: zone.own]] = True
            wanted &= numbers > 0
            evidence.append(a_posteriori.weigh(own, posterior, pulses[wanted[pulses["look"]]]))
            self._unexplained += evidence[-1]["odd_before"].sum()
        if not evidence:
            return {}
        whole = np.concatenate(evidence) if len(evidence) > 1 else evidence[0]
        return dict(zip(calls_of(whole, numbers), rate(own, whole), strict=True))

    def _review(self, start: int, rulings: Rulings, statuses: list[Status]) -> Review:
        """Describe all from a sample on, but for the discharges that are rated unlikely."""
        own, numbers, register = self._own, self._own.numbers(), self._learner.register
        pulses = own.pulses(start, own.signal.end)
        pulses = pulses[numbers[pulses["look"]] > 0]
        if any(track.number and not track.anchored for track in own.tracks):
            for slot in set(pulses["look"][pulses["position"] < self._watermark].tolist()):
                own.looks[slot].track.anchored = True
        false = {
            call for call, rating in rulings.ratings.items() if rating.confidence < LEAST_LIKELY
        }
        calls = calls_of(pulses, numbers)
        calls = [call for call in calls if call not in false] if false else calls
        guide = guide_of(own, register)
        units = [portrait_of(own, track, guide.noise) for track in own.tracks if track.number]
        noise = tuple(own.signal.noise.tolist())
        health = Health(noise, self._unsettled > 0, float(self._unexplained), self._share)
        retired, register.retired = register.retired, []
        return Review(
            self._watermark, own.decoded, guide, units, health, calls, rulings, retired, statuses
        )
