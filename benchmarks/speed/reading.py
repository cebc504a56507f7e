"""Time read_table against pandas.read_csv on files of about 20 MB."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from aftsem import read_table


def cpu_seconds(read, path):
    start = time.process_time()
    read(path)
    return time.process_time() - start


def main():
    rng = np.random.default_rng(1)
    rows = 700_000
    tables = {
        "one column of integers": {"time": rng.integers(1, 1000, 5_000_000)},
        "one column of decimals": {"time": rng.integers(1, 10**6, 2_500_000) / 100},
        "mixed columns": {
            "id": np.arange(rows),
            "time": rng.exponential(100, rows).round(4),
            "status": rng.integers(0, 2, rows),
            "arm": rng.choice(["placebo", "drug, low"], rows),
        },
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, columns in tables.items():
            pd.DataFrame(columns).to_csv(path, index=False)
            ours, theirs = cpu_seconds(read_table, path), cpu_seconds(pd.read_csv, path)
            print(f"{name}: {ours:.2f} s, {ours / theirs:.1f} times pandas' time")


if __name__ == "__main__":
    main()
