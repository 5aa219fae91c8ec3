"""The control law of a bank of loops.

    demand = (pid + inherited + Σ added shares) · Π ratio factors        trim = demand − pid
    output = limit(demand)

`pid` is the DCS's PID output (`actuator`), zero (`bias`), or our own PID's (`controller`).
`inherited` is the trim that the plant had when the loop engaged. Each anti-windup value is the PID
output that would give some valve position: the one applied, or either limit.
"""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from ffgate.blocks import PID, Limiter
from ffgate.blocks.bank import Flags, Floats, Indices
from ffgate.gateway.config.loop import Loop
from ffgate.gateway.control.readback import RecentOutputs
from ffgate.gateway.control.terms import Terms
from ffgate.gateway.image import Image


class Match(NamedTuple):
    """What goes on from one bank of loops to its successor."""

    mine: Indices
    theirs: Indices
    changed: Flags
    terms: tuple[Indices, Indices]


class Law:
    def __init__(self, loops: Mapping[str, Loop], scan: float, image: Image) -> None:
        configs = list(loops.values())
        self._image = image
        self.terms = Terms(loops, scan, image)
        self.bias = np.array([loop.wiring == "bias" for loop in configs])
        self._own = np.array([loop.wiring == "controller" for loop in configs])
        self._pv_tags = image.indices(loop.tags.pv for loop in configs)
        self._setpoint_tags = image.indices(loop.tags.setpoint for loop in configs)
        self._pid_tags = image.indices(loop.tags.pid_output for loop in configs)
        self._output_tags = image.indices(loop.tags.output for loop in configs)
        self._readback_tags = image.indices(loop.tags.readback for loop in configs)

        limits = [loop.limits for loop in configs]
        self.low, self.high = np.array([(limit.low, limit.high) for limit in limits]).T
        self._limiter = Limiter(self.low, self.high, [limit.rate or np.inf for limit in limits])
        self._trim_limiter = Limiter(
            [limit.trim.low if limit.trim else -np.inf for limit in limits],
            [limit.trim.high if limit.trim else np.inf for limit in limits],
        )
        self._tolerance = np.array([v.readback_tolerance or v.limits.span / 1000 for v in configs])
        self._recent = RecentOutputs(np.array([loop.readback_scans(scan) for loop in configs]))
        tunings = [loop.pid for loop in configs]
        self._own_pid = PID(
            [tuning.signed_gain if tuning else 0 for tuning in tunings],
            [tuning.reset if tuning else np.inf for tuning in tunings],
            [tuning.derivative if tuning else 0 for tuning in tunings],
        )

        # What no loop of the bank uses is not computed.
        self._any_bias, self._any_own = bool(self.bias.any()), bool(self._own.any())
        self._any_trim_limit = any(limit.trim for limit in limits)
        self._any_pid_limits = any(
            "pid_low" in loop.written for loop in configs if loop.tags.pid_low
        )

        size = len(configs)
        self._inherited, self._pid, self._own_output, self.trim, self.output = np.zeros((5, size))
        self.reset_feedback, self.pid_low, self.pid_high = np.zeros((3, size))
        self.windup_low, self.windup_high, self.held_downstream = np.zeros((3, size), dtype=bool)
        self.pv, self.setpoint, self.pid_output, self.readback = np.full((4, size), np.nan)

    def step(self, numbers: Floats, running: Flags, starting: Flags, dt: float) -> None:
        """A loop that is not running has its output at the valve, ready to engage."""
        self.pv, self.setpoint = numbers[self._pv_tags], numbers[self._setpoint_tags]
        self.pid_output, self.readback = numbers[self._pid_tags], numbers[self._readback_tags]
        valve, self._pid = _or_zero(self.readback), _or_zero(self.pid_output)
        if self._any_bias:
            valve = np.where(self.bias, _or_zero(numbers[self._output_tags]), valve)
            valve[self.bias & ~running] = self._pid[self.bias] = 0
        following = starting | ~running
        self.terms.step(numbers, running, starting, dt)
        added, factor = self.terms.totals()

        if self._any_own:
            self._step_own_pid(valve, following, self.terms.autos.truth == 0, dt)
        if np.count_nonzero(following):
            self._inherited[following] = (valve - self._pid)[following]
            self._trim_limiter.reset(self._inherited, following)
            self._limiter.reset(valve, following)
            self._recent.restart(valve, following)

        trim = (self._pid + self._inherited + added) * factor - self._pid
        self.trim = self._trim_limiter.step(trim, dt) if self._any_trim_limit else trim
        demand = np.where(following, valve, self._pid + self.trim)
        self.output = self._limiter.step(demand, dt)
        self._guard_against_windup(demand, factor, valve)

    def adopt(self, old: Self, match: Match) -> None:
        """Go on from `old`. A loop that has `changed` takes its present output as its new start."""
        mine, theirs, changed, terms = match
        self.terms.adopt(old.terms, *terms)
        self._recent.adopt(old._recent, mine, theirs)
        for block in ("_limiter", "_trim_limiter", "_own_pid"):
            getattr(self, block)._adopt(getattr(old, block), mine, theirs)
        for name in _CARRIED_OVER:
            getattr(self, name)[mine] = getattr(old, name)[theirs]
        added, factor = self.terms.totals()
        self._inherited[changed] = (self.output / factor - self._pid - added)[changed]
        self._trim_limiter.reset(self.output - self._pid, changed)
        self._own_pid.reset(self._pid, _or_zero(self.setpoint), _or_zero(self.pv), changed)
        self.reset_feedback[changed] = self._pid[changed]

    def _step_own_pid(self, valve: Floats, following: Flags, manual: Flags, dt: float) -> None:
        setpoint, pv = _or_zero(self.setpoint), _or_zero(self.pv)
        before = np.where(following, valve, self._own_output)
        moved = self._own_pid.step(setpoint, pv, dt, feedback=self.reset_feedback)
        self._own_pid.reset(before, setpoint, pv, following | manual)
        self._own_output = np.where(following | manual, before, moved)
        self._pid = np.where(self._own, self._own_output, self._pid)
        self.pid_output = np.where(self._own, self._pid, self.pid_output)

    def _guard_against_windup(self, demand: Floats, factor: Floats | float, valve: Floats) -> None:
        whole = self._image.whole
        rounded = whole[self._output_tags] | whole[self._readback_tags]
        tolerance = self._tolerance + 0.5 * rounded
        lowest, highest = self._recent.extremes()
        self._recent.add(self.output)
        held_down = ~self.bias & (valve < lowest - tolerance)
        held_up = ~self.bias & (valve > highest + tolerance)
        self.held_downstream = held_down | held_up

        def pid_that_gives(position: Floats) -> Floats:
            return self._pid + (position - demand) / factor

        applied = np.where(self.held_downstream, valve, self.output)
        self.reset_feedback = pid_that_gives(applied)
        self.windup_low, self.windup_high = demand < applied, demand > applied
        if not self._any_pid_limits:
            return
        # The PID may press a little past a downstream limit. Otherwise the readback would match
        # the output, and we could not tell whether the limit was still there.
        low, high = np.minimum(self.low, self.output), np.maximum(self.high, self.output)
        self.pid_low = pid_that_gives(
            np.where(held_up, np.clip(valve - 2 * tolerance, low, high), low)
        )
        self.pid_high = pid_that_gives(
            np.where(held_down, np.clip(valve + 2 * tolerance, low, high), high)
        )


_CARRIED_OVER = (
    *("_inherited", "_pid", "_own_output", "trim", "output", "reset_feedback"),
    *("windup_low", "windup_high", "held_downstream", "pv", "setpoint", "pid_output", "readback"),
)


def _or_zero(values: Floats) -> Floats:
    """For tags whose loss has already stopped the loop, or that its wiring does not use."""
    return np.where(np.isnan(values), 0.0, values)
