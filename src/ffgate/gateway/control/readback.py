"""Telling a readback that trails the output from one that a limit or an override holds back.

A trailing readback shows some recent output, or something between two of them. One that lies
outside all the recent outputs is being held.
"""

from typing import Self

import numpy as np

from ffgate.blocks.bank import Flags, Floats, Indices, count_up


class RecentOutputs:
    def __init__(self, scans: Indices) -> None:
        self._scans = scans
        self._starts = np.cumsum(scans) - scans
        self._rings = np.zeros(scans.sum())
        self._count = 0

    def restart(self, output: Floats, where: Flags) -> None:
        self._rings[np.repeat(where, self._scans)] = np.repeat(output[where], self._scans[where])

    def add(self, output: Floats) -> None:
        self._count += 1
        self._rings[self._starts + self._count % self._scans] = output

    def extremes(self) -> tuple[Floats, Floats]:
        rings, starts = self._rings, self._starts
        return np.minimum.reduceat(rings, starts), np.maximum.reduceat(rings, starts)

    def adopt(self, old: Self, mine: Indices, theirs: Indices) -> None:
        """Newest first. Where the new ring is longer, the oldest output fills the rest."""
        scans = self._scans[mine]
        ages = count_up(scans)
        mine, theirs = np.repeat(mine, scans), np.repeat(theirs, scans)
        old_scans = old._scans[theirs]
        source = old._starts[theirs] + (old._count - np.minimum(ages, old_scans - 1)) % old_scans
        target = self._starts[mine] + (self._count - ages) % self._scans[mine]
        self._rings[target] = old._rings[source]
