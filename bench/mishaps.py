"""The stateful property test, for longer:  python -m bench.mishaps [EVENTS] [SEED]"""

import random
import sys
import time

from tests.support.chaos import EVENTS, Chaos

EVENTS_A_PLANT = 200


def main(events=100_000, seed=0):
    began, scans, remote, checked = time.monotonic(), 0, 0, 0
    for plant in range(events // EVENTS_A_PLANT):
        chance, chaos, history = random.Random(f"{seed} {plant}"), Chaos(plant), []
        try:
            for _ in range(EVENTS_A_PLANT):
                history.append((chance.choice(EVENTS), chance.randrange(1000), chance.randrange(6)))
                event, n, more_scans = history[-1]
                getattr(chaos, event)(n)
                chaos.run(more_scans)
            chaos.recover()
        except AssertionError as error:
            sys.exit(
                f"plant {plant} ({chaos.wiring}, {chaos.route}): {error}; after {history[-6:]}"
            )
        scans, remote = scans + chaos.scans, remote + chaos.scans_remote
        checked += chaos.scans_checked
    print(
        f"{events:,} events and {scans:,} scans in {time.monotonic() - began:.0f} s, with no "
        f"violation. The gateway had the valve in {remote / scans:.0%} of the scans, and "
        f"{checked / scans:.0%} were outside the settling time of a disturbance."
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
