"""How fast the simulated column runs.

python bench/column.py
"""

import asyncio
import time

from ffgate.plantsim import Options, Plant
from ffgate.plantsim.models import build_unit

HOURS = 8
SPEED = 1000


def model_alone() -> float:
    """Plant seconds a CPU second, through a feed step, with both PIDs and no server."""
    unit = build_unit("column", Options())
    values = {tag.name: tag.quantity.value for tag in unit.tags} | {"FT300.SET": 220.0}
    start = time.process_time()
    for _ in range(round(HOURS * 3600 / unit.scan)):
        unit.step(values, unit.scan)
    return HOURS * 3600 / (time.process_time() - start)


async def served() -> tuple[float, float]:
    """The speed that `ffgate plant column --speed 1000` keeps, and its share of one core."""
    async with Plant("column", speed=SPEED) as plant:
        await plant.write("FT300.SET", 220)
        wall, cpu, clock = time.monotonic(), time.process_time(), plant.time
        await plant.advance(3 * 3600)
        wall = time.monotonic() - wall
        return (plant.time - clock) / wall, (time.process_time() - cpu) / wall


if __name__ == "__main__":
    print(f"model and DCS: {model_alone():,.0f} times real time")
    speed, load = asyncio.run(served())
    print(f"served at --speed {SPEED}: {speed:,.0f} times real time, on {load:.0%} of a core")
