"""How the core lives in a process: imports, signals, forks and the floating-point mode."""

import subprocess
import sys
import textwrap

import numpy as np
import pytest

import wearline as wl


def run_python(code):
    command = [sys.executable, "-c", textwrap.dedent(code)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout


def test_the_library_loads_no_plotting_or_command_line_code():
    loaded = run_python("""
        import sys, wearline
        print(*{"numpy", "scipy", "pandas"} & set(sys.modules), "|")
        wearline.load
        print(*{"matplotlib", "jinja2", "typer", "rich"} & set(sys.modules), "|")
    """)
    assert loaded.split() == ["|", "|"]


def test_help_and_a_fatigue_run_load_only_what_they_need():
    loaded = run_python("""
        import sys, wearline, wearline.cli.main
        print(*{"numpy", "pandas", "pydantic"} & set(sys.modules), "|")
        changes = {"paris_exponent": 3.5, "grid": {"crack_size": 300, "stress_scale": 33}}
        wearline.example("fatigue")[0].with_settings(changes).assess()
        print(*{"distributed", "scipy.stats", "scipy.optimize"} & set(sys.modules), "|")
    """)
    assert loaded.split() == ["|", "|"]


def test_every_exported_name_exists_and_is_documented():
    assert all(getattr(wl, name).__doc__ for name in wl.__all__)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(
    "job",
    ["chain.filter([{}] * 24, slices=[0]", "network.log_evidence([{'x@999999': 0}] * 3"],
    ids=["chain", "network"],
)
def test_a_signal_ends_a_job_that_would_take_hours(job, threads):
    printed = run_python(f"""
        import signal, numpy as np, wearline as wl
        start, step = np.eye(1000)[0], np.full((1000, 1000), 1e-3)
        chain = wl.Chain(start, step, steps=5_000_000)
        network = wl.DynamicNetwork(
            [wl.Node("x", range(1000), start)], [wl.Node("x", range(1000), step, ["x@-1"])]
        )
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, 0.5)
        try:
            {job}, threads={threads})
        except KeyboardInterrupt:
            print("interrupted")
    """)
    assert printed == "interrupted\n"


def test_threads_work_after_a_fork():
    printed = run_python("""
        import os, wearline as wl
        chain = wl.Chain([1, 0], [[0.9, 0.1], [0, 1]], steps=2)
        job = lambda: chain.smooth([{}] * 64, threads=2).smoothed[-1, -1, 1]
        job()
        if os.fork() == 0:
            print(round(job(), 9), flush=True)
            os._exit(0)
        os.wait()
    """)
    assert printed == "0.19\n"


def test_the_callers_subnormals_survive():
    wl.Chain([1, 0], np.eye(2), steps=3).smooth([{}] * 20, threads=2)
    assert sys.float_info.min / 4 > 0


def test_an_unknown_instruction_set_is_named(monkeypatch):
    monkeypatch.setenv("WEARLINE_SIMD", "avx9")
    with pytest.raises(wl.InputError, match=r"avx9.*baseline"):
        wl.Chain([1], [[1]], steps=1).filter()
