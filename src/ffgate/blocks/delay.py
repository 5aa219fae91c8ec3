"""Dead time.

    y(t) = x(t − delay)

`delay` ≥ 0, and need not be a whole number of steps: samples are kept with their times and
interpolated, so the step may be uneven or change. Each channel has a ring of its own length, which
grows to what its delay needs; with the usual `step` given, it has that length from the start.
Starts as if x had always been `initial`.
"""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ffgate.blocks.bank import (
    Bank,
    Floats,
    Indices,
    channels,
    count_up,
    require_step,
    require_times,
)

# Sums of steps carry rounding error, which must not put a jump one step late.
_ROUNDING = 1e-9
_SPARE = 4  # samples in a ring beyond its delay


class Delay(Bank):
    def __init__(self, delay: ArrayLike, *, initial: ArrayLike = 0.0, step: float = np.inf) -> None:
        self._delay, initial = channels(delay, initial)
        require_times(delay=self._delay)
        if not step > 0:
            raise ValueError(f"step must be above zero, not {step}")
        # Samples are numbered from 0. Sample k was taken at _times[k - _first_timed].
        self._newest = 0
        self._first_timed = 0
        self._times = np.zeros(16)
        self._oldest_needed = np.zeros(len(initial), dtype=np.intp)
        self._allocate(np.ceil(self._delay / step).astype(np.intp) + _SPARE)
        self.reset(initial)

    def reset(self, x: ArrayLike, where: ArrayLike = True) -> None:
        """Put the chosen channels at rest at `x`."""
        chosen = np.broadcast_to(np.asarray(where, dtype=bool), self._delay.shape)
        self._rings[self._slots(self._newest)[chosen]] = np.broadcast_to(x, chosen.shape)[chosen]
        self._oldest_needed[chosen] = self._newest

    def step(self, x: ArrayLike, dt: float) -> Floats:
        require_step(dt)
        self._make_room()
        times = self._times[: self._newest - self._first_timed + 2]
        times[-1] = times[-2] + dt
        self._newest += 1
        self._rings[self._slots(self._newest)] = x

        wanted = times[-1] - self._delay
        found = times.searchsorted(wanted + _ROUNDING, side="right")
        before = self._oldest_needed = np.maximum(
            found + (self._first_timed - 1), self._oldest_needed
        )
        after = np.minimum(before + 1, self._newest)
        start = times[before - self._first_timed]
        past, span = wanted - start, times[after - self._first_timed] - start
        between = (past > _ROUNDING) & (span > 0)
        earlier, later = self._rings[self._slots(before)], self._rings[self._slots(after)]
        part = np.divide(past, span, out=np.zeros(len(past)), where=between)
        return np.where(between, earlier + part * (later - earlier), earlier)

    def _slots(self, sample: int | Indices) -> Indices:
        return self._starts + sample % self._lengths

    def _allocate(self, lengths: Indices) -> None:
        self._lengths = lengths
        self._starts = np.cumsum(lengths) - lengths
        self._rings = np.zeros(lengths.sum())

    def _make_room(self) -> None:
        """Room for one more sample in each ring, and for its time."""
        needed = (self._newest + 2) - self._oldest_needed
        if np.count_nonzero(needed > self._lengths):
            # Rings that are nearly full grow too, so that a bank seldom copies itself.
            self._grow(np.maximum(self._lengths, needed + needed // 2))
        if self._newest - self._first_timed + 1 == len(self._times):
            first = int(self._oldest_needed.min(initial=self._newest))
            kept = self._times[first - self._first_timed :]
            self._times = np.concatenate([kept - kept[0], np.zeros(len(kept) + 16)])
            self._first_timed = first

    def _grow(self, lengths: Indices) -> None:
        counts = self._newest - self._oldest_needed + 1
        samples = self._newest - count_up(counts)

        def slots() -> Indices:
            return self._starts.repeat(counts) + samples % self._lengths.repeat(counts)

        values = self._rings[slots()]
        self._allocate(lengths)
        self._rings[slots()] = values

    def _adopt(self, old: Self, mine: Indices, theirs: Indices) -> None:
        initial = self._rings[self._slots(self._newest)]
        self._newest, self._first_timed = old._newest, old._first_timed
        self._times = old._times.copy()
        self._lengths[mine] = old._lengths[theirs]
        self._allocate(self._lengths)
        self.reset(initial)
        self._oldest_needed[mine] = old._oldest_needed[theirs]
        lengths, starts, old_starts = self._lengths[mine], self._starts[mine], old._starts[theirs]
        # Rings that are neighbours in both banks are copied in one piece.
        apart = (np.diff(mine, prepend=-2) != 1) | (np.diff(theirs, prepend=-2) != 1)
        firsts = np.flatnonzero(apart)
        sizes = np.add.reduceat(lengths, firsts)
        for to, at, size in zip(starts[firsts], old_starts[firsts], sizes, strict=True):
            self._rings[to : to + size] = old._rings[at : at + size]
