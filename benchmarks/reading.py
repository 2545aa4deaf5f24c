"""`read_table` beside pandas, and the command's start: ``python -m benchmarks.reading [--rows N]``."""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.markdown import markdown

# Each reading has a process of its own, whose peak memory counts from the end of its imports.
_READ = """
import re, sys, time, pandas
from pyomo_wdro import read_table
def peak(): return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
before, start = peak(), time.perf_counter()
table = {reader}(sys.argv[1])
print(time.perf_counter() - start, peak() - before, table.memory_usage(deep=True).sum())
"""


def tables(rows: int) -> dict[str, Callable[[], pd.DataFrame]]:
    rng = np.random.default_rng(0)

    def mixed() -> pd.DataFrame:
        columns = {f"price{k}": rng.normal(50, 20, rows).round(2) for k in range(8)}
        columns |= {f"count{k}": rng.integers(0, 5000, rows) for k in range(6)}
        return pd.DataFrame(columns | {f"label{k}": rng.choice(["east", "north", "west"], rows) for k in range(6)})

    def stamped() -> pd.DataFrame:
        times = pd.date_range("2020-01-01", periods=rows, freq="min")
        return mixed().iloc[:, 2:].assign(id=[f"A{k:07}" for k in range(rows)], time=times)

    return {
        "Digits": lambda: pd.DataFrame(rng.integers(0, 10, (rows, 20))).add_prefix("x"),
        "Numbers at full precision": lambda: pd.DataFrame(rng.normal(size=(rows, 20))).add_prefix("x"),
        "Prices, counts and labels": mixed,
        "The same with an ID and a time": stamped,
    }


def _python(*arguments: str) -> tuple[float, str]:
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)
    return time.perf_counter() - start, done.stdout


def _read(reader: str, path: Path) -> list[float]:
    """Seconds, peak bytes and the frame's bytes."""
    return list(map(float, _python("-c", _READ.format(reader=reader), str(path))[1].split()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, make in tables(parser.parse_args().rows).items():
            make().to_csv(path := Path(folder, "table.csv"), index=False)
            (ours, memory, frame), (theirs, _, _) = (
                min(_read(reader, path) for _ in range(3)) for reader in ("read_table", "pandas.read_csv")
            )
            times = {"read_table": ours, "read_csv": theirs, "ratio": ours / theirs}
            rows.append({"table": name, **times, "memory over the frame's": memory / frame})
    print(markdown("Seconds to read 20 columns", pd.DataFrame(rows)))
    for arguments in (("-m", "pyomo_wdro", "--help"), ("-c", "import pyomo.environ")):
        print(f"python {' '.join(arguments)}: {min(_python(*arguments)[0] for _ in range(5)):.2f} s")


if __name__ == "__main__":
    main()
