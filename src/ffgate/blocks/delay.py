"""Dead time.

    y(t) = x(t − delay)

`delay` ≥ 0, and need not be a whole number of steps: samples are kept with their times and
interpolated, so the step may be uneven or change. Each channel has a ring of its own length, which
grows to what its delay needs. Starts as if x had always been `initial`.
"""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ffgate.blocks.bank import Bank, Floats, Indices, channels, require_step, require_times

# Sums of steps carry rounding error, which must not put a jump one step late.
_ROUNDING = 1e-9


class Delay(Bank):
    def __init__(self, delay: ArrayLike, *, initial: ArrayLike = 0.0) -> None:
        self._delay, initial = channels(delay, initial)
        require_times(delay=self._delay)
        # Samples are numbered from 0. Sample k was taken at _times[k - _first_timed].
        self._newest = 0
        self._first_timed = 0
        self._times = np.zeros(16)
        self._oldest_needed = np.zeros(len(initial), dtype=np.intp)
        self._allocate(np.full(len(initial), 2, dtype=np.intp))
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
        found = np.searchsorted(times, wanted + _ROUNDING, side="right") - 1
        before = self._oldest_needed = np.maximum(found + self._first_timed, self._oldest_needed)
        after = np.minimum(before + 1, self._newest)
        start, end = times[before - self._first_timed], times[after - self._first_timed]
        past = wanted - start
        between = (past > _ROUNDING) & (end > start)
        part = np.divide(past, end - start, out=np.zeros_like(past), where=between)
        earlier, later = self._rings[self._slots(before)], self._rings[self._slots(after)]
        return np.where(between, earlier + part * (later - earlier), earlier)

    def _slots(self, sample: int | Indices) -> Indices:
        return self._starts + sample % self._lengths

    def _allocate(self, lengths: Indices) -> None:
        self._lengths = lengths
        self._starts = np.cumsum(lengths) - lengths
        self._rings = np.zeros(lengths.sum())

    def _make_room(self) -> None:
        """Room for one more sample in each ring, and for its time."""
        needed = self._newest - self._oldest_needed + 2
        if (needed > self._lengths).any():
            # Rings that are nearly full grow too, so that a bank seldom copies itself.
            lengths = np.maximum(self._lengths, needed + needed // 2)
            everyone = np.arange(len(lengths))
            self._refill(lengths, (self, everyone, everyone))
        if self._newest - self._first_timed + 1 == len(self._times):
            first = int(self._oldest_needed.min(initial=self._newest))
            kept = self._times[first - self._first_timed :]
            self._times = np.concatenate([kept - kept[0], np.zeros(len(kept) + 16)])
            self._first_timed = first

    def _refill(self, lengths: Indices, source: tuple[Self, Indices, Indices]) -> None:
        """Make rings of these lengths, and copy in the samples that the source still needs."""
        old, mine, theirs = source
        counts = old._newest - old._oldest_needed[theirs] + 1
        ages = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        samples = old._newest - ages
        mine, theirs = np.repeat(mine, counts), np.repeat(theirs, counts)
        values = old._rings[old._starts[theirs] + samples % old._lengths[theirs]]
        self._allocate(lengths)
        self._rings[self._starts[mine] + samples % lengths[mine]] = values

    def _adopt(self, old: Self, mine: Indices, theirs: Indices) -> None:
        initial = self._rings[self._slots(self._newest)]
        self._newest, self._first_timed = old._newest, old._first_timed
        self._times = old._times.copy()
        lengths = self._lengths.copy()
        lengths[mine] = old._lengths[theirs]
        self._refill(lengths, (old, mine, theirs))
        self._oldest_needed[mine] = old._oldest_needed[theirs]
        self.reset(initial, ~np.isin(np.arange(len(initial)), mine))
