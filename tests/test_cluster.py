"""A real Dask scheduler and two worker processes on loopback, also behind a slow relay."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import pytest
from distributed import Client, get_worker
from threadpoolctl import threadpool_limits

import wearline as wl
from fleet_samples import assert_same, cracks, hot_spots, wastage
from helpers import linear_model
from wearline.api.fleets import chunks, streaming

pytestmark = pytest.mark.filterwarnings("ignore::wearline.WearlineWarning")
QUIET = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def processes(tmp_path_factory):
    """Yield a client, the workers, and the function that starts another."""
    folder, started = tmp_path_factory.mktemp("cluster"), []
    file = folder / "scheduler.json"

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *QUIET, "--scheduler-file", file]
        variables = {**os.environ, "OPENBLAS_NUM_THREADS": "2"}
        started.append(
            subprocess.Popen(command, cwd=folder, env=variables, stderr=subprocess.DEVNULL)
        )
        return started[-1]

    def add_worker(threads=1):
        return start("worker", "--nthreads", str(threads), "--no-nanny")

    try:
        start("scheduler", "--port", "0")
        workers = [add_worker(), add_worker()]
        for _ in range(1200):
            if file.exists() and file.read_text().endswith("}"):
                break
            time.sleep(0.1)
        with Client(json.loads(file.read_text())["address"], set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, workers, add_worker
    finally:
        for process in started:
            process.kill()
            process.wait()


@pytest.fixture
def client(processes):
    return processes[0]


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "_LEAST", 2)
    monkeypatch.setattr(chunks, "_CHUNKS", 12)


@pytest.mark.usefixtures("small_chunks")
def test_a_model_s_own_tables_come_back(client, tmp_path):
    model, found = wl.example("wall")
    model.run(found, tmp_path, scheduler=client, tables="parts", report=False)
    ours, theirs = model.assess(found), wl.Result.load(tmp_path)
    for name in ("ranking", "rates", "circuits"):
        pd.testing.assert_frame_equal(getattr(theirs, name), getattr(ours, name))


@contextmanager
def relay(client, pause=0.0):
    """Yield another address of the scheduler, the sizes of its answers, and what cuts the link.

    Each large answer is held up for `pause` seconds.
    """
    port, sizes, sockets = int(client.scheduler.address.rpartition(":")[2]), [], []

    def forward(source, target, is_answer):
        with suppress(OSError):
            while piece := source.recv(2**22):
                if is_answer:
                    sizes.append(len(piece))
                    time.sleep(pause * (len(piece) > 10_000))
                target.sendall(piece)
        with suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)

    def accept():
        with suppress(OSError):
            while True:
                near, far = server.accept()[0], socket.create_connection(("127.0.0.1", port))
                sockets.extend((near, far))
                for way in ((near, far, False), (far, near, True)):
                    threading.Thread(target=forward, args=way, daemon=True).start()

    def cut():
        for end in (server, *sockets):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=accept, daemon=True).start()
        try:
            yield f"tcp://127.0.0.1:{server.getsockname()[1]}", sizes, cut
        finally:
            cut()


def test_a_chunk_may_take_seconds_to_fetch(client):
    model, found = hot_spots(), cracks(3)
    with relay(client, pause=1.2) as (address, sizes, _):
        assert_same(model.assess(found, scheduler=address), model.assess(found))
    assert max(sizes) > 10_000


@pytest.mark.usefixtures("small_chunks")
def test_a_lost_link_ends_the_run_which_then_goes_on(client, tmp_path, monkeypatch):
    monkeypatch.setattr("wearline.api.fleets.cluster._CONNECTING", 1)
    model, found = hot_spots(), cracks(12)
    options = {"out": tmp_path, "report": False, "tables": "parts"}
    with relay(client) as (address, _, cut), pytest.raises(wl.ClusterError, match="lost"):
        model.run(found, **options, scheduler=address, progress=lambda *_: cut())
    assert model.run(found, **options, scheduler=client).resumed == 2
    assert_same(wl.Result.load(tmp_path), model.assess(found))


def test_the_rows_of_parts_do_not_pass_through_the_client(client, command):
    model, found = hot_spots(), cracks(200)
    model.save("model.toml")
    found.to_csv("found.csv", index=False)
    run, fetched = ("run", "model.toml", "--inspections", "found.csv", "--no-report"), {}
    for form in ("parquet", "parts"):
        with relay(client) as (address, sizes, _):
            assert command(*run, "--tables", form, "--scheduler", address)[0] == 0
        fetched[form] = sum(sizes)
    assert fetched["parts"] < fetched["parquet"] / 10
    assert_same(wl.Result.load("out"), model.assess(found))


@pytest.mark.skipif(sys.platform != "linux", reason="it needs a name for each process's own folder")
@pytest.mark.usefixtures("small_chunks")
def test_a_folder_that_workers_do_not_share_is_refused(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    told = []
    options = {"out": "/proc/self/cwd/out", "tables": "parts", "scheduler": client}
    with pytest.raises(wl.InputError, match=r"2 of 2 workers do not share the folder \S*/out: "):
        hot_spots().run(cracks(4), **options, progress=lambda *counts: told.append(counts))
    assert (told, list(Path("out").iterdir())) == ([], [])

    # As if the workers had joined after the trial.
    monkeypatch.setattr("wearline.api.fleets.cluster.Cluster.require_shared", lambda *_: None)
    with pytest.raises(wl.InputError, match="does not share that folder"):
        hot_spots().run(cracks(4), **options)


@pytest.mark.usefixtures("small_chunks")
def test_workers_give_the_local_tables(client, command, tmp_path):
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
    for file in (tmp_path / "local").glob("*.csv"):
        assert file.read_bytes() == (tmp_path / "spread" / file.name).read_bytes(), file.name


def test_the_threads_of_blas_change_no_digit(client, tmp_path, monkeypatch):
    # It takes more than one only for large products, and so for large chunks.
    monkeypatch.setattr(chunks, "_LEAST", 300)
    model, found = wl.example("plate")[0], wastage(301)
    ways = {"two": {"threads": 2}, "one": {"threads": 1}, "spread": {"scheduler": client}}
    with threadpool_limits(2, "blas"):
        for name, options in ways.items():
            model.run(found, tmp_path / name, report=False, **options)
    tables = {name: (tmp_path / name / "reliability.csv").read_bytes() for name in ways}
    assert [name for name in ways if tables[name] != tables["two"]] == []


@pytest.mark.usefixtures("small_chunks")
def test_a_worker_may_be_killed_and_a_late_one_gets_work(processes, tmp_path, monkeypatch):
    client, workers, add_worker = processes
    marks, threads = tmp_path / "marks", 6
    marks.mkdir()

    class Held(streaming._Encoder):
        """No chunk ends until the late worker has one on each thread, and the first is lost."""

        def __call__(self, parts):
            encoded = super().__call__(parts)
            with suppress(ValueError):
                (
                    marks / f"{get_worker().state.nthreads}-{os.getpid()}-{threading.get_ident()}"
                ).touch()
                deadline = time.monotonic() + 60
                while len([*marks.glob(f"{threads}-*")]) < threads:
                    assert time.monotonic() < deadline, "the late worker sits idle"
                    time.sleep(0.02)
            return encoded

    def swap_workers():
        while not [*marks.glob(f"1-{workers[0].pid}-*")] and not ended.wait(0.02):
            pass
        workers[0].kill()
        workers[0] = add_worker(threads)

    model, found, ended = hot_spots(), cracks(24), threading.Event()
    model.run(found, tmp_path / "local", report=False, tables="parts")
    monkeypatch.setattr(streaming, "_Encoder", Held)
    (swap := threading.Thread(target=swap_workers)).start()
    try:
        model.run(found, tmp_path / "spread", report=False, tables="parts", scheduler=client)
    finally:
        ended.set()
        swap.join()
    local, spread = (
        {
            path.relative_to(folder): path.read_bytes()
            for path in folder.rglob("*")
            if path.is_file()
        }
        for folder in (tmp_path / "local", tmp_path / "spread")
    )
    assert spread == local


def test_a_scheduler_that_does_not_answer_is_named(command):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        status, _, error = command("run", "--example", "fatigue", "--scheduler", address)
    assert status == 2
    assert f"no scheduler answers at {address}" in error
