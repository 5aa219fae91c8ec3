"""Rhinehart's example: paths of (3, 7 min, 4 min) and (3, 10 min, 7 min)."""

import pytest

from tests.support.rig import engaged, iae, node, shipped

MODEL = "example"
pytestmark = pytest.mark.asyncio(loop_scope="module")

STATIC = {"input": node("XT1.PV"), "gain": -1, "delay": "3min"}
WHOLE = STATIC | {"lead": "7min", "lag": "10min"}


@pytest.mark.parametrize(
    ("terms", "minutes", "expected", "first_jump"),
    [({}, 70, 24.0, 0), ({"d": STATIC}, 70, 6.02, 1), ({"d": WHOLE}, 30, 0, 0.7)],
    ids=["feedback", "static", "whole"],
)
async def test_the_iae_of_a_unit_step(plant, terms, minutes, expected, first_jump):
    tags = {"pid_output": "XIC1.OP", "readback": "XV1.OUT", "remote": "XV1.REMOTE"}
    tags |= {"output": "XV1.REMOTE_IN", "reset_feedback": "XIC1.ERF", "heartbeat": "XIC1.BEAT"}
    loop = {"wiring": "actuator", "limits": [0, 100], "feedforward": terms}
    loop["tags"] = {role: node(tag) for role, tag in tags.items()}
    async with engaged(plant, shipped("reactor", plant.url, scan="6s", loops={"XIC1": loop})):
        trend = plant.trend("XIC1.PV", "XIC1.SP")
        await plant.write("XT1.SET", 21)
        await plant.advance(180 + 2 * 6)
        assert 50 - plant.read("XV1.OUT") == pytest.approx(first_jump, abs=0.005)
        await plant.advance(60 * minutes)
    assert iae(trend, "XIC1") / 60 == pytest.approx(expected, rel=0.02, abs=0.01)
