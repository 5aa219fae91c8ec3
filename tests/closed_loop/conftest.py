import pytest_asyncio

from ffgate.plantsim import Plant
from tests.support.rig import ROOT

MODELS = {"example": ROOT / "config" / "process.yaml"}


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def served(request):
    model = request.module.MODEL
    async with Plant(MODELS.get(model, model), lockstep=True) as plant:
        yield plant


@pytest_asyncio.fixture(loop_scope="module")
async def plant(served):
    """The test module's `MODEL`, at its start, in lockstep."""
    await served.reset()
    return served
