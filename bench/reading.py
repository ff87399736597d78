"""Reading inspection tables: time and memory, beside pandas on the same file.

The tables are generated. Each is read in a new process, and so is each peer's, so that none gains
from memory that another has touched. pandas only splits the cells and converts numbers, where
Wearline also reads dates and units and checks every row against the model. The peers of a CSV file
are `read_csv` with its default engine, ``c``, and with ``pyarrow``; all sides may use every core.
A DataFrame or a Parquet file is compared with those too, on the same table as CSV.
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import wearline as wl
from common import duration, figure, measured, peak_megabytes, timed
from wearline.api.fleets.chunks import Fleet

MILLION = 1_000_000
ROUNDS = 3


def dated(rows, random):
    """Five rows for each plate, with dates and readings in inches."""
    dates = pd.Timestamp("2001-01-01") + pd.to_timedelta(random.integers(0, 9000, rows), "D")
    return {
        "asset": [f"plate-{row // 5}" for row in range(rows)],
        "date": dates.strftime("%d/%m/%Y"),
        "quantity": "wastage",
        "value (in)": random.gamma(2, 0.02, rows).round(6),
    }


def distinct(rows, random):
    """About three rows for each plate, in no order, and hardly a time or a reading twice."""
    return {
        "asset": [f"plate-{plate}" for plate in random.integers(0, 0.31 * rows, rows)],
        "time": random.uniform(1, 24, rows).round(6),
        "quantity": "wastage",
        "value": random.gamma(2, 0.5, rows).round(6),
    }


def searches(rows, random):
    return {
        "asset": [f"H{row // 3}" for row in range(rows)],
        "time": (np.resize([5, 10, 15], rows) + random.uniform(-1, 1, rows)).round(3),
        "quantity": "detection",
        "value": "no",
    }


def stresses(rows, random):
    return {
        "asset": [f"H{row}" for row in range(rows)],
        "stress_scale.mean": random.uniform(1.3, 2, rows).round(6),
    }


def write(path, columns, rows):
    table = pd.DataFrame(columns(rows, np.random.default_rng(1)))
    writers = {".xlsx": table.to_excel, ".parquet": table.to_parquet, ".csv": table.to_csv}
    writers[path.suffix](path, index=False)


def read_plates(path, as_frame=False):
    study = wl.example("plate")[0].with_settings({"time.start": 2000})._study()
    findings, seconds = timed(study.read, pd.read_parquet(path) if as_frame else path)
    megabytes = peak_megabytes()
    if path.suffix != ".xlsx":
        table = pd.read_csv(path.with_suffix(".csv"))
        readings = table["value"] if "value" in table else 25.4 * table["value (in)"]
        assert np.allclose(findings.table["low"], readings, atol=0)
    return seconds, megabytes


def read_fleet(found, assets):
    fleet, seconds = timed(Fleet.read, wl.example("fatigue")[0]._study(), found, assets, False)
    assert len(fleet.findings.table) == 3 * len(fleet.assets.values) == 3 * MILLION
    return seconds, peak_megabytes()


def read_by_pandas(paths, engine):
    read = pd.read_excel if engine == "calamine" else pd.read_csv
    return sum(timed(read, path, engine=engine)[1] for path in paths)


def alone(job, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(job, *arguments).result()


def report(name, ours, paths, engines=("c", "pyarrow"), rounds=ROUNDS):
    """The sides take turns, and their medians are compared."""
    runs = [
        (*alone(*ours), *(alone(read_by_pandas, paths, engine) for engine in engines))
        for _ in range(rounds)
    ]
    seconds, megabytes, *peers = np.median(runs, axis=0)
    notes = [
        f"{figure(seconds / peer)}× engine `{engine}` ({duration(peer)})"
        for engine, peer in zip(engines, peers, strict=True)
    ]
    measured(name, seconds, f"pandas: {', '.join(notes)}", megabytes)


def main():
    with tempfile.TemporaryDirectory() as folder:
        text, parquet, book = (Path(folder, f"found.{kind}") for kind in ("csv", "parquet", "xlsx"))
        for columns, kind in ((dated, "with dates and units"), (distinct, "that all differ")):
            for path in (text, parquet):
                alone(write, path, columns, MILLION)
            name = f"A million rows {kind}"
            report(f"{name}, CSV", (read_plates, text), [text])
            report(f"{name}, Parquet", (read_plates, parquet), [text])
            report(f"{name}, DataFrame", (read_plates, parquet, True), [text])
        alone(write, text, searches, 3 * MILLION)
        alone(write, assets := Path(folder, "assets.csv"), stresses, MILLION)
        name = "A million assets with their own stress and three findings each, CSV"
        report(name, (read_fleet, text, assets), [text, assets])
        alone(write, book, dated, 100_000)
        name = "100,000 rows with dates and units, xlsx"
        report(name, (read_plates, book), [book], ["calamine"], rounds=1)


if __name__ == "__main__":
    main()
