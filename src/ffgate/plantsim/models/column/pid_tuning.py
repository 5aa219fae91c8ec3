"""A PI for each purity, by Skogestad's SIMC rule in its tight form, from a step test.

The steepest tangent to the response gives its slope k′, dead time θ and, with the peak, its
lag τ. θ also takes in the analyser's delay, half its cycle and half a scan. Then

    gain = 1 / (2·θ·k′)        reset = min(τ, 8·θ)
"""

from functools import lru_cache

import numpy as np

from ffgate.common.schema import PidTuning
from ffgate.plantsim.models.column.balances import Balances
from ffgate.plantsim.models.column.file import ColumnFile
from ffgate.plantsim.models.column.integrator import Integrator

_STEP = 1e-4  # of the flow: small enough for the response to be linear
_TIMES = np.geomspace(0.1, 1e8, 130)


@lru_cache(maxsize=8)
def simc_pi(file: ColumnFile, end: int) -> PidTuning:
    """`end` is 0 for the top and 1 for the bottom. The other end's flow stands still."""
    balances = Balances(file)
    column, inputs = Integrator(balances), balances.inputs
    step = _STEP * inputs[end]
    inputs = inputs._replace(**{inputs._fields[end]: inputs[end] + step})
    purity = []
    for dt in np.diff(_TIMES, prepend=0):
        column.advance(inputs, dt)
        purity.append(balances.products(column.state)[end])
    response = (purity - balances.products(balances.start)[end]) / step

    peak = response[np.abs(response).argmax()]
    slopes = np.gradient(response, _TIMES)
    steepest = np.argmax(slopes / peak)
    slope = slopes[steepest]
    dead_time = _TIMES[steepest] - response[steepest] / slope
    dead_time += file.analysers.delay + (file.analysers.cycle + file.scan) / 2
    reset = min(peak / slope, 8 * dead_time)
    return PidTuning.model_construct(gain=float(1 / (2 * dead_time * slope)), reset=float(reset))
