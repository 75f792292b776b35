"""How time and memory grow with a recording: eight channels through `undrift sim emg-servo`.

    python benchmarks/recordings.py [--minutes 30] [--rate 2000] [--formats bdf csv]

Each format runs at a tenth of the length and at the whole. The exit status is 1 if the time grows
over twelvefold, memory passes 1 GB or the report 10 MB.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from multiprocessing import get_context
from pathlib import Path

CHANNELS = 8


def write_recording(path: Path, seconds: int, rate: int) -> None:
    """Noise of 100 µV on offsets of up to 40 mV that wander by 2 mV."""
    import edfio
    import numpy as np

    t = np.arange(seconds * rate) / rate
    noise = np.random.default_rng(0).normal
    channels = [
        10_000 * (index - 3.5) + 2000 * np.sin(t / 100 + index) + noise(0, 100, len(t))
        for index in range(CHANNELS)
    ]
    if path.suffix == ".csv":
        heading = ",".join(["time (s)", *(f"ch{index} (uV)" for index in range(CHANNELS))])
        table = np.column_stack([t, *channels])
        np.savetxt(path, table, ["%.6f", *["%.1f"] * CHANNELS], ",", header=heading, comments="")
    else:
        signals = [
            edfio.BdfSignal(values, rate, label=f"ch{index}", physical_dimension="uV")
            for index, values in enumerate(channels)
        ]
        edfio.Bdf(signals).write(path)


def measure(folder: Path, suffix: str, seconds: int, rate: int) -> tuple[float, float, float]:
    """Processor seconds, peak resident megabytes and the report's megabytes."""
    path = folder / f"recording.{suffix}"
    # In a process of its own, since a child's peak memory starts from its parent's.
    with get_context("spawn").Pool(1) as pool:
        pool.apply(write_recording, (path, seconds, rate))
    command = ["-m", "undrift.cli.main", "sim", "emg-servo", "--input", path, "--out", folder]
    with subprocess.Popen([sys.executable, *command], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"undrift sim failed on {path.name}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    report = (folder / "report.html").stat().st_size
    return usage.ru_utime + usage.ru_stime, peak / 1e6, report / 1e6


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=int, default=30)
    parser.add_argument("--rate", type=int, default=2000)
    parser.add_argument("--formats", nargs="+", choices=("bdf", "csv"), default=["bdf", "csv"])
    arguments = parser.parse_args()
    within_bounds = True
    with tempfile.TemporaryDirectory() as name:
        measure(Path(name), "bdf", 1, arguments.rate)  # Fills the caches.
        for suffix in arguments.formats:
            short, long = (
                measure(Path(name), suffix, seconds * arguments.minutes, arguments.rate)
                for seconds in (6, 60)
            )
            print(
                f"{suffix}: 10 × the length takes {long[0] / short[0]:.1f} × the time "
                f"({short[0]:.0f} s, {long[0]:.0f} s) and {long[1] / short[1]:.1f} × the memory "
                f"({short[1]:.0f} MB, {long[1]:.0f} MB); the report has {long[2]:.1f} MB",
                flush=True,
            )
            within_bounds &= long[0] < 12 * short[0] and long[1] < 1000 and long[2] < 10
    return 0 if within_bounds else 1


if __name__ == "__main__":
    sys.exit(main())
