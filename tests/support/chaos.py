"""Two gateways' control and the stand-in DCS, in memory, through any order of mishaps.

After every scan: what was written is finite and within its limits, and the valve has moved no more
than the PID and the measured disturbance can account for.
"""

import copy
import math
from collections import deque
from functools import cache

from ffgate.plantsim import Options
from ffgate.plantsim.models import build_unit
from tests.support.closed_loop import BAD, UNCERTAIN, Bench
from tests.support.in_memory import InMemory
from tests.support.rig import as_config, node, shipped

SCAN, LOW, HIGH = 0.5, 5, 95
WIRINGS = (
    ("actuator", "reset_feedback"),
    ("actuator", "limits"),
    ("actuator", "flags"),
    ("bias", None),
    ("controller", None),
)
TAGS = ("TT100.PV", "TIC101.OP", "TV101.OUT", "TV101.MODE", "TIC101.AUTO", "TIC101.PV")
SPOILS = (BAD, UNCERTAIN, math.nan, math.inf, -1e38, "text")
WRITTEN = ("TV101.REMOTE_IN", "TIC101.FF", "TIC101.ERF", "TIC101.OP_HIGH", "TIC101.BEAT")
TERMS = (
    {"gain": -1},
    {"gain": 2, "delay": "1.3s", "lead": "0.6s", "lag": "0.2s"},
    {"gain": -0.5, "filter": "0.2s", "deadband": 0.5},
    {"gain": 3, "kind": "rate", "filter": "0.2s"},
    {"kind": "ratio", "delay": "1s"},
)
# Scans after a disturbance step within which the slowest of those terms has all but settled.
SETTLING = 12


@cache
def config(wiring, route, term, trim):
    data = shipped("reactor")
    loop = data["loops"]["TIC101"]
    tags = loop["tags"]
    loop |= {"wiring": wiring, "limits": {"low": LOW, "high": HIGH, "trim": trim}}
    term = copy.copy(TERMS[0 if wiring == "bias" and "gain" not in TERMS[term] else term])
    loop["feedforward"] = {"d": term | {"input": node("TT100.PV"), "range": [1, 130]}}
    if route != "reset_feedback":
        del tags["reset_feedback"]
    if route == "limits":
        tags |= {"pid_low": node("TIC101.OP_LOW"), "pid_high": node("TIC101.OP_HIGH")}
    if route == "flags":
        tags |= {"windup_low": node("TIC101.WINDUP_LOW"), "windup_high": node("TIC101.WINDUP_HIGH")}
    if wiring == "bias":
        tags["output"], loop["limits"] = node("TIC101.FF"), {"low": -40, "high": 40, "trim": trim}
    if wiring == "controller":
        loop["pid"] = {"gain": 0.3, "reset": "30s"}
    return as_config(data)


class Chaos:
    """Each public method but `run` is an event. They take whole numbers, and wrap them."""

    def __init__(self, variant):
        self.wiring, self.route = WIRINGS[variant % len(WIRINGS)]
        options = Options(wiring=self.wiring, anti_windup=self.route, watchdog=4)
        self.plant = InMemory(build_unit("reactor", options))
        self.values = self.plant.values
        self.values["TIC101.GAIN"] = 0.3
        self.config = config(self.wiring, self.route, 0, 30)
        self.gateways, self.restarts = [], 0
        self.gateways = [self._new_gateway(), self._new_gateway()]
        self.spoilt, self.frozen_for = {}, [0, 0]
        self.settling = self.scans = self.scans_remote = self.scans_checked = 0
        self._error = 0.0
        self._feedback_moves = deque([0.0] * 3, maxlen=3)

    def disturb(self, n):
        self.values["TT100.SET"] = 40 + n % 40
        self.settling = SETTLING

    def disturb_unseen(self, n):
        """It changes while its tag is Bad: no cause for a move, then or later."""
        before, self.spoilt = self.spoilt, self.spoilt | {"TT100.PV": BAD}
        self.run(0)
        self.values["TT100.SET"] = 40 + n % 40
        self.run(0)
        self.spoilt = before

    def move_setpoint(self, n):
        self.values["TIC101.SP"] = 60 + n % 40

    def switch_mode(self, n):
        tag = ("TIC101.AUTO", "TV101.ALLOW")[n % 2]
        self.values[tag] = not self.values[tag]

    def spoil(self, n):
        self.spoilt[TAGS[n % len(TAGS)]] = SPOILS[n // len(TAGS) % len(SPOILS)]

    def refuse(self, n):
        for gateway in self.gateways:
            gateway.refused = {WRITTEN[n % len(WRITTEN)]}

    def cut_link(self, n):
        self.gateways[n % 2].linked = False

    def freeze(self, n):
        self.frozen_for[n % 2] = 2 + n % 20

    def restart(self, n):
        self.gateways[n % 2] = self._new_gateway()

    def retune(self, n):
        self.config = config(self.wiring, self.route, n % len(TERMS), (3, 30)[n // 5 % 2])
        for gateway in self.gateways:
            gateway.retune(self.config)

    def mend(self, _):
        self.spoilt = {}
        self.values["TIC101.AUTO"] = self.values["TV101.ALLOW"] = True
        for gateway in self.gateways:
            gateway.refused, gateway.linked = set(), True

    def run(self, n):
        for _ in range(1 + n % 16):
            self._scan()

    def recover(self):
        self.mend(0)
        for _ in range(4):
            self.run(15)
        assert self.values["TV101.REMOTE"], "control did not return"

    def _new_gateway(self):
        self.restarts += 1
        return Bench(self.config, self.values, seed=self.restarts)

    def _scan(self):
        values = self.values
        valve, before = values["TV101.OUT"], self._error
        self.plant.unit.step(values, SCAN)
        error = self._error = values["TIC101.SP"] - values["TIC101.PV"]
        # What feedback may do in a scan: the PI's proportional and integral moves.
        feedback = 0.3 * (abs(error - before) + max(abs(error), abs(before)) / 40)
        # A ratio scales the PID's moves with it, and they may arrive after a retune has removed it.
        is_ratio = self.config.loops["TIC101"].feedforward["d"].kind == "ratio"
        self._feedback_moves.append(feedback * (10 if is_ratio else 1))
        allowed = max(self._feedback_moves) + 0.1
        if not self.settling:
            self.scans_checked += 1
            move = abs(values["TV101.OUT"] - valve)
            assert move <= allowed, f"the valve moved {move:.2f}, with cause for {allowed:.2f}"
        self.settling = max(self.settling - 1, 0)
        self.scans += 1
        self.scans_remote += values["TV101.REMOTE"]
        for index in (0, 1):
            self._scan_gateway(index)

    def _scan_gateway(self, index):
        gateway = self.gateways[index]
        if self.frozen_for[index]:
            self.frozen_for[index] -= 1
            gateway.control.interrupt()
            return
        statuses = {tag: how for tag, how in self.spoilt.items() if how in (BAD, UNCERTAIN)}
        gateway.statuses = statuses
        seen = self.values | {tag: how for tag, how in self.spoilt.items() if tag not in statuses}
        valve = self.values["TV101.OUT"]
        written = gateway.scan(seen)
        assert all(map(math.isfinite, written.values()))
        assert min(LOW, valve) <= written.get("TV101.REMOTE_IN", 50) <= max(HIGH, valve)
        assert -40 <= written.get("TIC101.FF", 0) <= 40
        assert written.get("TIC101.OP_LOW", 0) <= written.get("TIC101.OP_HIGH", math.inf)


EVENTS = (
    *("disturb", "disturb_unseen", "move_setpoint", "switch_mode", "spoil", "refuse"),
    *("cut_link", "freeze", "restart", "retune", "mend", "mend", "mend", "mend"),
)
