"""The Prometheus metrics. They are read from the scan's arrays at each scrape, not pushed."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, get_args

import numpy as np
from prometheus_client import Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from ffgate.gateway.control import Control
from ffgate.gateway.control.loops import LoopBank
from ffgate.gateway.control.states import STATE_OF, Cause, Hold, State
from ffgate.gateway.opcua.faults import LinkCause
from ffgate.gateway.opcua.link import Link
from ffgate.gateway.scan import Scanner

_PROCESS = ProcessCollector(registry=None)
_BY_LOOP = {
    "loop_pv": "The process value.",
    "loop_setpoint": "The setpoint.",
    "loop_pid_output": "The PID's output, before the trim.",
    "loop_trim": "The feedforward trim; 0 unless the loop is active or in shadow.",
    "loop_output": "The output, while the loop computes one.",
    "loop_readback": "What the DCS sends to the valve.",
    "loop_limited": "1 while a limit, here or downstream, holds the output back.",
    "loop_pid_at_limit": "1 while the PID sits at its own limit although the valve has room.",
    "loop_iae_total": "The integral of the absolute control error, in PV units times seconds.",
    "write_errors_total": "Writes that were refused.",
}

Rows = Iterable[tuple[Sequence[str], float]]


def _family(name: str, description: str, labels: Sequence[str], rows: Rows) -> Metric:
    """A value that is not known has no sample."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"ffgate_{name}", description, labels=labels)
    for values, number in rows:
        if not math.isnan(number):
            family.add_metric(values, number)
    return family


def _columns(control: Control, bank: LoopBank) -> Mapping[str, Any]:
    law, terms = bank.law, bank.law.terms
    cause, _ = bank.report(control.heartbeats)
    state = STATE_OF[cause]
    return {
        "cause": cause,
        "state": state,
        "loop_pv": law.pv,
        "loop_setpoint": law.setpoint,
        "loop_pid_output": law.pid_output,
        "loop_trim": np.where(state >= State.ACTIVE, law.trim, 0),
        "loop_output": np.where(state >= State.TRACKING, law.output, np.nan),
        "loop_readback": law.readback,
        "loop_limited": bank.limited,
        "loop_pid_at_limit": bank.pid_at_own_limit,
        "loop_iae_total": bank.iae.sum(axis=1),
        "write_errors_total": bank.write_errors,
        "iae": bank.iae,
        "seconds": bank.seconds,
        "hold": terms.hold,
        "share": np.where(terms.multiplies, np.exp(terms.share * terms.multiplies), terms.share),
    }


class Snapshot:
    """A copy of the gateway's state, which another thread may collect."""

    def __init__(self, scanner: Scanner, link: Link) -> None:
        banks = list(scanner.control.banks.values())
        self._loops = [name for bank in banks for name in bank.names]
        self._terms = [names for bank in banks for names in bank.law.terms.names]
        parts = [_columns(scanner.control, bank) for bank in banks]
        self._columns = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        self._stops, self._holds = dict(scanner.journal.stops), dict(scanner.journal.holds)
        self._gateway = [*_gateway_metrics(scanner, link), *scanner.duration.collect()]

    def collect(self) -> Iterator[Metric]:
        yield from self._gateway
        yield from self._loop_metrics()
        yield from self._term_metrics()
        yield from _PROCESS.collect()

    def _by_loop(self, key: str) -> Iterator[tuple[str, Any]]:
        return zip(self._loops, self._columns[key].tolist(), strict=True)

    def _loop_metrics(self) -> Iterator[Metric]:
        states = [(state, state.name.lower()) for state in State]
        yield _family(
            "loop_state",
            "1 for the state that the loop is in.",
            ("loop", "state"),
            (((loop, n), now == s) for loop, now in self._by_loop("state") for s, n in states),
        )
        yield _family(
            "loop_cause",
            "1 for the cause of the loop's present state.",
            ("loop", "cause"),
            (((loop, Cause(cause).name.lower()), 1) for loop, cause in self._by_loop("cause")),
        )
        description = "Times that a fault stopped the loop."
        yield _family("loop_stops_total", description, ("loop", "cause"), self._stops.items())
        for name, description in _BY_LOOP.items():
            rows = (((loop,), value) for loop, value in self._by_loop(name))
            yield _family(name, description, ("loop",), rows)
        for key, name, description in (
            ("iae", "loop_feedforward_iae_total", "The IAE, with feedforward on and off."),
            ("seconds", "loop_feedforward_seconds_total", "The time over which it was counted."),
        ):
            split = (
                ((loop, label), value)
                for loop, pair in self._by_loop(key)
                for label, value in zip(("off", "on"), pair, strict=True)
            )
            yield _family(name, description, ("loop", "feedforward"), split)

    def _term_metrics(self) -> Iterator[Metric]:
        labels = ("loop", "term")
        holds = list(zip(self._terms, self._columns["hold"].tolist(), strict=True))
        yield _family(
            "term_held",
            "1 while the term's share is frozen, or would be if its loop were active.",
            labels,
            ((names, hold != Hold.NONE) for names, hold in holds),
        )
        yield _family(
            "term_share",
            "What the term adds to the trim, or for a ratio the factor that it scales by.",
            labels,
            zip(self._terms, self._columns["share"].tolist(), strict=True),
        )
        description = "Times that the term began to hold."
        yield _family("term_holds_total", description, (*labels, "cause"), self._holds.items())


def _gateway_metrics(scanner: Scanner, link: Link) -> Iterator[Metric]:
    for name, description, value in (
        ("connected", "1 while there is a session with a server.", link.connected),
        ("reconnects_total", "Sessions opened after the first.", max(link.connections - 1, 0)),
        ("stalls_total", "Gaps in the data that made every loop engage afresh.", link.stalls),
        ("scan_overruns_total", "Scans that were skipped for lack of time.", scanner.overruns),
    ):
        yield _family(name, description, (), [((), value)])
    yield _family(
        "certificate_expiry_timestamp_seconds",
        "When the client's, the login's or the server's certificate ends.",
        ("certificate",),
        [((owner,), end) for owner, end in link.certificate_expiries.items()],
    )
    faults = [((cause,), link.faults[cause]) for cause in get_args(LinkCause)]
    yield _family("link_faults_total", "Times that the link failed.", ("cause",), faults)
