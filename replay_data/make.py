"""Write the simulated recordings of this folder: python replay_data/make.py [FOLDER]"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from streamer.simulate import Simulation, simulate

RECORDS: dict[str, dict[str, Any]] = {
    "steady": {"seed": 2, "duration_s": 10, "units": 5},
    "ramps": {
        "seed": 3,
        "duration_s": 28,
        "units": 6,
        "contraction": "ramps",
        "drift": 0.5,
        "hum_uv": 50,
    },
    "four_channels": {"seed": 4, "duration_s": 10, "units": 10, "channels": 4},
}
STEPS_PER_MV = 2_000  # a step is far below the noise, and 16 bits reach 16 mV


def write_record(folder: Path, name: str, simulation: Simulation) -> None:
    """Write a WFDB record in format 16, and its truth."""
    steps = np.rint(simulation.samples * (STEPS_PER_MV / 1000))
    if np.abs(steps).max() > np.iinfo(np.int16).max:
        raise ValueError(f"{name} does not fit in 16 bits; lower STEPS_PER_MV")
    digits = steps.astype("<i2")
    digits.tofile(folder / f"{name}.dat")
    header = [f"{name} {simulation.channels} {simulation.rate_hz:g} {len(digits)}"]
    for label, column in zip(simulation.recording().channel_names, digits.T, strict=True):
        checksum = column.sum(dtype=np.int16)
        header.append(f"{name}.dat 16 {STEPS_PER_MV}/mV 16 0 {column[0]} {checksum} 0 {label}")
    header.append("# Simulated needle EMG")
    rows = sorted((time_s, unit) for unit, train in simulation.trains.items() for time_s in train)
    truth = ["time_s,unit", *(f"{time_s:.6f},{unit}" for time_s, unit in rows)]
    for suffix, lines in ((".hea", header), (".truth.csv", truth)):
        (folder / f"{name}{suffix}").write_text("\n".join(lines) + "\n", newline="\n")


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, options in RECORDS.items():
        write_record(folder, name, simulate(**options))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent)
