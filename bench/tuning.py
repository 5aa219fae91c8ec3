"""Time and memory of `ffgate identify`, start-up and reading included:  python bench/tuning.py

Exits with 1 if a target is missed. Needs a Unix, for the memory figure.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

TRUTH = {"op": (1.8, 42, 11), "feed": (-0.9, 65, 27)}
TARGETS = {10_000: (5, 1000), 100_000: (60, 1000), 1_000_000: (60, 1000)}  # seconds, MB


def write_log(path: Path, rows: int) -> None:
    """A stepped valve, a wandering and noisy feed, and a PV with coloured noise, every second."""
    rng = np.random.default_rng(0)
    inputs = {
        "op": np.repeat(rng.uniform(-5, 5, rows // 250), 250),
        "feed": lfilter([0.3], [1, -0.997], rng.normal(size=rows)) + 0.05 * rng.normal(size=rows),
    }
    pv = 80 + lfilter([0.03], [1, -0.9], rng.normal(size=rows))
    for name, (gain, lag, delay) in TRUTH.items():
        pole = np.exp(-1 / lag)
        moves = inputs[name] - inputs[name][0]
        pv += lfilter([0] * (delay + 1) + [gain * (1 - pole)], [1, -pole], moves)
    stamps = np.datetime64("2026-01-05T00:00:00") + np.arange(rows)
    with path.open("w") as file:
        file.write("time,op,feed,pv\n")
        for row in zip(stamps, 50 + inputs["op"], 120 + inputs["feed"], pv, strict=True):
            file.write("{},{:.3f},{:.3f},{:.3f}\n".format(*row))


def identify(path: Path) -> tuple[float, float, int, str]:
    """Seconds, peak MB, the exit code and stdout."""
    options = ["--pv", "pv", "--mv", "op", "--dist", "feed", "--json"]
    command = [sys.executable, "-m", "ffgate", "identify", str(path), *options]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        output = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - began, megabytes, os.waitstatus_to_exitcode(status), output


def is_right(output: str) -> bool:
    paths = json.loads(output)["paths"]
    found = [[paths[name][key] for key in ("gain", "lag", "delay")] for name in TRUTH]
    return np.allclose(found, list(TRUTH.values()), rtol=0.02)


def main() -> int:
    met, times = [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        with path.open("wb") as file:
            file.truncate(2_000_000_000)
        seconds, _, code, _ = identify(path)
        met.append(code == 2 and seconds < 2)
        print(f"a 2 GB file      refused in {seconds:.1f} s")
        for rows, (most_seconds, most_megabytes) in TARGETS.items():
            write_log(path, rows)
            seconds, megabytes, code, output = identify(path)
            right = code == 0 and is_right(output)
            met.append(right and seconds < most_seconds and megabytes < most_megabytes)
            times.append(seconds)
            print(f"{rows:>9,} rows  {seconds:5.1f} s  {megabytes:4.0f} MB  models right: {right}")
    met.append(times[-1] < 15 * times[-2])
    print("all targets met" if all(met) else "a target was missed")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
