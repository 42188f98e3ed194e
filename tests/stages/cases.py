"""Small constructed cases, made of wavelets that are known in continuous time.

All that tests know of how a decomposition is put together is here. Signals are in noise levels and
positions in samples. Arrays have the types that the engine uses, or kernels would compile again.
"""

import numpy as np

from stages.decode.search import NO_BARS, THOROUGH
from stages.decode.sweep import Decoder, Plan
from stages.learn.birth import Strays, propose_births
from stages.learn.learner import Learner
from stages.learn.nursery import MISFIT
from stages.learn.readings import find_neighbours, new_reader
from stages.model.decomposition import Decomposition
from stages.model.scene import MASKED, new_pulses
from stages.model.templates import EDGE, LEAD, LENGTH, VARIANCE
from stages.model.tracks import Shape
from stages.revise.reviser import revise
from stages.settings import Settings
from stages.signal.recent import MARGIN, Signal
from stages.signal.sampling import PHASES

SAMPLES = 30_000
AVERAGED = 20.0  # discharges that a given template is worth


def wavelet(unit, position=LEAD, samples=LENGTH, channels=1):
    """A unit's potential, of shape (channels, samples). Neighbouring units look alike."""
    lag = np.arange(samples) - position
    phases = 0.9 * unit + np.arange(channels)[:, None]
    return (12 + 3 * unit) * np.exp(-((lag / 6) ** 2)) * np.cos((0.7 + 0.1 * unit) * lag + phases)


def placed(wave, sizes):
    """A wave of one channel, at a size on each of several."""
    return np.asarray(sizes, float)[:, None] * wave


def shape_of(wave, variability=0.01):
    template = np.where(np.abs(wave) > 1e-3, wave, 0).astype(np.float32)
    template[:, :EDGE] = template[:, -EDGE:] = 0
    error = np.full_like(template, 1 / AVERAGED)
    return Shape(template, template.copy(), error, AVERAGED, variability)


def train(interval=1_000, first=500, stop=SAMPLES - 300, cv=0.08, seed=0):
    """The positions of a unit that fires steadily."""
    intervals = np.random.default_rng(seed).normal(
        interval, cv * interval, stop // int(interval) + 9
    )
    positions = first + np.append(0, intervals.cumsum())
    return positions[positions < stop]


def drawn(wave, positions, samples=SAMPLES, gains=1.0):
    """A wave at real positions, shifted by Fourier's theorem and so not as the engine does it."""
    signal = np.zeros((len(wave), samples + 2 * LENGTH))
    spectrum, cycles = np.fft.rfft(wave), np.fft.rfftfreq(LENGTH)
    for position, gain in np.broadcast(positions, gains):
        moved = np.fft.irfft(spectrum * np.exp(-2j * np.pi * cycles * (position % 1)))
        signal[:, int(position) + LENGTH - LEAD :][:, :LENGTH] += gain * moved
    return signal[:, LENGTH:-LENGTH]


def summed(waves, trains, samples=SAMPLES):
    return sum(
        drawn(wave, positions, samples) for wave, positions in zip(waves, trains, strict=True)
    )


def noisy(signal, seed=0):
    return signal + np.random.default_rng(seed).standard_normal(signal.shape)


def decomposition_of(signal, waves=(), trains=None, *, variability=0.01, published=True):
    """A conditioned signal, and a track with one look for each wave, which holds its train."""
    channels, samples = signal.shape
    recent = Signal(channels, samples + 2 * MARGIN, 1_000.0, hindsight=True)
    recent.filtered[:, MARGIN:][:, :samples] = np.nan_to_num(signal)
    recent.usable[:, MARGIN:][:, :samples] = np.isfinite(signal)
    recent.end = samples
    recent.set_noise(np.ones_like(recent.noise))
    own = Decomposition(recent)
    own.catch_up()
    own.decoded = samples
    for number, (wave, positions) in enumerate(
        zip(waves, trains or [()] * len(waves), strict=True), 1
    ):
        look = own.add_look(shape_of(wave, variability))
        look.track.number = number * published
        look.born = look.track.born = 0
        own.replace(pulses(0, []), pulses(look.slot, positions))
    return own


def explained(waves, trains, samples=SAMPLES, **options):
    """The decomposition of some trains in noise that has them all right."""
    return decomposition_of(noisy(summed(waves, trains, samples)), waves, trains, **options)


def pulses(looks, positions, gains=1.0):
    made = new_pulses(looks, np.asarray(positions, float))
    made["gain"] = gains
    return made


def residual_of(own):
    return own.scene.residual[:, own.start - own.signal.origin : own.signal.size]


def variance_of(own):
    """The residual's expected variance; infinite where it is masked."""
    variance = own.scene.variance[:, own.start - own.signal.origin : own.signal.size]
    return np.where(variance > MASKED / 2, np.inf, variance)


def variance_added(own, pulse):
    """What one pulse adds to that variance."""
    added, look = np.zeros(variance_of(own).shape), pulse["look"]
    _, width, first, end = own.templates.looks[["track", "width", "first", "end"]][look].tolist()
    start = int(pulse["position"]) - LEAD - own.start
    added[own.templates.channels[look, :width], start + first : start + end] = (
        pulse["gain"] ** 2 * own.templates.shapes[look, :width, VARIANCE, first:end]
    )
    return added


def positions_of(own, slot):
    return own.pulses_of(own.looks[slot])["position"].copy()


def decoder_of(own, decoder="auto"):
    return Decoder(own, Settings(decoder=decoder))


def searched(decoder, segments, *, effort=THOROUGH, bars=NO_BARS, adopted=True, places=1):
    """Search some segments of the one zone, and return the options."""
    (zone,) = decoder.decomposition.zones
    plan = Plan(effort, bars, adopted)
    return decoder.sweep(zone, np.array(segments, np.int64).reshape(-1, 2), plan, places=places)


def posed(decoder, first, end):
    """A segment as a search sees it. The decomposition is left as it is."""
    searched(decoder, [first, end], adopted=False)  # this sets the temperature
    return decoder.pose(decoder.decomposition.zones[0], first, end)


def segments_of(decoder):
    own = decoder.decomposition
    return decoder.segments(own.zones[0], own.start, own.decoded)


def best_of(options, row=0):
    return options.pulses[row, 0, : options.entries["size"][row, 0]]


def pulses_of_draft(problem, draft):
    positions = problem.head["first"][0] + draft["step"] / PHASES
    return pulses(problem.rivals["look"][draft["rival"]], positions, draft["gain"])


def agree(found, truth, tolerance=0.5):
    """Tell whether some pulses are the (look, position) pairs of the truth."""
    found = sorted(zip(found["look"].tolist(), found["position"].tolist(), strict=True))
    return len(found) == len(truth) and np.allclose(found, sorted(truth), rtol=0, atol=tolerance)


def revised(own, **settings):
    """Revise the one zone from end to end. Return the posterior, if the settings ask for it."""
    settings = Settings(**settings)
    decoder = Decoder(own, settings)
    return revise(decoder, own.zones[0], segments_of(decoder), settings)


def reader_of(own):
    return new_reader(own, find_neighbours(own))


def births_in(own, start=0, strays=None):
    """The looks that are proposed for what is unexplained from a sample on."""
    limits, strays = np.full(own.channels, MISFIT), strays or Strays(own.channels)
    return propose_births(reader_of(own), (start, own.decoded), limits, strays)


def learner_of(own, max_units=512):
    learner = Learner(decoder_of(own), max_units)
    return learner


def likeness_of(template, wave):
    """The best correlation of two potentials at any lag, and the ratio of their sizes."""
    spectrum = (np.fft.rfft(template, 2 * LENGTH) * np.fft.rfft(wave, 2 * LENGTH).conj()).sum(
        axis=0
    )
    peak = np.fft.irfft(spectrum, 32 * LENGTH).max() * 16
    sizes = np.linalg.norm(template), np.linalg.norm(wave)
    return peak / (sizes[0] * sizes[1]), sizes[0] / sizes[1]


def resembles(template, wave):
    correlation, ratio = likeness_of(template, wave)
    return correlation > 0.97 and 0.9 < ratio < 1.1
