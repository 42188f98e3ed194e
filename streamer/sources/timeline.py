"""Tells lost samples from time-stamp jitter, and gives each sample a smooth LSL time.

A late stamp alone proves nothing: the sender may have been held up, and will then catch up.
So samples with late stamps are held until the stamps are on time again (jitter), or have
stayed late by the same amount for a while (a gap of that length).
"""

import math

import numpy as np

from streamer.sources.base import Chunk

SMALLEST_GAP_S = 0.0015  # USB frames move stamps by 1 ms for good; a lost 2 ms chunk must show
JITTER_FACTOR = 4.0  # mean deviations: 3.2 SD of Gaussian jitter
FIRST_JITTER_S = 0.005  # assumed until the stream has shown its own
FIRST_JITTER_SHARE = 0.125  # of the first chunk, if that is more: long chunks jitter more
FIRST_JITTER_FADES_S = 0.25
LONGEST_WEIGHT_S = 0.01  # a long chunk may have one true stamp, and tells no more than a short one
JITTER_MEMORY_S = 5.0
CLOCK_MEMORY_S = 20.0
CLOCK_STIFFNESS_S3 = 1e-3  # a clock rate is believed once about 0.2 s of stamps show it
CONFIRM_S = 0.2
CONFIRM_PULLS = 5
LONGEST_HOLD_S = 0.6  # held samples are not yet recorded, and a kill may lose one second
STALL_S = 0.5
WILD_STEP_S = 5.0  # a step this much longer than the time that passed is a jump of the clock
USUAL_DELAY_CREEP = 0.05  # seconds a second: lets a clock run slow without the signal ageing


class ClockFit:
    """A line through the stamps' departures from the nominal rate, forgetting old ones."""

    def __init__(self, time_s: float, offset_s: float, span_s: float) -> None:
        self._mean_time_s, self._mean_offset_s = time_s, offset_s
        self._weight = self._variance = self._covariance = 0.0
        self._deviation = self._deviation_weight = 0.0
        self._first_jitter_s = max(FIRST_JITTER_S, FIRST_JITTER_SHARE * span_s)

    @property
    def tolerance_s(self) -> float:
        """How far off the line ordinary jitter puts a stamp."""
        jitter_s = self._deviation / self._deviation_weight if self._deviation_weight else 0.0
        return SMALLEST_GAP_S + JITTER_FACTOR * max(jitter_s, self._first_jitter_s)

    @property
    def slope(self) -> float:
        return self._covariance / (self._variance + CLOCK_STIFFNESS_S3)

    def offset_s(self, time_s: float) -> float:
        return self._mean_offset_s + self.slope * (time_s - self._mean_time_s)

    def shift(self, step_s: float) -> None:
        self._mean_offset_s += step_s

    def add(self, time_s: float, offset_s: float, span_s: float) -> None:
        """Take in the stamp that ends `span_s` of signal."""
        keep = math.exp(-span_s / CLOCK_MEMORY_S)
        self._weight = keep * self._weight + span_s
        later_s = time_s - self._mean_time_s
        self._mean_time_s += later_s * span_s / self._weight
        self._mean_offset_s += (offset_s - self._mean_offset_s) * span_s / self._weight
        self._variance = keep * self._variance + span_s * later_s * (time_s - self._mean_time_s)
        self._covariance = keep * self._covariance + span_s * later_s * (
            offset_s - self._mean_offset_s
        )

    def add_jitter(self, error_s: float, span_s: float) -> None:
        keep = math.exp(-span_s / JITTER_MEMORY_S)
        self._deviation = keep * self._deviation + span_s * error_s
        self._deviation_weight = keep * self._deviation_weight + span_s
        self._first_jitter_s *= math.exp(-min(span_s, LONGEST_WEIGHT_S) / FIRST_JITTER_FADES_S)


class Timeline:
    """Turns stamped samples into chunks. Every ``now`` is this machine's LSL time."""

    def __init__(self, rate_hz: float) -> None:
        self.correction_s = 0.0
        """What to add to the sender's stamps to get this machine's LSL time."""
        self._period_s = 1 / rate_hz
        self._count = 0  # samples passed on, lost ones aside
        self._fit: ClockFit | None = None
        self._held: tuple[np.ndarray, np.ndarray] | None = None
        self._held_at, self._held_pulls = 0.0, 0
        self._early_s = 0.0
        self._lost, self._reason = 0, "dropped"
        self._restarted = False
        self._passed_at = self._last_taken_at = 0.0
        self._usual_delay_s = math.inf

    def restart(self, correction_s: float) -> None:
        """Say that the next samples come over a new connection. Call `flush` first."""
        if self._fit is not None:
            self._fit.shift(self.correction_s - correction_s)
            self._restarted = True
        self.correction_s = correction_s

    def feed(self, samples: np.ndarray, stamps: np.ndarray, now: float) -> list[Chunk]:
        """Take samples with the sender's stamps, or none. Return those whose place is sure."""
        if len(stamps):
            last_s = (self._count + len(stamps) - 1) * self._period_s
            if self._fit is None:
                self._fit = ClockFit(
                    last_s, float(stamps[-1]) - last_s, len(stamps) * self._period_s
                )
            if self._held is None:
                error_s = stamps[-1] - last_s - self._fit.offset_s(last_s)
                if error_s <= self._fit.tolerance_s:
                    return [self._pass(self._fit, samples, float(stamps[-1]), abs(error_s), now)]
                self._held, self._held_at, self._held_pulls = (samples, stamps), now, 1
            else:
                held_samples, held_stamps = self._held
                self._held = np.vstack([held_samples, samples]), np.hstack([held_stamps, stamps])
                self._held_pulls += 1
        return self._settle(now, hurry=now - self._held_at > LONGEST_HOLD_S)

    def flush(self, now: float) -> list[Chunk]:
        """Return whatever is held, deciding on what is known."""
        return self._settle(now, hurry=True)

    def _settle(self, now: float, *, hurry: bool) -> list[Chunk]:
        chunks = []
        while self._held is not None and (fit := self._fit) is not None:
            samples, stamps = self._held
            elapsed_s = np.arange(len(stamps)) * self._period_s
            first_s = self._count * self._period_s
            errors_s = stamps - first_s - fit.offset_s(first_s) - elapsed_s * (1 + fit.slope)
            tolerance_s = fit.tolerance_s
            on_time = np.flatnonzero(~(errors_s > tolerance_s))
            if on_time.size:
                stop = on_time[-1] + 1
                jitter_s = float(np.fmin(np.abs(errors_s[:stop]), 2 * tolerance_s).mean())
                chunks.append(self._pass(fit, samples[:stop], stamps[stop - 1], jitter_s, now))
                self._held = (samples[stop:], stamps[stop:]) if stop < len(stamps) else None
                if not chunks[-1].lost_samples:  # or frequent losses would be held ever longer
                    self._held_at, self._held_pulls = now, 1
            elif hurry or (
                self._held_pulls >= CONFIRM_PULLS and _stays_late(stamps, errors_s, tolerance_s)
            ):
                step_s = float(np.median(errors_s[errors_s <= errors_s.min() + 2 * tolerance_s]))
                fit.shift(step_s)
                self._lose(step_s, now - len(stamps) * self._period_s)
            else:
                break
        return chunks

    def _lose(self, step_s: float, resumed_at: float) -> None:
        silence_s = max(0.0, resumed_at - self._last_taken_at)
        if not 0 < step_s < silence_s + WILD_STEP_S:  # the stamps cannot tell: go by our clock
            step_s = silence_s if silence_s > STALL_S or self._restarted else 0.0
            self._usual_delay_s = math.inf
        self._lost += round(step_s / self._period_s)
        stalled = min(step_s, silence_s) > STALL_S
        self._reason = "restarted" if self._restarted else "stalled" if stalled else "dropped"
        self._restarted = False

    def _pass(
        self, fit: ClockFit, samples: np.ndarray, last_stamp: float, jitter_s: float, now: float
    ) -> Chunk:
        """Return samples whose stamps are not late, and learn from the last of those."""
        span_s = len(samples) * self._period_s
        first_s = self._count * self._period_s
        last_s = first_s + span_s - self._period_s
        self._count += len(samples)
        offset_s = float(last_stamp) - last_s
        error_s = offset_s - fit.offset_s(last_s)
        if abs(error_s) <= fit.tolerance_s:
            self._early_s = 0.0
            fit.add(last_s, offset_s, span_s)
            fit.add_jitter(float(jitter_s), span_s)
        elif math.isfinite(error_s):
            self._early_s += span_s
            if self._restarted or self._early_s > CONFIRM_S:  # the sender's clock was set back
                if self._restarted:
                    self._lose(error_s, now - span_s)
                fit = self._fit = ClockFit(last_s, offset_s, span_s)
                self._early_s, self._usual_delay_s = 0.0, math.inf
        delay_s = now - (last_s + fit.offset_s(last_s) + self.correction_s)
        creep_s = USUAL_DELAY_CREEP * (now - self._passed_at)
        self._usual_delay_s = min(delay_s, self._usual_delay_s + creep_s)
        age_s = delay_s - self._usual_delay_s
        self._passed_at, self._last_taken_at, self._restarted = now, now - age_s, False
        lost, self._lost = self._lost, 0
        lsl_time = first_s + fit.offset_s(first_s) + self.correction_s
        return Chunk(samples, lost, self._reason, lsl_time, age_s)


def _stays_late(stamps: np.ndarray, errors_s: np.ndarray, tolerance_s: float) -> bool:
    """Whether enough time has passed, with the sender not catching up in its second half."""
    span_s = stamps[-1] - stamps[0]
    if not span_s >= CONFIRM_S:
        return False
    recent = stamps >= stamps[-1] - span_s / 2
    return bool(errors_s[recent].min() > errors_s[~recent].min() - tolerance_s)
