"""Faults over real OPC UA, one after another:  python -m bench.soak [FAULTS] [SEED]

The gateway runs in a process of its own, which reports its tasks and open files as it goes.
"""

import asyncio
import logging
import os
import random
import signal
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil

from ffgate.gateway import Gateway, load_config
from ffgate.plantsim import Options, Plant
from tests.support.live import BUMP, RECOVERY, beats, both_remote, live_config, started
from tests.support.rig import save

FAULTS = (
    *("cut", "down", "dropped-session", "publish-fault", "silent", "dead-subscription"),
    *("renumbered", "late-tags", "bad TT100.PV", "nan TIC101.OP", "text TV101.OUT"),
    *("missing TV101.REMOTE_IN", "refused TIC101.ERF", "refused TIC101.BEAT"),
)
LONGEST_FAULT = 1.2
REPORTS = 5
TIME_LIMIT = 3600


async def gateway_process(path):
    def report():
        print(f"tasks {len(asyncio.all_tasks())}", file=sys.stderr, flush=True)

    async with asyncio.timeout(TIME_LIMIT), Gateway(load_config(path)) as gateway:
        asyncio.get_running_loop().add_signal_handler(signal.SIGUSR1, report)
        await gateway.run_forever()


async def soak(folder, count=500, seed=0):
    chance, recoveries, largest_move = random.Random(seed), [], 0
    async with Plant("reactor", "tank", options=Options(watchdog=1)) as plant:
        config = save(live_config(plant.url), folder / "soak.yaml")
        async with started(
            config, command=[sys.executable, "-m", "bench.soak", "--gateway"]
        ) as gateway:
            await both_remote(plant)
            process = psutil.Process(gateway.process.pid)
            print("faults  memory MB  tasks  open files  sessions")
            for done in range(count + 1):
                if done % max(count // REPORTS, 1) == 0:
                    await plant.advance(12)  # past the timeout of any session that was left open
                    gateway.log = ""
                    gateway.signal(signal.SIGUSR1)
                    tasks = (await gateway.logs(r"tasks (\d+)"))[1]
                    memory, sessions = process.memory_info().rss / 1e6, len(plant._server.sessions)
                    print(
                        f"{done:6}  {memory:9.1f}  {tasks:>5}  {process.num_fds():10}  {sessions:8}"
                    )
                if done == count:
                    break
                async with plant.fault(*chance.choice(FAULTS).split()):
                    await plant.advance(chance.uniform(0.1, LONGEST_FAULT))
                mended = plant.time
                await beats(plant, 3, within=2 * RECOVERY)
                await both_remote(plant, within=2 * RECOVERY)
                recoveries.append(plant.time - mended)
                largest_move = max(largest_move, abs(plant.read("TV101.OUT") - 50))
    print(
        f"control returned in {np.median(recoveries):.1f} s at the median and "
        f"{max(recoveries):.1f} s at worst; the valve moved by {largest_move:g} % at most"
    )
    return max(recoveries) <= RECOVERY and largest_move < BUMP


if __name__ == "__main__":
    if sys.argv[1:2] == ["--gateway"]:
        asyncio.run(gateway_process(sys.argv[2]))
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # its server complains of each fault
    with tempfile.TemporaryDirectory() as name:
        work = asyncio.wait_for(soak(Path(name), *map(int, sys.argv[1:])), TIME_LIMIT)
        sys.exit(os.EX_OK if asyncio.run(work) else 1)
