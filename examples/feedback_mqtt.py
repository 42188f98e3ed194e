"""Show the firing rate of one unit, from `emg-streamer live --mqtt mqtt://HOST:PORT/TOPIC`.

Usage: python feedback_mqtt.py HOST PORT TOPIC UNIT
"""

import asyncio
import json
import sys

import aiomqtt

host, port, topic, unit = sys.argv[1:]


async def main():
    async with aiomqtt.Client(host, int(port)) as client:
        await client.subscribe(f"{topic}/rates")
        async for message in client.messages:
            rate_hz = (json.loads(message.payload)["rates_hz"] or {}).get(unit)
            print("no rate" if rate_hz is None else f"{rate_hz:5.1f} Hz {'#' * round(2 * rate_hz)}")


with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:  # as Windows needs
    runner.run(main())
