"""Plays the operator of the tutorial's simulated plant:  python tutorial_operator.py SHIFT

A shift is a list of (plant seconds, tag, value). It ends with its last entry.
"""

import asyncio
import os
import sys

from asyncua import Client, ua

SHIFTS = {
    "bump": [
        (60, "TIC300.AUTO", False),
        (90, "TIC300.OP", 56.0),
        (230, "FT301.SET", 45.0),
        (420, "TIC300.OP", 44.0),
        (570, "FT301.SET", 35.0),
        (770, "TIC300.OP", 50.0),
        (900, "FT301.SET", 40.0),
        (1100, "TIC300.AUTO", True),
    ],
    "normal": [
        (60, "FT301.SET", 46.0),
        (150, "PT303.SET", 64.0),
        (260, "TT302.SET", 32.0),
        (380, "FT301.SET", 38.0),
        (520, "PT303.SET", 57.0),
        (600, "TT302.SET", 29.0),
        (720, "FT301.SET", 45.0),
        (880, "TT302.SET", 30.0),
        (950, "FT301.SET", 40.0),
        (1200, "PT303.SET", 60.0),
    ],
    "trial": [(20, "FT301.SET", 48.0), (270, "FT301.SET", 40.0), (520, "FT301.SET", 40.0)],
}


async def play(shift: str) -> None:
    client = Client(os.environ.get("FFGATE_SERVER", "opc.tcp://127.0.0.1:4840"))
    client.session_timeout = 60_000
    async with client:
        namespace = await client.get_namespace_index("urn:plant")
        watched = [
            client.get_node(ua.NodeId(tag, namespace))
            for tag in ("Clock", "TIC300.SP", "TIC300.PV")
        ]
        start = now = await watched[0].read_value()
        iae = 0.0
        for due, tag, value in SHIFTS[shift]:
            while now < start + due:
                await asyncio.sleep(0.005)
                before = now
                now, setpoint, pv = await client.read_values(watched)
                iae += abs(setpoint - pv) * (now - before)
            await client.get_node(ua.NodeId(tag, namespace)).write_value(value)
    print(f"{shift} is over; the IAE was {iae:.0f}")


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1] not in SHIFTS:
        sys.exit(f"name a shift: {', '.join(SHIFTS)}")
    asyncio.run(play(sys.argv[1]))
