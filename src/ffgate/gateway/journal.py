"""Tells the log of each change in a loop or a term, and counts the faults among them."""

import logging
from collections import Counter
from weakref import WeakKeyDictionary

import numpy as np

from ffgate.blocks.bank import Indices
from ffgate.gateway.control import Control
from ffgate.gateway.control.loops import LoopBank
from ffgate.gateway.control.states import TRANSITIONS, Cause, Hold
from ffgate.gateway.explain import why_held, why_state
from ffgate.gateway.quiet_log import QuietLog

log = logging.getLogger(__name__)

_FAULTS = (Cause.NO_LINK, Cause.BAD_TAG, Cause.WRITE_REFUSED)


class Journal:
    def __init__(self) -> None:
        self._log = QuietLog(log)
        self._known: WeakKeyDictionary[LoopBank, dict[str, Indices]] = WeakKeyDictionary()
        self.stops: Counter[tuple[str, str]] = Counter()  # by loop and cause
        self.holds: Counter[tuple[str, str, str]] = Counter()  # by loop, term and cause

    def start(self, control: Control) -> None:
        """Take the state as it is for known: the log is for what changes."""
        for bank in control.banks.values():
            self._known[bank] = self._observe(control, bank)

    def update(self, control: Control, scans: list[float]) -> None:
        for bank in (control.banks[scan] for scan in scans):
            before, now = self._known[bank], self._observe(control, bank)
            self._known[bank] = now
            tellers = {"state": self._state, "term": self._term, "pid": self._pid}
            for topic, tell in tellers.items():
                for index in np.flatnonzero((now[topic] != before[topic]).any(axis=0)):
                    tell(control, bank, int(index), before[topic][:, index], now[topic][:, index])
        self._log.flush()

    def _observe(self, control: Control, bank: LoopBank) -> dict[str, Indices]:
        """For each topic, a column for each loop or term. A line is due when a column changes."""
        cause, tag = bank.report(control.heartbeats)
        image, terms = control.image, bank.law.terms
        detail = np.where(cause == Cause.BAD_TAG, image.status[tag], image.write_status[tag])
        # -1 while the loop is not running: its own line has said so.
        hold = np.where(bank.running[terms.loop], terms.hold, -1)
        return {
            "state": np.stack([cause, tag, detail]),
            "term": hold[None],
            "pid": bank.pid_at_own_limit[None].astype(np.intp),
        }

    def _state(
        self, control: Control, bank: LoopBank, index: int, was: Indices, now: Indices
    ) -> None:
        name, cause = bank.names[index], Cause(now[0])
        if cause in _FAULTS and was[0] != cause:
            self.stops[name, cause.name.lower()] += 1
        why = why_state(bank, index, cause, int(now[1]), control.image)
        level = logging.WARNING if cause in _FAULTS else logging.INFO
        self._log.say(name, level, f"{name}: {TRANSITIONS[cause].name.lower()}: {why}")
        limits, output = bank.configs[index].limits, bank.law.output[index]
        if cause == Cause.REMOTE and not limits.low <= output <= limits.high:
            line = f"{name}: engaged at {output:g}, outside its limits; it may only move inwards"
            self._log.say((name, "limits"), logging.WARNING, line)

    def _term(
        self, control: Control, bank: LoopBank, index: int, was: Indices, now: Indices
    ) -> None:
        terms = bank.law.terms
        key = loop, term = terms.names[index]
        if now[0] > Hold.NONE:
            self.holds[loop, term, Hold(now[0]).name.lower()] += 1
            level = logging.INFO if now[0] >= Hold.DISABLED else logging.WARNING
            why = why_held(terms, index, control.image)
            self._log.say(("term", key), level, f"{loop}: term {term} holds: {why}")
        elif now[0] == Hold.NONE and self._log.has_said(("term", key)):
            self._log.say(("term", key), logging.INFO, f"{loop}: term {term} resumes")

    def _pid(self, _: Control, bank: LoopBank, index: int, was: Indices, now: Indices) -> None:
        name = bank.names[index]
        if now[0]:
            line = (
                f"{name}: the PID sits at its own limit while the valve has room, which leaves an "
                "offset; widen the PID's output range, or give the tags pid_low and pid_high"
            )
            self._log.say((name, "pid"), logging.WARNING, line)
        else:
            self._log.say((name, "pid"), logging.INFO, f"{name}: the PID has left its own limit")
