"""Show the firing rate of one unit, from `emg-streamer live --lsl-out NAME`.

Usage: python feedback_lsl.py NAME UNIT
"""

import math
import sys

import pylsl

name, unit = sys.argv[1], int(sys.argv[2])
stream = pylsl.resolve_byprop("name", f"{name}-rates")[0]
inlet = pylsl.StreamInlet(stream, max_buflen=1)  # old rates are of no use
while True:
    rates_hz, _ = inlet.pull_sample(timeout=0.5)
    rate_hz = rates_hz[unit - 1] if rates_hz else math.nan
    print("no rate" if math.isnan(rate_hz) else f"{rate_hz:5.1f} Hz {'#' * round(2 * rate_hz)}")
