"""The first pass: segment the signal as it arrives, and decode each segment as it closes."""

from typing import NamedTuple

import numpy as np

from stages.decode.model import Model, place, place_all
from stages.decode.search import (
    EXPLAINED,
    FIRM,
    TABU,
    VITERBI,
    WORK_PER_SECOND,
    Workspace,
    new_workspace,
)
from stages.decode.shortlist import EMPTY, Shortlist, new_shortlist
from stages.decode.sweep import NO_DISCHARGES, Discharges, sweep
from stages.grid import LENGTH, PHASES
from stages.kernel import hot_kernel, kernel
from stages.signal.segment import CLOSE, LONGEST, MARGIN, QUIET, WIDEST, level_at, quietest

SINCE = -1  # in the log, in place of a unit: the calls that follow replace all since this position
KEPT = WIDEST + 3 * LENGTH  # samples of the past that an open segment and the one before may need
CARRIED = 40  # samples before a forced cut's present that are left to the next segment
FAULT_REST = 30  # samples after a fault in which the filter is still ringing
WORK = WORK_PER_SECOND // 25  # between two turns
UNEXPLAINED = 0.4  # of its energy left in the residual: the template only covers something unknown
CEILING = 3.0  # no superposition is this many times larger than the largest template

_FIRST, _LAST, _EARLIER_FIRST, _EARLIER_END, _EARLIER_MISFIT, _WAKE, _PEAK = range(7)
_NONE = -(2**30)

Decision = tuple[int, list[tuple[int, int]]]
"""A position in the stream, and all the (position, unit number) calls from there on."""


class Guide(NamedTuple):
    """What the first pass needs to know of the units."""

    model: Model
    scale: np.ndarray
    """(channels,): from the conditioned signal to noise levels."""
    rhythms: np.ndarray
    keys: list[int]
    """What identifies each of the model's units from one guide to the next."""
    numbers: list[int]
    """Each one's number, or 0 for one that is not published."""
    latest: Discharges
    """Each unit's last discharge in hindsight, with positions from the start of the stream."""


class FirstPass:
    """Holds the newest signal, up to `span` samples between two calls of `turn`."""

    def __init__(self, channels: int, span: int, threshold: float, method: int) -> None:
        self._signal = np.zeros((channels, KEPT + span + 2 * LENGTH), np.float32)
        self._residual = np.zeros_like(self._signal)
        self._faults = np.zeros(self._signal.shape[1], np.uint8)
        self._origin, self._now = -KEPT, KEPT
        self._state = np.full(_PEAK + 1, _NONE)
        self._threshold, self._method = threshold, VITERBI if method == VITERBI else TABU
        self._known = NO_DISCHARGES
        self._guide: Guide | None = None
        self._shortlist = new_shortlist(1)
        self._log = np.empty((4 * span, 2), np.int64)

    def push(self, signal: np.ndarray, faults: np.ndarray) -> list[Decision]:
        """Take conditioned samples, and return the decisions that they allow."""
        start, self._now = self._now, self._now + len(faults)
        self._signal[:, start : self._now] = signal
        self._faults[start : self._now] = faults
        guide = self._guide
        if guide is None:
            return []
        logged, self._known = _advance(
            guide.model, guide.scale, self._rhythms, self._signal, self._faults, self._residual,
            start, self._now, self._state, self._known, self._shortlist, self._space,
            self._threshold, self._method, self._log,
        )  # fmt: skip
        offset = self._origin * PHASES
        decisions: list[Decision] = []
        for unit, position in self._log[:logged].tolist():
            if unit == SINCE:
                decisions.append((position + offset, []))
            elif guide.numbers[unit]:
                decisions[-1][1].append((position + offset, guide.numbers[unit]))
        return decisions

    def turn(self, guide: Guide | None) -> tuple[np.ndarray, np.ndarray]:
        """Go on under a new guide. Return the signal and faults since the last turn."""
        passed = self._signal[:, KEPT : self._now].copy(), self._faults[KEPT : self._now].copy()
        shift = self._now - KEPT
        self._signal[:, :KEPT] = self._signal[:, shift : self._now]
        self._origin, self._now = self._origin + shift, KEPT
        marks = self._state[[_FIRST, _LAST, _EARLIER_FIRST, _EARLIER_END, _WAKE]] - shift
        self._state[[_FIRST, _LAST, _EARLIER_FIRST, _EARLIER_END, _WAKE]] = np.maximum(marks, _NONE)
        if guide is None or self._guide is None:
            self._state[:] = _NONE
        if guide is not None:
            self._known = self._carry_over(guide, shift)
            if self._guide is None or len(guide.keys) != len(self._guide.keys):
                self._space = new_workspace(guide.model, np.array([WORK]))
            self._space.credit[0] = WORK
            self._rhythms = np.repeat(guide.rhythms[None], 2, axis=0)
            self._residual[:] = 0
            self._residual[:, :KEPT] = self._signal[:, :KEPT] * guide.scale[:, None]
            recent = self._known.between(LENGTH, self._residual.shape[1])
            place_all(self._residual, guide.model.shifted, *recent, -1.0)
        self._guide = guide
        return passed

    def _carry_over(self, guide: Guide, shift: int) -> Discharges:
        """Return the calls that still matter, in the new guide's order of units."""
        index = {key: i for i, key in enumerate(guide.keys)}
        old_keys = self._guide.keys if self._guide else []
        renamed = np.array([index.get(key, -1) for key in old_keys], np.int64)
        own = self._known if old_keys else NO_DISCHARGES
        own = Discharges(renamed[own.units], own.positions - shift * PHASES)
        own = own.where((own.units >= 0) & (own.positions >= (KEPT - shift) * PHASES))
        latest = Discharges(guide.latest.units, guide.latest.positions - self._origin * PHASES)
        return own.joined(latest.where(latest.positions < 0))


@kernel
def _advance(
    model: Model,
    scale: np.ndarray,
    rhythms: np.ndarray,
    signal: np.ndarray,
    faults: np.ndarray,
    residual: np.ndarray,
    start: int,
    stop: int,
    state: np.ndarray,
    known: Discharges,
    shortlist: Shortlist,
    space: Workspace,
    threshold: float,
    method: int,
    log: np.ndarray,
) -> tuple[int, Discharges]:
    """Take in the samples one at a time, so that no decision sees past its own moment."""
    logged = 0
    for now in range(start, stop):
        for c in range(len(signal)):
            residual[c, now] += signal[c, now] * scale[c]
        if faults[now]:
            state[_FIRST], state[_EARLIER_END], state[_WAKE] = _NONE, _NONE, now + FAULT_REST
        level = level_at(residual, now)
        if level > threshold and now >= state[_WAKE]:
            if state[_FIRST] < 0:
                state[_FIRST], state[_PEAK] = now - MARGIN, 0
            state[_LAST], state[_PEAK] = now, max(state[_PEAK], int(level))
        first, last = state[_FIRST], state[_LAST]
        closed = now - last >= QUIET
        if first < 0 or not (closed or last - first >= LONGEST):
            continue
        end = last + MARGIN + 1 if closed else now
        cut = end if closed else quietest(residual, first + LONGEST // 2, now - CARRIED)
        state[_FIRST] = _NONE if closed else cut
        if state[_PEAK] > CEILING * np.sqrt(model.energy.max()):
            state[_EARLIER_END] = _NONE
            continue
        span = np.array([[first, end]])
        barred = np.zeros((1, len(model.energy)), np.bool_)
        misfit = False
        for joint in range(2):
            shortlist.sizes[0, :] = EMPTY
            known, verdicts = sweep(
                model, residual, known, span, rhythms, barred, shortlist, space, method, FIRM, True
            )
            misfit = verdicts.misfits[0] > EXPLAINED
            near = first - state[_EARLIER_END] < CLOSE and method == TABU
            if joint or not near or not (misfit or state[_EARLIER_MISFIT]):
                break
            span[0, 0] = state[_EARLIER_FIRST]
        log[logged, 0], log[logged, 1] = SINCE, span[0, 0] * PHASES
        logged += 1
        count = len(known.units)
        while count and known.positions[count - 1] >= cut * PHASES:
            count -= 1
            place(residual, model.shifted, known.units[count], known.positions[count], 1.0)
        known = Discharges(known.units[:count], known.positions[:count])
        for k in range(count):
            if known.positions[k] < span[0, 0] * PHASES:
                continue
            left = _left_near(residual, known.positions[k] // PHASES) if misfit else 0.0
            if left < UNEXPLAINED * model.energy[known.units[k]]:
                log[logged, 0], log[logged, 1] = known.units[k], known.positions[k]
                logged += 1
        state[_EARLIER_FIRST], state[_EARLIER_END], state[_EARLIER_MISFIT] = first, cut, misfit
    return logged, known


@hot_kernel
def _left_near(residual: np.ndarray, sample: int) -> float:
    """Return the residual's energy, beyond noise, within a millisecond of a sample."""
    energy = 0.0
    for c in range(len(residual)):
        for value in residual[c, sample - 10 : sample + 10]:
            energy += value * value - 1
    return energy
