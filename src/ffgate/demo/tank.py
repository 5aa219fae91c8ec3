"""The tank's scenarios."""

from ffgate.demo.scenario import Scenario, move

SCENARIOS = (
    Scenario(
        "outflow step",
        "The outflow rises from 2 to 3 kg/s.",
        events={10: move("FT200.SET", 1)},
        seconds=300,
        watch=("FT200.PV",),
    ),
    Scenario(
        "setpoint change",
        "The level's setpoint rises by 5 cm.",
        events={10: move("LIC201.SP", 0.05)},
        seconds=240,
    ),
)
