"""An events table in the style of BIDS, with the JSON sidecar that describes its columns."""

import json
from pathlib import Path

import numpy as np

from streamer.exports.content import Content

_COLUMNS = {
    "onset": {"Description": "Time of the discharge, from the first sample.", "Units": "s"},
    "duration": {"Description": "Always 0: a discharge is an instant.", "Units": "s"},
    "sample": {"Description": "The sample nearest to the discharge, counting from 0."},
    "unit_id": {"Description": "Number of the motor unit that discharged."},
    "confidence": {
        "Description": "Probability that this unit fired within 0.5 ms of this time; "
        "n/a if the run did not rate its discharges."
    },
}


def write_events(content: Content, path: Path) -> None:
    """Write the table to ``path``, and the sidecar beside it."""
    run = content.run
    samples = content.samples_at(np.array([row.time_s for row in run.discharges]))
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write("\t".join(_COLUMNS) + "\n")
        for row, sample in zip(run.discharges, samples, strict=True):
            confidence = "n/a" if row.confidence is None else f"{row.confidence:.6g}"
            file.write(f"{row.time_s:.6f}\t0\t{sample}\t{row.unit}\t{confidence}\n")
    sidecar: dict[str, object] = {
        **_COLUMNS,
        "SamplingFrequency": run.rate_hz,
        "GeneratedBy": [
            {"Name": "emg-streamer", "Version": run.start.versions.get("emg-streamer", "n/a")}
        ],
    }
    path.with_suffix(".json").write_text(json.dumps(sidecar, indent=2) + "\n", encoding="utf-8")
