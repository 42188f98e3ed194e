"""Show the firing rate of one unit, decomposing in this process.

Usage: python feedback_python.py STREAM_NAME UNIT [UNITS.json]
"""

import asyncio
import sys

import streamer

name, unit = sys.argv[1], int(sys.argv[2])
units = streamer.read_units(sys.argv[3]) if len(sys.argv) > 3 else []
last_s = None


def show(event):
    global last_s
    if event.type == "discharge" and event.state == "provisional" and event.unit == unit:
        if last_s is not None:
            print(f"{1 / (event.time_s - last_s):5.1f} Hz")
        last_s = event.time_s


asyncio.run(streamer.Pipeline(streamer.LslSource(name=name), units=units, sinks=[show]).run())
