"""A real Dask scheduler and two worker processes on loopback."""

import json
import socket
import subprocess
import sys
import time

import pandas as pd
import pytest
from distributed import Client
from threadpoolctl import threadpool_limits

import wearline as wl
from fleet_samples import assert_same, cracks, hot_spots, wastage
from helpers import linear_model
from wearline.api.fleets import chunks

pytestmark = pytest.mark.filterwarnings("ignore::wearline.WearlineWarning")
QUIET = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    file, processes = tmp_path / "scheduler.json", []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *QUIET, "--scheduler-file", file]
        processes.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny")
        for _ in range(1200):
            if file.exists() and file.read_text().endswith("}"):
                break
            time.sleep(0.1)
        with Client(json.loads(file.read_text())["address"], set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_workers_give_the_local_tables_even_if_one_is_killed(
    cluster, command, tmp_path, monkeypatch
):
    client, workers = cluster
    monkeypatch.setattr(chunks, "_LEAST", 2)
    monkeypatch.setattr(chunks, "_CHUNKS", 12)
    model, found = hot_spots(), cracks(24)
    model.save("model.toml")
    found.to_csv("found.csv", index=False)
    run = "run", "model.toml", "--inspections", "found.csv", "--no-report", "--out"
    assert command(*run, "local")[0] == 0
    assert command(*run, "spread", "--scheduler", client.scheduler.address)[0] == 0

    user_model = linear_model(observations={"depth": wl.Gauge(0.1)}, grid={"depth": 50, "rate": 9})
    depths = pd.DataFrame({"asset": range(4), "time": 5, "depth": [2.8, 3, 3.1, 3.2]})
    assert_same(user_model.assess(depths, scheduler=client), user_model.assess(depths))

    changes = {"time.end": 6, "sampling.count": 89, "sampling.cache": False}
    chloride = wl.example("chloride")[0].with_settings(changes)
    assert_same(chloride.assess(scheduler=client), chloride.assess())

    def kill(done, total):
        if done == 4:
            workers[0].kill()

    model.run("found.csv", "killed", report=False, scheduler=client, progress=kill)
    assert len(client.nthreads()) == 1
    for file in (tmp_path / "local").glob("*.csv"):
        for other in ("spread", "killed"):
            assert file.read_bytes() == (tmp_path / other / file.name).read_bytes(), file.name


def test_the_threads_of_blas_change_no_digit(cluster, tmp_path, monkeypatch):
    # It takes more than one only for large products, and so for large chunks.
    monkeypatch.setattr(chunks, "_LEAST", 300)
    model, found = wl.example("plate")[0], wastage(301)
    ways = {"two": {"threads": 2}, "one": {"threads": 1}, "spread": {"scheduler": cluster[0]}}
    with threadpool_limits(2, "blas"):
        for name, options in ways.items():
            model.run(found, tmp_path / name, report=False, **options)
    tables = {name: (tmp_path / name / "reliability.csv").read_bytes() for name in ways}
    assert [name for name in ways if tables[name] != tables["two"]] == []


def test_a_scheduler_that_does_not_answer_is_named(command):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        status, _, error = command("run", "--example", "fatigue", "--scheduler", address)
    assert status == 2
    assert f"no scheduler answers at {address}" in error
