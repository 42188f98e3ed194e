"""Proposing new looks: potentials that recur where the known ones do not explain the signal."""

from typing import NamedTuple

import numpy as np

from stages.compiled.kernel import kernel, long_kernel
from stages.compiled.vectors import LANES, load, spread, total
from stages.learn.averaging import shape_of
from stages.learn.readings import CORE, CORE_LEAD, READING, Reader, pieces_of, read_misfits
from stages.model.templates import LEAD, LENGTH
from stages.model.tracks import Shape
from stages.signal.sampling import MS, RATE_HZ

FEWEST = 5  # like readings that make a look...
FEWEST_CLEAR, CLEAR_PEAK = 4, 10.0  # ...or so many of this height in noise levels...
FEWEST_STRIKING, STRIKING_PEAK = 2, 20.0  # ...or of this height, while little else is unexplained
STRIKING_MISFIT = 6.0
CALM = 40  # the most misfits around a channel at which that holds
MOST_MEMBERS = 16  # that are averaged
MOST_BIRTHS = 5  # on one channel at one time
UNLIKE = 0.09  # the share of their energy by which two discharges of a unit may differ...
MOST_UNLIKE = 0.3  # ...and with what noise adds by chance
NOISE_SIGMAS = 4.0
SIZE_RATIO = 1.25  # by which their sizes may differ at no cost
ENERGY_RATIOS = (0.4, 2.5)  # beyond which two readings are not worth comparing
IMPROVEMENT = 0.75  # of the present explanation's cost, that a new look may leave
CLAIM = 5 * MS  # samples around a member in which no other reading is used
MOST_STRAYS, STRAY_MEMORY = 40, 60 * RATE_HZ
MOST_ALIKE = 1_000  # readings of one channel that are compared
CHANNEL, SIZE, TRIES = range(3)


class Birth(NamedTuple):
    shape: Shape
    channel: int
    positions: np.ndarray
    """Where it was seen."""


class Strays:
    """Striking readings, kept after their signal is gone, for a unit that fires only rarely."""

    def __init__(self, channels: int) -> None:
        self.readings = np.zeros(0, READING)
        self.pieces = np.zeros((0, channels, LENGTH), np.float32)

    def keep(self, wanted: np.ndarray) -> None:
        """Keep only some."""
        if not wanted.all():
            self.readings, self.pieces = self.readings[wanted], self.pieces[wanted]

    def add(self, reader: Reader, striking: np.ndarray) -> None:
        """Remember the costliest of some striking readings."""
        if len(striking):
            striking = striking[np.argsort(-striking["cost"], kind="stable")[: MOST_STRAYS // 2]]
            self.readings = np.concatenate([self.readings, striking])[-MOST_STRAYS:]
            self.pieces = np.concatenate([self.pieces, pieces_of(reader, striking)])[-MOST_STRAYS:]

    def cores(self, neighbours: np.ndarray) -> np.ndarray:
        """Return their cores, as `read_misfits` would."""
        cores = self.pieces[..., LEAD - CORE_LEAD : LEAD - CORE_LEAD + CORE]
        if len(neighbours) > 1:
            channels = neighbours[self.readings["channel"]]
            cores = cores[np.arange(len(cores))[:, None], channels] * (channels >= 0)[..., None]
        return cores.reshape(len(cores), neighbours.shape[1] * CORE)


def propose_births(
    reader: Reader, span: tuple[int, int], limits: np.ndarray, strays: Strays
) -> list[Birth]:
    """Return the shapes that recur among the misfits in a span of samples, and the strays."""
    readings, cores = read_misfits(reader, *span, limits)
    if not len(readings):
        return []
    positions, fresh = strays.readings["position"], len(readings)
    births: list[Birth] = []
    if len(positions):
        strays.keep((positions < span[0]) & (positions > span[0] - STRAY_MEMORY))
        cores = np.concatenate([cores, strays.cores(reader.neighbours)])
        readings = np.concatenate([readings, strays.readings], dtype=READING)
    free, members = np.ones(len(readings), bool), np.empty(len(readings), np.int64)
    striking = (readings["peak"] > STRIKING_PEAK) & (readings["misfit"] > STRIKING_MISFIT)
    room = min(len(readings), MOST_ALIKE)
    sorter = _Sorter(
        readings, cores, reader.neighbours, fresh, free, striking, np.array([-1, 0, MOST_BIRTHS]),
        np.empty((2, room), np.int64), np.empty((room, room), np.bool_),
    )  # fmt: skip
    while count := _next_group(sorter, members):
        chosen, channel = members[: min(count, MOST_MEMBERS)], int(sorter.state[CHANNEL])
        pieces = [
            pieces_of(reader, readings[chosen[chosen < fresh]]),
            strays.pieces[chosen[chosen >= fresh] - fresh],
        ]
        shape = shape_of(np.concatenate(pieces))
        if shape.template[channel, LEAD]:
            seen = np.sort(readings["position"][members[:count]])
            births.append(Birth(shape, channel, seen))
            near = seen.searchsorted(readings["position"] - CLAIM) < seen.searchsorted(
                readings["position"] + CLAIM
            )
            shows = np.asarray(shape.template.any(axis=1))
            free &= ~(near & shows[readings["channel"]])
    strays.keep(free[fresh:])
    strays.add(reader, readings[:fresh][(free & striking)[:fresh]])
    return births


class _Sorter(NamedTuple):
    """Goes through readings channel by channel. The first `fresh` are no strays."""

    readings: np.ndarray
    cores: np.ndarray
    neighbours: np.ndarray
    fresh: int
    free: np.ndarray
    striking: np.ndarray
    state: np.ndarray
    """The `CHANNEL` in hand, the `SIZE` of its list, and the `TRIES` that it has had."""
    listed: np.ndarray
    """(2, room): its readings, and how many like ones each needs."""
    alike: np.ndarray


@long_kernel
def _next_group(sorter: _Sorter, members: np.ndarray) -> int:
    """Write the next group of like readings, one for each misfit, and return its size or 0."""
    readings, free, state, own = sorter.readings, sorter.free, sorter.state, sorter.listed[0]
    while state[TRIES] < MOST_BIRTHS or state[CHANNEL] + 1 < len(sorter.neighbours):
        if state[TRIES] == MOST_BIRTHS:
            state[CHANNEL], state[TRIES] = state[CHANNEL] + 1, 0
            _list_channel(sorter)
        seed, highest, count = -1, 0.0, 0
        for i in range(state[SIZE]):
            support = 0
            for j in range(state[SIZE] if free[own[i]] else 0):
                support += sorter.alike[i, j] and free[own[j]]
            merit = support + 1 - 1 / (1 + readings[own[i]].energy)  # of equals, the most complete
            if support >= sorter.listed[1, i] and merit > highest:
                seed, highest = i, merit
        state[TRIES] = state[TRIES] + 1 if seed >= 0 else MOST_BIRTHS
        for j in range(state[SIZE] if seed >= 0 else 0):
            new = sorter.alike[seed, j] and free[own[j]]
            free[own[j]] &= not new
            for member in members[:count]:
                new &= readings[member].sample != readings[own[j]].sample
            members[count] = own[j]
            count += new
        if count and count >= sorter.listed[1, seed] and members[0] < sorter.fresh:
            return count
    return 0


@kernel
def _list_channel(sorter: _Sorter) -> None:
    """List and compare the free readings of the channel in hand."""
    readings, channel, size = sorter.readings, sorter.state[CHANNEL], 0
    misfits, latest = 0, -1
    for reading in readings[: sorter.fresh]:  # those of one misfit are together
        for other in sorter.neighbours[channel]:
            if reading.channel == other:
                misfits, latest = misfits + (reading.sample != latest), reading.sample
    for k, reading in enumerate(readings):
        if reading.channel == channel and sorter.free[k] and size < len(sorter.alike):
            fewest = FEWEST_CLEAR if reading.peak > CLEAR_PEAK else FEWEST
            striking = sorter.striking[k] and misfits <= CALM
            sorter.listed[0, size] = k
            sorter.listed[1, size] = FEWEST_STRIKING if striking else fewest
            size += 1
    sorter.state[SIZE] = size
    _compare(readings, sorter.cores, sorter.listed[0, :size], sorter.alike)


@kernel
def _compare(readings: np.ndarray, cores: np.ndarray, own: np.ndarray, alike: np.ndarray) -> None:
    """Tell for each pair of some whether they could be one unit, which explains both better."""
    for i in range(len(own)):
        alike[i, i], one = True, readings[own[i]]
        for j in range(i):
            other, alike[i, j], alike[j, i] = readings[own[j]], False, False
            if (
                not ENERGY_RATIOS[0] * other.energy < one.energy < ENERGY_RATIOS[1] * other.energy
                or abs(one.position - other.position) < CLAIM
            ):
                continue
            products = spread(0)
            for t in range(0, cores.shape[1], LANES):
                products += load(cores, (own[i], t)) * load(cores, (own[j], t))
            ratio = min(max(np.sqrt(one.energy / other.energy), 1 / SIZE_RATIO), SIZE_RATIO)
            distance = one.energy / ratio + other.energy * ratio - 2 * total(products)
            noise = one.noise + other.noise
            size = (one.energy + other.energy - noise) / 2
            limit = min(NOISE_SIGMAS * np.sqrt(noise) + UNLIKE * size, MOST_UNLIKE * size)
            better = distance / 2 < IMPROVEMENT * min(one.cost, other.cost)
            alike[i, j] = alike[j, i] = better and distance - noise < limit
