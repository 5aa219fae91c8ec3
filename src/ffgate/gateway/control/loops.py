"""The loops that share a scan time: their states, their writes and their running totals."""

from collections.abc import Hashable, Mapping
from typing import Self

import numpy as np

from ffgate.blocks.bank import Flags, Floats, Indices
from ffgate.gateway.config.loop import Loop
from ffgate.gateway.config.tags import ANTI_WINDUP_ROLES
from ffgate.gateway.control.conditions import Conditions
from ffgate.gateway.control.heartbeats import Heartbeats
from ffgate.gateway.control.law import Law
from ffgate.gateway.control.states import STATE_OF, Cause, State, first_cause
from ffgate.gateway.control.terms import matches
from ffgate.gateway.image import ABSENT, Image, Writes

_WRITTEN_ROLES = ("output", *ANTI_WINDUP_ROLES)
_NEEDED_VALUES = {
    "actuator": ("pid_output", "readback", None),
    "bias": (None, None, None),
    "controller": ("pv", "setpoint", "readback"),
}
# After a refused write, long enough for the readback to show the last one that went through.
_LEAST_PAUSE = 0.5
_PAUSE_SCANS = 2
_SECONDS_AT_PID_LIMIT = 10.0


class LoopBank:
    def __init__(self, loops: Mapping[str, Loop], scan: float, image: Image, shadow: bool) -> None:
        self.names, self.configs = list(loops), list(loops.values())
        self.scan, self._image, self._shadow = scan, image, shadow
        self.law = Law(loops, scan, image)
        self.heartbeat_tags = image.indices(loop.tags.heartbeat for loop in self.configs)
        self.heartbeat = np.zeros(len(loops), dtype=np.intp)  # its place in `Heartbeats`
        self._remotes = Conditions([loop.tags.remote for loop in self.configs], image)
        # These have a row a role, and a column a loop.
        needed = (
            role and loop.tags.node(role)
            for loop in self.configs
            for role in _NEEDED_VALUES[loop.wiring]
        )
        self._needed = image.indices(needed).reshape(len(loops), -1).T
        written = (
            by_role.get(r) for by_role in (v.written for v in self.configs) for r in _WRITTEN_ROLES
        )
        self._written = image.indices(written).reshape(len(loops), -1).T
        self._told_limits = self._written[_WRITTEN_ROLES.index("pid_low")] != ABSENT
        self._has_dcs_pid = np.array([loop.wiring == "actuator" for loop in self.configs])

        size = len(loops)
        self._cause = np.full(size, Cause.NO_LINK, dtype=np.intp)
        self.culprit, self._refused_tag = np.zeros((2, size), dtype=np.intp)
        self.vouched_for, self.wrote = np.zeros((2, size), dtype=bool)
        self._retry_at, self._at_pid_limit_for, self.write_errors = np.zeros((3, size))
        # Column 0 is with feedforward off, and column 1 with it on.
        self.iae, self.seconds = np.zeros((2, size, 2))
        self._remote = np.zeros(size)
        self._writers = np.zeros(0, dtype=np.intp)

    @property
    def running(self) -> Flags:
        running: Flags = STATE_OF[self._cause] >= State.ACTIVE
        return running

    @property
    def limited(self) -> Flags:
        stopped: Flags = self.law.windup_low | self.law.windup_high
        return np.where(self._cause == Cause.REMOTE, stopped, False)

    @property
    def pid_at_own_limit(self) -> Flags:
        return self._at_pid_limit_for >= _SECONDS_AT_PID_LIMIT

    def report(self, heartbeats: Heartbeats) -> tuple[Indices, Indices]:
        """Each loop's cause and the tag behind it. A refusal stands until a write succeeds."""
        beat_refused = np.where(heartbeats.refused[self.heartbeat], self.heartbeat_tags, ABSENT)
        refused_tag = np.where(self._refused_tag != ABSENT, self._refused_tag, beat_refused)
        refused = (refused_tag != ABSENT) & (self._cause >= Cause.WRITE_REFUSED)
        cause = np.where(refused, Cause.WRITE_REFUSED, self._cause)
        return cause, np.where(refused, refused_tag, self.culprit * (cause == Cause.BAD_TAG))

    def interrupt(self) -> None:
        self._cause[:] = Cause.NO_LINK
        self.vouched_for[:] = False

    def check_tags(self, numbers: Floats) -> None:
        """Set `culprit` to a tag that stops each loop, if there is one."""
        self._remote = self._remotes.evaluate(numbers)
        suspects = [(tags, np.isnan(numbers[tags])) for tags in self._needed]
        if not self._shadow:
            output = self._written[0]
            bias_unknown = self.law.bias & (self._remote == 1) & np.isnan(numbers[output])
            suspects += [(self._remotes.tags, np.isnan(self._remote)), (output, bias_unknown)]
            written = (*self._written, self.heartbeat_tags)
            suspects += [(tags, self._image.largest[tags] == 0) for tags in written]
        self.culprit = np.zeros_like(self.culprit)
        for tags, faulty in reversed(suspects):
            np.copyto(self.culprit, tags, where=faulty & (tags != ABSENT))

    def step(
        self, numbers: Floats, heartbeats: Heartbeats, linked: bool, now: float, dt: float
    ) -> Writes:
        """With a `dt` of 0, as while a clock is frozen, only loops that change state write."""
        was_running, old_cause = self.running, self._cause
        self._cause = first_cause(
            {
                Cause.NO_LINK: not linked,
                Cause.BAD_TAG: self.culprit != ABSENT,
                Cause.SHADOW: self._shadow,
                Cause.OTHER_WRITER: heartbeats.contested[self.heartbeat],
                Cause.LISTENING: ~heartbeats.owned[self.heartbeat],
                Cause.WRITE_REFUSED: now < self._retry_at,
                Cause.LOCAL: self._remote == 0,
                Cause.REMOTE: True,
            },
            len(self.names),
        )
        running = self.running
        self.law.step(numbers, running, running & ~was_running, dt)
        self._keep_totals(dt)

        may_write = self._cause >= Cause.LOCAL
        self.vouched_for &= may_write
        self.wrote = may_write if dt else may_write & (self._cause != old_cause)
        # Loop by loop, so that a batch cut into calls seldom parts an output from its anti-windup.
        chosen = ((self._written != ABSENT) & self.wrote).T
        self._writers = np.nonzero(chosen)[0]
        values = np.stack([getattr(self.law, role) for role in _WRITTEN_ROLES], axis=1)
        return Writes(self._written.T[chosen], values[chosen])

    def confirm(self, writes: Writes, accepted: Flags, now: float) -> None:
        """Take the server's answer to what `step` returned."""
        self.vouched_for |= self.wrote
        self._refused_tag[self.wrote] = ABSENT
        if not accepted.all():
            loops = self._writers[~accepted]
            self._refused_tag[loops[::-1]] = writes.tags[~accepted][::-1]
            self.pause(loops, now)

    def pause(self, loops: Indices, now: float) -> None:
        """After a refused write. A loop is named once for each of its writes that was refused."""
        np.add.at(self.write_errors, loops, 1)
        self._cause[loops] = Cause.WRITE_REFUSED
        self.vouched_for[loops] = False
        self._retry_at[loops] = now + max(_LEAST_PAUSE, _PAUSE_SCANS * self.scan)

    def adopt(self, old: Self) -> None:
        """A loop with the same wiring and tags goes on. Any other engages afresh."""
        mine, theirs = matches(self._keys(), old._keys())
        totals = ("write_errors", "iae", "seconds", "_at_pid_limit_for")
        for name in ("_cause", "culprit", "_refused_tag", "vouched_for", "_retry_at", *totals):
            getattr(self, name)[mine] = getattr(old, name)[theirs]
        changed = np.zeros(len(self.names), dtype=bool)
        changed[mine] = [
            self.configs[i] != old.configs[j] for i, j in zip(mine, theirs, strict=True)
        ]
        self.law.adopt(old.law, mine, theirs, changed)

    def _keys(self) -> list[Hashable]:
        return [(name, v.wiring, v.tags) for name, v in zip(self.names, self.configs, strict=True)]

    def _keep_totals(self, dt: float) -> None:
        law, active = self.law, self._cause == Cause.REMOTE
        error = np.abs(law.setpoint - law.pv)
        known = ~np.isnan(error)
        on = active & (np.bincount(law.terms.loop, law.terms.live, len(active)) > 0)
        column = np.stack([known & ~on, known & on], axis=1)
        np.add(self.iae, dt * error[:, None], out=self.iae, where=column)
        np.add(self.seconds, dt, out=self.seconds, where=column)

        # The DCS's PID is taken to have the valve's range, unless we write its limits.
        near = (law.high - law.low) / 1000
        stuck_low = (np.abs(law.pid_output - law.low) < near) & (law.output > law.low + near)
        stuck_high = (np.abs(law.pid_output - law.high) < near) & (law.output < law.high - near)
        stuck = active & self._has_dcs_pid & ~self._told_limits & (stuck_low | stuck_high)
        self._at_pid_limit_for = np.where(stuck, self._at_pid_limit_for + dt, 0)
