"""The engine: blocks of signal in, events out."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict

import numpy as np

from stages.errors import InputError, StreamerError
from stages.events import End, Event, Gap, Start, Status, Trace, Watermark
from stages.publish.ledger import TICKS, Call, Ledger
from stages.publish.portraits import stored_corner_hz
from stages.publish.roster import Roster
from stages.settings import Settings
from stages.signal.band import corners_hz
from stages.signal.condition import Conditioner
from stages.signal.gaps import ChannelFaults, GapFinder
from stages.signal.sampling import RATE_HZ
from stages.stream.first_pass import FirstPass
from stages.stream.hindsight import FULL_EFFORT, STEP, Hindsight, Order, Work
from stages.stream.review import Review
from stages.stream.scout import Scout
from stages.stream.sightings import Sighting
from stages.unit import Unit

STATUS_STEPS = 2  # steps of hindsight between two reports
LONGEST_BLOCK = 2**16  # samples that are conditioned at one time
LONG_BLOCK_S = 2.0  # from which a second thread pays
ACTIONS = {
    "merge": "The operator merged unit {unit} into unit {into}.",
    "reject": "The operator rejected unit {unit}.",
    "stop_learning": "The operator stopped the learning of new units.",
    "resume_learning": "The operator resumed the learning of new units.",
}


class Engine:
    """Runs the first pass and hindsight over a stream. `Decomposer` describes its arguments."""

    def __init__(
        self,
        rate_hz: float,
        channels: int,
        settings: Settings,
        units: Sequence[Unit],
        executor: Executor | None,
    ) -> None:
        self.effort = FULL_EFFORT
        """Not public. A pipeline lowers this under overload: at 1 nothing is revised."""
        self.on_trace: Callable[[Trace], None] | None = None
        """Not public. Called within `push` with the conditioned signal."""
        self._rate_hz, self._channels, self._executor = rate_hz, channels, executor
        corners = corners_hz(settings.highpass_hz, rate_hz)
        corners = (stored_corner_hz(units, corners, rate_hz),) if units else corners
        self._conditioner = Conditioner(rate_hz, channels)
        self._gaps = GapFinder(self._conditioner.delay_samples / rate_hz)
        self._hindsight = Hindsight(channels, corners, settings, units)
        self._ledger, self._roster = Ledger(), Roster()
        self._inputs = self._samples = self._watermark = self._seq = 0
        self._finished = False
        self._review: Review | Future[Review] = self._hindsight.opening()
        self._first_pass = FirstPass(channels, STEP, settings, self._review.guide)
        self._scout = Scout(self._review.guide)
        self._orders: list[Order] = []
        self._channel_faults = ChannelFaults(channels)
        self._unreviewed: list[tuple[np.ndarray, np.ndarray]] = []
        self._events: list[Event] = [
            Start(rate_hz=rate_hz, channels=channels, settings=asdict(settings)),
            *self._roster.refresh(self._review.units),
        ]

    @property
    def at_s(self) -> float:
        """How much signal has been consumed."""
        return self._inputs / self._rate_hz

    @property
    def units(self) -> list[Unit]:
        """The units that are being followed."""
        return self._roster.units

    def push(self, block: np.ndarray) -> list[Event]:
        """Consume samples, of shape (samples,) or (samples, channels), and return what follows."""
        self._check_open()
        block = np.asarray(block)
        if block.ndim == 1 and (self._channels == 1 or not block.size):
            block = block.reshape(-1, self._channels)
        if block.ndim != 2 or block.shape[1] != self._channels or block.dtype.kind not in "iuf":
            raise InputError(
                f"A block has the shape {block.shape} and the type {block.dtype}. "
                f"Give real numbers in the shape (samples, {self._channels})."
            )
        with self._second_thread(len(block)):
            for start in range(0, len(block), LONGEST_BLOCK):
                self._consume(np.array(block[start : start + LONGEST_BLOCK], np.float64, order="C"))
        self._inputs += len(block)
        return self._emit()

    def skip(self, samples: int, reason: str = "missing") -> list[Event]:
        """Let the time of lost samples pass, and return a `Gap` with whatever else follows."""
        self._check_open()
        if samples > 0:
            end_s = (self._inputs + samples) / self._rate_hz
            self._events += [*self._gaps.flush(), Gap(time_s=self.at_s, end_s=end_s, reason=reason)]
            self._pass_time(samples)
            self._inputs += samples
        return self._emit()

    def steer(self, action: str, unit: int | None = None, into: int | None = None) -> list[Event]:
        """Not public. Take an operator's action, which the next review carries out."""
        self._check_open()
        if action not in ACTIONS:
            raise InputError(f"There is no action {action!r}; use one of {', '.join(ACTIONS)}.")
        known = [followed.unit for followed in self.units]
        for number in {"merge": (unit, into), "reject": (unit,)}.get(action, ()):
            if number not in known:
                raise InputError(f"Unit {number} is not being followed.")
        if action == "merge" and unit == into:
            raise InputError("A unit cannot be merged into itself. Choose another.")
        self._orders.append((action, unit, into))
        data = {"action": action, "unit": unit, "into": into, "sample": self._inputs}
        self._events.append(
            Status(code="action", message=ACTIONS[action].format(**data), data=data)
        )
        return self._emit()

    def finish(self, reason: str = "finished") -> list[Event]:
        """End the stream: make final all that is in the horizon, and return the last events."""
        self._check_open()
        self._finished = True
        self._events += self._gaps.flush()
        work = self._take_work(last=True)
        self._apply(_outcome(self._review).welcoming(work.newcomers))
        review = self._hindsight.step(work)
        self._apply(review)
        self._events += [*self._roster.updates(), self._status(review), End(reason=reason)]
        return self._emit()

    @contextmanager
    def _second_thread(self, samples: int) -> Iterator[None]:
        """Give hindsight a thread for as long as a block takes, if that is long and it has none."""
        if self._executor or samples < LONG_BLOCK_S * self._rate_hz:
            yield
            return
        try:
            with ThreadPoolExecutor(1, "hindsight") as self._executor:
                yield
        finally:
            self._executor, self._review = None, _outcome(self._review)

    def _check_open(self) -> None:
        if self._finished:
            raise StreamerError("This stream has ended. Make a new Decomposer for another.")

    def _pass_time(self, samples: int) -> None:
        for start in range(0, samples, LONGEST_BLOCK):
            shape = (min(samples - start, LONGEST_BLOCK), self._channels)
            self._consume(np.full(shape, np.nan), reported=True)

    def _consume(self, block: np.ndarray, reported: bool = False) -> None:
        wide, faults = self._conditioner.push(block)
        if not reported:
            self._events += self._gaps.push(faults.min(axis=0), self._samples)
        start = 0
        while start < wide.shape[1]:
            stop = min(start + STEP - self._samples % STEP, wide.shape[1])
            self._unreviewed.append((wide[:, start:stop], faults[:, start:stop]))
            self._channel_faults.count(faults[:, start:stop])
            for news in self._first_pass.push(*self._unreviewed[-1]):
                self._announce(news)
            if self.on_trace:
                signal = self._first_pass.signal
                fresh = signal.filtered[:, signal.size - (stop - start) : signal.size]
                self.on_trace(Trace(self._samples / RATE_HZ, RATE_HZ, fresh.T.copy()))
            self._samples, start = self._samples + stop - start, stop
            if self._samples % STEP == 0:
                self._turn()

    def _announce(self, news: Call | Sighting) -> None:
        portrait, call = self._scout.see(news) if isinstance(news, Sighting) else (None, news)
        if portrait:
            self._events += self._roster.refresh([portrait])
        if call:
            self._events += self._ledger.call(*call)

    def _take_work(self, *, last: bool) -> Work:
        """Return all that has come since hindsight was last given any."""
        empty = np.zeros((self._channels, 0), np.float32), np.zeros((self._channels, 0), np.uint8)
        wide, faults = (
            np.concatenate(p, axis=1) for p in zip(empty, *self._unreviewed, strict=True)
        )
        work = Work(wide, faults, self.effort, self._orders, self._scout.take_announced(), last)
        self._unreviewed, self._orders = [], []
        return work

    def _turn(self) -> None:
        """Start the next review, and put the last one into effect."""
        work, last = self._take_work(last=False), self._review

        def step() -> Review:
            _outcome(last)  # it is queued early, so that hindsight need not wait for this thread
            return self._hindsight.step(work)

        self._review = self._executor.submit(step) if self._executor else step()
        review = _outcome(last).welcoming(work.newcomers)
        self._first_pass.turn(review.guide)
        self._scout.turn(review.guide)
        self._apply(review)
        steps = self._samples // STEP
        self._events += self._roster.updates(steps)
        if steps % STATUS_STEPS == 0:
            self._events += [self._status(review), *self._channel_faults.report()]

    def _apply(self, review: Review) -> None:
        events, ledger = self._events, self._ledger
        events += self._roster.refresh(review.units)
        for retirement in review.retired:
            events += ledger.retire(
                retirement.number, retirement.into, round(retirement.shift * TICKS)
            )
            events += self._roster.retire(*retirement)
        events += ledger.amend(
            review.calls,
            0,
            review.decoded * TICKS,
            (review.guide.awaited, review.watermark * TICKS),
        )
        events += review.statuses
        for first, end in review.rulings.artefacts:
            events.append(Gap(time_s=first / RATE_HZ, end_s=end / RATE_HZ, reason="artefact"))
        finals = ledger.finalise(review.watermark * TICKS, review.rulings.ratings)
        self._roster.count(finals)
        events += finals
        if review.watermark > self._watermark:
            self._watermark = review.watermark
            events.append(Watermark(time_s=review.watermark / RATE_HZ))

    def _status(self, review: Review) -> Status:
        count, health = len(self._roster), review.health
        data = {
            "noise": [float(f"{level:.4g}") for level in health.noise],
            "learning": health.learning,
            "units": count,
            "unexplained": round(health.unexplained, 1),
            "unexplained_share": health.unexplained_share,
        }
        doing = "Learning units; found" if health.learning else "Following"
        return Status(
            code="signal", message=f"{doing} {count} unit{'s' * (count != 1)}.", data=data
        )

    def _emit(self) -> list[Event]:
        events, self._events, at_s = self._events, [], self.at_s
        for event in events:
            event.seq, event.at_s = self._seq, at_s
            self._seq += 1
        return events


def _outcome(review: Review | Future[Review]) -> Review:
    return review.result() if isinstance(review, Future) else review
