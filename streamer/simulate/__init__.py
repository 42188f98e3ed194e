"""A seeded simulator of needle EMG, for the demo, the tests and the benchmarks."""

from streamer.simulate.simulation import Simulation, simulate

__all__ = ["Simulation", "simulate"]
