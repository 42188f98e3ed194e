"""Run folders with known contents, made without the engine."""

import json

import numpy as np

from stages.events import Discharge, End, Start, UnitChange
from stages.unit import Unit
from tests.streamer.readers import writers

RATE_HZ = 10_000
LENGTH = 60_000
POTENTIAL = np.round(900 * np.sinc(np.arange(-20, 21) / 4))
TIMES_S = {3: np.arange(1, 56) / 10, 7: np.arange(1, 40) * 0.1373}


def make_run(folder, units=(3, 7)):
    """Write a two-channel recording, whose second channel has these units, and its run."""
    folder.mkdir(parents=True)
    samples = np.zeros((LENGTH, 2))
    for unit in units:
        for at in np.round(TIMES_S[unit] * RATE_HZ).astype(int):
            samples[at - 20 : at + 21, 1] += unit * POTENTIAL
    samples[5, 1] = -32768  # a gap
    recording = folder.with_suffix(".hea")
    writers.wfdb(recording, samples)
    source = {
        "name": recording.name,
        "kind": "file",
        "path": str(recording),
        "channel_names": ["1"],
        "amplitude_unit": "\u00b5V",
        "duration_s": LENGTH / RATE_HZ,
    }
    events = [Start(rate_hz=RATE_HZ, channels=1, settings={}, source=source)]
    for unit in units:
        info = Unit(
            unit=unit,
            template=-POTENTIAL[:, None],
            template_rate_hz=RATE_HZ,
            reference_s=0.002,
            highpass_hz=1_000,
            noise=(1.0,),
            accuracy=0.9 if unit == 3 else None,
        )
        events.append(UnitChange(change="new", unit=unit, info=info))
    finals = sorted((float(time_s), unit) for unit in units for time_s in TIMES_S[unit])
    for number, (time_s, unit) in enumerate(finals):
        confidence = 0.995 if unit == 3 else None
        events.append(
            Discharge(id=number, state="final", unit=unit, time_s=time_s, confidence=confidence)
        )
    events.append(End(at_s=LENGTH / RATE_HZ))
    (folder / "events.jsonl").write_text("".join(json.dumps(e.to_dict()) + "\n" for e in events))
    return folder
