"""Score R00108 in each readable format, and measure the memory of an hour-long EDF replay.

    python -m benchmarks.formats [--corpus FOLDER] [--minutes 60]

It needs the formats extra, and a system that reports a child's peak memory (Linux or macOS).
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from streamer.annotations import read_annotation
from streamer.scoring import score
from tests.streamer.readers import writers

# A process starts with its parent's peak memory as its own, so a small one starts the replay.
_LAUNCHER = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


def replay(path: Path, out: Path, rate_hz: float | None = None, dtype: str | None = None) -> float:
    """Run the command as a user would, and return its peak memory in MB."""
    command = [sys.executable, "-m", "streamer", "replay", str(path), "--out", str(out)]
    command += ["--rate", str(rate_hz)] * bool(rate_hz) + ["--dtype", str(dtype)] * bool(dtype)
    peak = subprocess.check_output([sys.executable, "-c", _LAUNCHER, *command])
    return int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--corpus", type=Path, default=os.environ.get("EMG_STREAMER_CORPUS"))
    parser.add_argument("--minutes", type=int, default=60, help="length of the long EDF")
    args = parser.parse_args()
    if args.corpus is None:
        parser.error("give --corpus, or set EMG_STREAMER_CORPUS")
    record = args.corpus / "labelled/R00108.hea"
    truth = read_annotation(record.with_suffix(".eaf"))
    stored = np.fromfile(record.with_suffix(".dat"), ">i2").astype(np.int16)

    with TemporaryDirectory() as scratch:
        folder = Path(scratch)

        def accuracy(path: Path, **options: object) -> float:
            out = folder / f"{path.name}.run"
            replay(path, out, **options)
            return score(truth, read_annotation(out)).accuracy

        original = accuracy(record)
        print("| R00108 as | Accuracy | Difference, points |\n|---|---|---|")
        print(f"| the original | {original:.2%} | |", flush=True)
        for name, (write, options, _) in writers.FORMATS.items():
            write(folder / name, stored)
            found = accuracy(folder / name, **options)
            print(f"| {name} | {found:.2%} | {100 * (found - original):+.2f} |", flush=True)

        repeats = args.minutes * 60 * writers.RATE_HZ // len(stored)
        writers.edf(folder / "long.edf", np.tile(stored, repeats))
        peak_mb = replay(folder / "long.edf", folder / "long.run")
        print(f"\nR00108 repeated for {args.minutes} min, as EDF: peak memory {peak_mb:.0f} MB.")


if __name__ == "__main__":
    main()
