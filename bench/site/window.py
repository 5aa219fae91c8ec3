"""Watching a gateway and its server for a while."""

import time
from dataclasses import dataclass

from bench.site.processes import wait_for

BUSY = 0.85


@dataclass
class Window:
    core: float  # the share of one that the gateway took
    server_core: float
    loop_scans: int  # heartbeats that reached the server
    seconds: float
    counts: dict  # how far each of the gateway's own counts rose
    latencies: list

    @property
    def microseconds(self):
        return 1e6 * self.core * self.seconds / self.loop_scans

    @property
    def prompt(self):
        return self.counts["prompt"] / max(self.counts["due"], 1)


def start_up(gateway, server, loops):
    """Seconds from the launch until there has been a heartbeat for each loop."""
    wait_for(lambda: gateway.check() or server.ask()["beats"] >= loops, "the first heartbeats")
    return time.monotonic() - gateway.started


def watch(gateway, server, seconds, meanwhile=lambda: None):
    def sample():
        return server.ask()["beats"], time.monotonic(), gateway.cpu(), server.cpu()

    counts = gateway.ask()
    before = sample()
    meanwhile()
    time.sleep(max(before[1] + seconds - time.monotonic(), 0))
    beats, seconds, cpu, server_cpu = (b - a for a, b in zip(before, sample(), strict=True))
    latencies = server.ask()["latencies"]
    counts = {name: count - counts[name] for name, count in gateway.ask().items()}
    return Window(cpu / seconds, server_cpu / seconds, beats, seconds, counts, latencies)
