"""A simulated recording: units, noise and hum, rendered a second at a time on demand."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np

from stages.errors import InputError
from streamer.recording import Recording
from streamer.simulate import potentials
from streamer.simulate.firing import Contraction, common_drive, draw_train
from streamer.simulate.potentials import Fibres

NOISE_UV = 4.0  # after sharpening; puts the potentials at some hundreds of µV, as a needle does
NOISE_KNEE_HZ = 1_200.0  # below this, distant muscle and the electrode make the noise rise
NOISE_FLOOR_HZ = 40.0  # and below this it levels off
BACKGROUND_SNR = (1.0, 3.0)  # too small to be told from the noise one at a time
MIN_DIFFERENCE = 0.2  # closer shapes than this (see `difference`) are drawn again
MAX_DRAWS = 20  # after which a crowded needle has to live with look-alikes
HUM_HARMONICS = {1: 1.0, 3: 0.2, 5: 0.05}

# Each part has its own random stream, so that changing one option leaves the rest as it was.
_DRIVE, _TRAIN, _SHAPE, _DISCHARGES, _NOISE = range(5)


class Simulation:
    """A signal in µV with its truth. Any stretch can be read, in memory that does not grow."""

    def __init__(
        self,
        *,
        seed: int,
        length_samples: int,
        rate_hz: float,
        units: list[tuple[Fibres, np.ndarray]],
        labelled: int,
        channels: int,
        variability: float,
        hum_uv: float,
        mains_hz: float,
    ) -> None:
        self.rate_hz = rate_hz
        self.channels = channels
        self.length_samples = length_samples
        self.trains = {str(n): times for n, (_, times) in enumerate(units[:labelled], 1)}
        """The discharge times of each labelled unit, in seconds, at its sharpened peak."""
        self._seed, self._variability = seed, variability
        self._hum_uv, self._mains_hz = hum_uv, mains_hz
        self._page_samples = round(rate_hz)
        self._margin = max(1, round(potentials.WINDOW_S * rate_hz / 2))
        self._frequencies_hz = np.fft.rfftfreq(2 * self._margin, 1 / rate_hz)
        self._units = [
            (fibres.spectra(self._frequencies_hz, rate_hz).astype(np.complex64), times * rate_hz)
            for fibres, times in units
        ]
        self._page = lru_cache(maxsize=3)(self._render_page)

    @cached_property
    def samples(self) -> np.ndarray:
        """The whole signal: float32 of shape (samples, channels)."""
        return self._read(0, self.length_samples)

    def blocks(self, size: int) -> Iterator[np.ndarray]:
        """Yield the same signal, ``size`` samples at a time, without ever holding all of it."""
        return self.recording().blocks(size)

    def recording(self) -> Recording:
        """Return the signal as a file reader would."""
        return Recording(
            name="simulation",
            rate_hz=self.rate_hz,
            channel_names=tuple(f"EMG{n + 1}" for n in range(self.channels)),
            amplitude_unit="uV",
            length_samples=self.length_samples,
            read=self._read,
        )

    def _read(self, start: int, stop: int) -> np.ndarray:
        stop = min(stop, self.length_samples)
        block = np.zeros((max(0, stop - start), self.channels), np.float32)
        first = max(0, start - self._margin) // self._page_samples
        for index in range(first, (stop + self._margin) // self._page_samples + 1):
            page, origin = self._page(index), index * self._page_samples - self._margin
            low, high = max(start, origin), min(stop, origin + len(page))
            if low < high:
                block[low - start : high - start] += page[low - origin : high - origin]
        return block

    def _render_page(self, index: int) -> np.ndarray:
        """Return all that begins in one second, with margins that overlap the next seconds."""
        start, margin = index * self._page_samples, self._margin
        page = self._noise(index)
        if self._hum_uv:
            cycles = self._mains_hz * (start + np.arange(self._page_samples)) / self.rate_hz
            for harmonic, share in HUM_HARMONICS.items():
                hum = self._hum_uv * share * np.sin(2 * np.pi * harmonic * cycles)
                page[margin:-margin] += hum[:, None]
        # The slow phases never quite end: fade them, so that the window's edges add no steps.
        fade = np.minimum(1, 2 * np.hanning(2 * margin))
        for number, (spectra, train) in enumerate(self._units):
            low, high = np.searchsorted(train, (start, start + self._page_samples))
            fractions, wholes = np.modf(train[low:high] - start)
            discharges = potentials.render(
                np.random.default_rng([self._seed, _DISCHARGES, number, index]),
                spectra,
                self._frequencies_hz,
                (margin + fractions) / self.rate_hz,
                train[low:high] / self.length_samples,
                self._variability,
            )
            shapes = np.fft.irfft(discharges) * (self.rate_hz * fade)
            for whole, shape in zip(wholes.astype(int), shapes, strict=True):
                page[whole : whole + 2 * margin] += shape.T
        return page.astype(np.float32)

    def _noise(self, index: int) -> np.ndarray:
        length = self._page_samples + 2 * self._margin
        rng = np.random.default_rng([self._seed, _NOISE, index])
        white = rng.standard_normal((self.channels, self._page_samples))
        padded = 1 << length.bit_length()
        coloured = np.fft.irfft(np.fft.rfft(white, padded) * self._noise_response)
        return coloured[:, :length].T

    @cached_property
    def _noise_response(self) -> np.ndarray:
        hz = self._frequencies_hz
        gain = np.sqrt(1 + NOISE_KNEE_HZ**2 / (hz**2 + NOISE_FLOOR_HZ**2))
        gain *= potentials.amplifier(hz, self.rate_hz)
        gain *= NOISE_UV / np.linalg.norm(np.fft.irfft(gain * potentials.sharpening(hz)))
        taps = np.fft.fftshift(np.fft.irfft(gain)) * np.hanning(2 * self._margin)
        return np.fft.rfft(taps, 1 << (self._page_samples + 2 * self._margin).bit_length())


def simulate(
    *,
    seed: int = 0,
    duration_s: float = 10.0,
    units: int = 5,
    channels: int = 1,
    rate_hz: float = 10_000.0,
    contraction: Contraction = "steady",
    snr: tuple[float, float] = (15.0, 60.0),
    variability: float = 1.0,
    drift: float = 0.0,
    background_units: int = 4,
    hum_uv: float = 0.0,
    mains_hz: float = 50.0,
) -> Simulation:
    """Simulate a needle recording. A seed gives the same units and trains at any rate or width.

    Args:
        units: How many are labelled. Unit "1" is the smallest and is recruited first.
        contraction: ``steady``, or ``ramps``: rest, rise, hold and fall, every 14 s.
        snr: The peaks of the smallest and the largest unit on the first channel, in noise
            levels after a 1 kHz high-pass. The others lie evenly between, on a log scale.
        variability: Jitter and amplitude changes between discharges: 0 none, 1 healthy muscle.
        drift: How far the needle moves over the whole recording; 1 changes shapes by about a third.
        background_units: Distant units, left out of the truth.
        hum_uv: Amplitude of the mains hum.
    """
    if min(seed, duration_s, units, background_units) < 0 or min(channels, rate_hz, *snr) < 1:
        raise InputError(
            "To simulate, give channels, rate_hz and snr of at least 1, and no negative number."
        )
    if contraction not in ("steady", "ramps"):
        raise InputError(f"contraction is {contraction!r}; use steady or ramps.")
    drive = common_drive(np.random.default_rng([seed, _DRIVE]), contraction, duration_s)
    drawn: list[tuple[Fibres, np.ndarray]] = []
    shapes: list[np.ndarray] = []
    for count, (weakest, strongest), nearest_mm, draws in (
        (units, snr, potentials.NEAREST_MM, MAX_DRAWS),
        (background_units, BACKGROUND_SNR, potentials.BACKGROUND_NEAREST_MM, 1),
    ):
        for rank in np.linspace(0, 1, count) if count > 1 else [0.5] * count:
            peak_uv = NOISE_UV * weakest * (strongest / weakest) ** rank
            rng = np.random.default_rng([seed, _SHAPE, len(drawn)])
            for _ in range(draws):
                fibres = Fibres.draw(rng, nearest_mm, channels, drift).with_peak(peak_uv)
                shape = fibres.sharpened()
                if all(potentials.difference(shape, other) >= MIN_DIFFERENCE for other in shapes):
                    break
            shapes.append(shape)
            rng = np.random.default_rng([seed, _TRAIN, len(drawn)])
            drawn.append((fibres, draw_train(rng, drive, rank, duration_s)))
    return Simulation(
        seed=seed,
        length_samples=round(duration_s * rate_hz),
        rate_hz=rate_hz,
        units=drawn,
        labelled=units,
        channels=channels,
        variability=variability,
        hum_uv=hum_uv,
        mains_hz=mains_hz,
    )
