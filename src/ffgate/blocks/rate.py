"""Filtered rate of change.

    y = s / (filter·s + 1) · x

y is in x's units per second. `filter` ≥ 0; at 0, y is the slope since the last call. At an even
step the outputs, times `dt`, sum to the input's change. Starts at rest at `initial`.
"""

import numpy as np
from numpy.typing import ArrayLike

from ffgate.blocks.bank import Bank, Floats, assign, channels, require_step, require_times


class Rate(Bank):
    _state = ("_input", "_rate")

    def __init__(self, filter: ArrayLike, *, initial: ArrayLike = 0.0) -> None:
        time, self._input = channels(filter, initial)
        require_times(filter=time)
        self._filtered = time > 1e-12
        self._pole = np.divide(1, time, out=np.zeros_like(time), where=self._filtered)
        self._rate = np.zeros_like(time)
        self._dt, self._kept, self._gained = 0.0, time, time  # the weights for the last dt

    def reset(self, x: ArrayLike, where: ArrayLike = True) -> None:
        """Put the chosen channels at rest at `x`."""
        assign(self._input, x, where)
        assign(self._rate, 0.0, where)

    def step(self, x: ArrayLike, dt: float) -> Floats:
        require_step(dt)
        change = np.asarray(x, dtype=float) - self._input
        if dt == 0:
            self._rate += change * self._pole
        else:
            if dt != self._dt:
                settled = np.where(self._filtered, -np.expm1(-dt * self._pole), 1.0)
                self._dt, self._kept, self._gained = dt, 1 - settled, settled / dt
            self._rate = self._kept * self._rate + self._gained * change
        self._input[:] = x
        return self._rate.copy()
