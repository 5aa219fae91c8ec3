"""What all blocks share: parameter checks, and moving state from one bank to another."""

import math
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


def channels(*parameters: ArrayLike) -> list[Floats]:
    """The parameters as arrays of one length, which is the size of the bank."""
    arrays = np.broadcast_arrays(*(np.atleast_1d(np.asarray(p, dtype=float)) for p in parameters))
    if arrays[0].ndim != 1:
        raise ValueError("each parameter must be a number or a one-dimensional array")
    return [array.copy() for array in arrays]


def require(holds: Flags, message: str) -> None:
    if not holds.all():
        raise ValueError(f"{message} (channel {np.argmin(holds)})")


def require_times(**times: Floats) -> None:
    for name, time in times.items():
        require(np.isfinite(time) & (time >= 0), f"{name} must be finite, and zero or more")


def require_step(dt: float) -> None:
    if not 0 <= dt < math.inf:
        raise ValueError(f"dt must be finite, and zero or more, not {dt}")


def assign(state: Floats, value: ArrayLike, where: ArrayLike) -> None:
    np.copyto(state, value, where=np.asarray(where, dtype=bool))


def count_up(counts: Indices) -> Indices:
    """0 to count − 1 for each count, end to end."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


class Bank:
    """N channels, whose state is the arrays and inner banks that `_state` names."""

    _state: ClassVar[tuple[str, ...]] = ()

    def _adopt(self, old: Self, mine: Indices, theirs: Indices) -> None:
        """In a bank that has not stepped yet, let channels `mine` go on from `old`'s `theirs`."""
        for name in self._state:
            own, other = getattr(self, name), getattr(old, name)
            if isinstance(own, Bank):
                own._adopt(other, mine, theirs)
            else:
                own[mine] = other[theirs]
