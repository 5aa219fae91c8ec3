"""Lead-lag, with a gain of 1.

    y = (lead·s + 1) / (lag·s + 1) · x  =  x + (lead − lag) · s / (lag·s + 1) · x

`lead` ≥ 0 and `lag` ≥ 0; a lead needs a lag, and both at 0 pass x through. A jump in x moves y at
once by lead/lag of it. Stable at any step. Starts at rest at `initial`.
"""

import numpy as np
from numpy.typing import ArrayLike

from ffgate.blocks.bank import Bank, Floats, channels, require, require_times
from ffgate.blocks.rate import Rate


class LeadLag(Bank):
    _state = ("_rate",)

    def __init__(self, lead: ArrayLike, lag: ArrayLike, *, initial: ArrayLike = 0.0) -> None:
        lead, lag, initial = channels(lead, lag, initial)
        require_times(lead=lead, lag=lag)
        require((lead == 0) | (lag > 0), "a lead needs a lag")
        self._net_lead = lead - lag
        self._rate = Rate(lag, initial=initial)

    def reset(self, x: ArrayLike, where: ArrayLike = True) -> None:
        """Put the chosen channels at rest at `x`."""
        self._rate.reset(x, where)

    def step(self, x: ArrayLike, dt: float) -> Floats:
        output: Floats = np.asarray(x, dtype=float) + self._net_lead * self._rate.step(x, dt)
        return output
