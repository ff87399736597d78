"""Reading inspection tables: time and memory against the number of rows, beside pandas.

The tables are generated. Each is read in a process of its own. pandas only splits the cells, where
Wearline also reads dates and units and checks every row against the model.
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import wearline as wl
from common import duration, measured, peak_megabytes, timed


def write(path, rows):
    random = np.random.default_rng(1)
    dates = pd.Timestamp("2001-01-01") + pd.to_timedelta(random.integers(0, 9000, rows), "D")
    table = pd.DataFrame(
        {
            "asset": [f"plate-{row // 5}" for row in range(rows)],
            "date": dates.strftime("%d/%m/%Y"),
            "quantity": "wastage",
            "value (in)": random.gamma(2, 0.02, rows).round(6),
        }
    )
    if path.suffix == ".xlsx":
        table.to_excel(path, index=False)
    elif path.suffix == ".parquet":
        table.to_parquet(path)
    else:
        table.to_csv(path, index=False)


def read(path):
    study = wl.example("plate")[0].with_settings({"time.start": 2000})._study()
    findings, seconds = timed(study.read, path)
    megabytes = peak_megabytes()
    peers = {".csv": pd.read_csv, ".parquet": pd.read_parquet}
    table, peer = timed(
        peers.get(path.suffix, lambda workbook: pd.read_excel(workbook, engine="calamine")), path
    )
    assert np.allclose(findings.table["low"], 25.4 * table["value (in)"], atol=0)
    return seconds, f"pandas: {duration(peer)}", megabytes


def main():
    with tempfile.TemporaryDirectory() as folder:
        for suffix in (".csv", ".parquet", ".xlsx"):
            for rows in (100_000, 1_000_000):
                path = Path(folder) / f"found{suffix}"
                with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as process:
                    process.submit(write, path, rows).result()
                    measured(f"{rows:,} rows of {suffix}", *process.submit(read, path).result())


if __name__ == "__main__":
    main()
