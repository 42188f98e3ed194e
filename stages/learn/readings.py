"""Reading the places where the known looks do not explain the signal.

An unknown unit's potential is either left in the residual or covered by the wrong templates. So
each misfit is read in several ways, with none, each or all of the pulses there put back.
"""

import numpy as np

from stages.compiled.bundles import Bundle
from stages.compiled.kernel import kernel, long_kernel
from stages.compiled.vectors import LANES, if_greater, larger, load, spread, store, total
from stages.model.decomposition import Decomposition
from stages.model.scene import MASKED, ORIGIN, Scene
from stages.model.templates import LEAD, LENGTH, Templates, subtract
from stages.signal.noise import SPAN
from stages.signal.sampling import INTERPOLATOR, MS, PHASES, TAPS, TAPS_BEFORE

APART = 3  # blocks between two misfits
NEAR = 2 * MS  # samples within which a pulse may be covering a misfit
AROUND = 1.5 * NEAR  # the same for the reading that puts all such pulses back
MOST_RESTORED = 62  # pulses around a misfit: each has a bit of a 64-bit integer
CORE_LEAD, CORE = 16, 40  # samples that readings are compared on
NEIGHBOURS = 6  # channels that they are compared on
KINSHIP = 0.25  # the correlation of two channels' envelopes, from which they are neighbours
MOST_PER_CHANNEL = 300  # readings
EXPOSED = 8.0  # times the variation of the other pulses that a reading must be, or it is just that
PULSE_ENERGY = 25.0  # of the residual, that one pulse fewer is worth
_MIDDLE = 2 * LENGTH  # the column of a misfit in the room to read it in
_PLAY = 4 * LANES  # samples for its peak to be off that, and for the interpolator
_WHOLE = (_MIDDLE - LEAD - _PLAY, _MIDDLE - LEAD + LENGTH + _PLAY)
_CORE = (_MIDDLE - CORE_LEAD - _PLAY, _MIDDLE - CORE_LEAD + CORE + _PLAY)

READING = np.dtype(
    [("position", "f8")]
    + [(name, "i8") for name in ("sample", "channel", "low", "restored")]
    + [(name, "f4") for name in ("misfit", "energy", "noise", "variation", "cost", "peak")],
    align=True,
)
"""The misfit at `sample` read with some pulses put back: `restored` has a bit for each from the
index `low` on. The result peaks at `position` on `channel`. In its core it has `energy`, of which
`noise` is expected, `variation` of that from the other pulses. `peak` is in SDs of
what is expected, and `cost` is that of the present explanation."""


class Reader(Bundle):
    scene: Scene
    templates: Templates
    floors: np.ndarray
    pulses: np.ndarray
    neighbours: np.ndarray
    """(channels, NEIGHBOURS): each channel and then its neighbours, filled up with -1."""
    signal: np.ndarray
    noise: np.ndarray


def find_neighbours(own: Decomposition) -> np.ndarray:
    """Return for each channel those whose activity goes most with its own."""
    count, signal = own.channels, own.signal
    neighbours = np.full((count, min(count, NEIGHBOURS)), -1)
    neighbours[:, 0] = np.arange(count)
    if count > 1:
        end = signal.size // LANES * LANES
        envelopes = np.abs(signal.filtered[:, max(end - 20_000, 0) : end]).reshape(count, -1, LANES)
        envelopes = np.sqrt(envelopes @ np.ones(LANES, np.float32) * signal.scale[:, None])
        envelopes -= envelopes.mean(axis=1, keepdims=True)
        envelopes /= np.linalg.norm(envelopes, axis=1, keepdims=True) + 1e-9
        kinship = np.einsum("it,jt->ij", envelopes, envelopes) - 2 * np.eye(count)
        best = np.argsort(-kinship, axis=1, kind="stable")[:, : neighbours.shape[1] - 1]
        neighbours[:, 1:] = np.where(np.take_along_axis(kinship, best, 1) > KINSHIP, best, -1)
    return neighbours


def new_reader(own: Decomposition, neighbours: np.ndarray) -> Reader:
    """Return a reader of the decomposition as it is now."""
    planes = np.zeros((2, own.channels, 2 * _MIDDLE), np.float32)
    pulses = own.pulses(own.start, own.decoded)
    return Reader(own.scene, own.templates, own.floors, pulses, neighbours, *planes)


def read_misfits(
    reader: Reader, start: int, stop: int, limits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the misfits beyond each channel's limit, newest first: their readings and cores."""
    channels, width = reader.neighbours.shape
    powers = np.empty((channels, max(stop - start, 0) // LANES), np.float32)
    readings = np.empty(MOST_PER_CHANNEL * channels, READING)
    cores = np.empty((len(readings), width, CORE), np.float32)
    count = _read_all(
        reader, start, limits, (powers, np.zeros(channels, np.int64)), (readings, cores)
    )
    return readings[:count], cores[:count].reshape(count, width * CORE)


def pieces_of(reader: Reader, readings: np.ndarray) -> np.ndarray:
    """Return readings whole, as (readings, channels, LENGTH)."""
    channels = np.arange(len(reader.neighbours))
    pieces = np.empty((len(readings), len(channels), LENGTH), np.float32)
    _cut_pieces(reader, readings, channels, pieces)
    return pieces


def readings_of(reader: Reader, pulses: np.ndarray) -> np.ndarray:
    """Return the readings that put back just one of some known pulses each."""
    readings = np.zeros(len(pulses), READING)
    readings["position"] = readings["sample"] = pulses["position"]
    readings["low"], readings["restored"] = (
        reader.pulses["position"].searchsorted(pulses["position"]),
        1,
    )
    return readings


@long_kernel
def _cut_pieces(
    reader: Reader, readings: np.ndarray, channels: np.ndarray, pieces: np.ndarray
) -> None:
    for k in range(len(readings)):
        _restore(reader, readings[k], channels, _WHOLE)
        _cut(
            reader.signal,
            channels,
            readings[k].position - readings[k].sample + _MIDDLE - LEAD,
            pieces[k],
        )


@kernel
def _restore(
    reader: Reader, reading: np.record, channels: np.ndarray, columns: tuple[int, int]
) -> None:
    """Copy the residual around a misfit, and put the reading's pulses back."""
    scene, origin = reader.scene, reading.sample - _MIDDLE
    column = origin - scene.edges[ORIGIN]
    for c in channels:
        for i in range(columns[0], columns[1] if c >= 0 else 0, LANES):
            variance = load(scene.variance, (c, column + i))
            store(
                reader.signal,
                (c, i),
                if_greater(variance, MASKED / 2, 0, load(scene.residual, (c, column + i))),
            )
            store(reader.noise, (c, i), if_greater(variance, MASKED / 2, 1, variance))
    for bit in range(MOST_RESTORED):
        if reading.restored >> bit & 1:
            subtract(
                (reader.signal, reader.noise),
                origin,
                reader.templates,
                reader.pulses[reading.low + bit],
                -1.0,
            )


@kernel
def _cut(signal: np.ndarray, channels: np.ndarray, column: float, out: np.ndarray) -> None:
    """Copy some channels from a column on, to the nearest step."""
    step = int(column * PHASES + 0.5)
    for w in range(len(channels)):
        for j in range(0, out.shape[1], LANES):
            value = spread(0)
            for m in range(TAPS if channels[w] >= 0 else 0):
                value += INTERPOLATOR[step % PHASES, m] * load(
                    signal, (channels[w], step // PHASES + j - TAPS_BEFORE + m)
                )
            store(out, (w, j), value)


@long_kernel
def _read_all(
    reader: Reader,
    start: int,
    limits: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray],
    out: tuple[np.ndarray, np.ndarray],
) -> int:
    (powers, counts), (readings, cores), scene, pulses = scratch, out, reader.scene, reader.pulses
    column, count, high = start - scene.edges[ORIGIN], 0, len(pulses)
    for c in range(len(powers)):
        before = np.float32(0)
        for block in range(powers.shape[1]):
            residual = load(scene.residual, (c, column + block * LANES))
            power = total(
                residual * residual / larger(load(scene.variance, (c, column + block * LANES)), 1)
            )
            powers[c, block], before = (before + power) / (2 * LANES), power
    for block in range(powers.shape[1] - 1, -1, -1):
        sample = start + block * LANES
        for c in range(len(powers)):
            if powers[c, block] < limits[c] or counts[c] >= MOST_PER_CHANNEL - 8:
                continue
            highest = True
            for other in reader.neighbours[c]:
                for at in range(max(block - APART, 0), min(block + APART + 1, powers.shape[1])):
                    highest &= other < 0 or powers[other, at] <= powers[c, block]
            if not highest:
                continue
            while high and pulses[high - 1].position > sample + 2 * NEAR:
                high -= 1
            low, around, near = high, 0, 0
            while (
                low and pulses[low - 1].position >= sample - 2 * NEAR and high - low < MOST_RESTORED
            ):
                low -= 1
            for k in range(low, high):
                for w in range(min(reader.templates.looks[pulses[k].look].width, NEIGHBOURS)):
                    if reader.templates.channels[pulses[k].look, w] == c:
                        around |= (abs(pulses[k].position - sample) < AROUND) << (k - low)
                        near |= (abs(pulses[k].position - sample) < NEAR) << (k - low)
            for choice in range(-2, high - low):
                restored = 0 if choice == -2 else around if choice == -1 else near & 1 << choice
                if counts[c] < MOST_PER_CHANNEL and (
                    choice == -2 or (restored and (choice == -1 or restored != around))
                ):
                    reading = readings[count]
                    reading.sample, reading.channel, reading.misfit = sample, c, powers[c, block]
                    reading.low, reading.restored = low, restored
                    _read(reader, reading, cores[count])
                    if reading.energy > EXPOSED * reading.variation:
                        count, counts[c] = count + 1, counts[c] + 1
    return count


@kernel
def _read(reader: Reader, reading: np.record, core: np.ndarray) -> None:
    """Find a reading's peak, and cut and measure its core."""
    signal, scene, first = reader.signal, reader.scene, reading.channel
    _restore(reader, reading, reader.neighbours[first], _CORE)
    reach, at, reading.peak = NEAR if reading.restored else NEAR // 2 + 2, _MIDDLE, 0
    for c in reader.neighbours[first]:
        for i in range(_MIDDLE - reach, _MIDDLE + reach if c >= 0 else 0):
            if abs(signal[c, i]) > reading.peak:
                reading.channel, at, reading.peak = c, i, abs(signal[c, i])
    channels, row = reader.neighbours[reading.channel], signal[reading.channel]
    if reading.channel != first:
        _restore(reader, reading, channels, _CORE)
    bend = row[at - 1] - 2 * row[at] + row[at + 1]
    column = at + (min(max((row[at - 1] - row[at + 1]) / (2 * bend), -0.5), 0.5) if bend else 0.0)
    reading.peak /= np.sqrt(max(reader.noise[reading.channel, at], 1))
    reading.position = column - _MIDDLE + reading.sample
    _cut(signal, channels, column - CORE_LEAD, core)
    energy = noise = cost = spread(0)
    background = 0.0
    there = reading.sample - _MIDDLE - scene.edges[ORIGIN] + at - CORE_LEAD
    for w in range(len(channels)):
        background += CORE * reader.floors[channels[w], there // SPAN] if channels[w] >= 0 else 0
        for j in range(0, CORE if channels[w] >= 0 else 0, LANES):
            energy += load(core, (w, j)) * load(core, (w, j))
            noise += larger(load(reader.noise, (channels[w], at - CORE_LEAD + j)), 1)
            residual = load(scene.residual, (channels[w], there + j))
            cost += if_greater(
                load(scene.variance, (channels[w], there + j)), MASKED / 2, 0, residual * residual
            )
    restored = 0
    for bit in range(MOST_RESTORED):
        restored += reading.restored >> bit & 1
    reading.energy, reading.noise = total(energy), total(noise)
    reading.variation = reading.noise - background
    reading.cost = total(cost) + PULSE_ENERGY * (restored - 1)
