import logging

import pytest_asyncio

from ffgate.plantsim import Options, Plant


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def served():
    async with Plant("reactor", "tank", step=0.1) as plant:
        yield plant


@pytest_asyncio.fixture(loop_scope="module")
async def plant(served, caplog):
    """The reactor and the tank in real time, with still PIDs: any valve move is the gateway's."""
    caplog.set_level(logging.INFO, "ffgate")
    await served.reset(Options(watchdog=2))
    for controller in ("TIC101", "LIC201"):
        await served.write(f"{controller}.GAIN", 0)
    return served
