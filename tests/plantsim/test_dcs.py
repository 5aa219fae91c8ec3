import pytest

from ffgate.plantsim import Options
from ffgate.plantsim.models import build_unit
from tests.support.in_memory import InMemory


class Reactor(InMemory):
    def __init__(self, **options):
        super().__init__(build_unit("reactor", Options(**options)))

    def beat(self, times, watch="TV101.REMOTE"):
        def count():
            self.values["TIC101.BEAT"] += 1

        return self.run(times * 0.5, watch, each_step=count)


def test_takes_the_gateways_output_on_the_third_beat():
    assert Reactor().beat(4) == [False, False, True, True]


@pytest.mark.parametrize("obstacle", [{"TV101.REMOTE_IN": 55}, {"TV101.ALLOW": False}])
def test_refuses_an_output_far_from_the_valve_or_against_the_operator(obstacle):
    reactor = Reactor()
    reactor.values.update(obstacle)
    assert reactor.beat(10, "TV101.OUT") == [50] * 10
    assert not reactor.values["TV101.REMOTE"]


@pytest.mark.parametrize(
    ("wiring", "offer"), [("actuator", {"TV101.REMOTE_IN": 70}), ("bias", {"TIC101.FF": 20})]
)
def test_sheds_at_the_watchdog_without_a_bump_and_ignores_a_late_write(wiring, offer):
    reactor = Reactor(wiring=wiring)
    reactor.beat(3)
    reactor.values.update(offer)
    assert reactor.run(5, "TV101.REMOTE") == [True] * 9 + [False]
    assert reactor.values["TV101.OUT"] == reactor.values["TIC101.OP"] == pytest.approx(70)
    reactor.values.update({"TV101.REMOTE_IN": 70.5, "TIC101.FF": 5})
    assert reactor.beat(1, "TV101.OUT") == [pytest.approx(70)]


def test_manual_to_auto_and_a_new_gain_are_bumpless():
    reactor = Reactor()
    reactor.values.update({"TIC101.AUTO": False, "TIC101.OP": 30, "TIC101.SP": 81})
    reactor.run(1, "TV101.OUT")
    reactor.values["TIC101.AUTO"] = True
    assert reactor.run(0.5, "TV101.OUT") == [pytest.approx(30, abs=0.02)]
    reactor.values["TIC101.GAIN"] = 2
    assert reactor.run(0.5, "TV101.OUT") == [pytest.approx(30, abs=0.07)]
