"""The C++ examples, built against the installed package."""

import os
import subprocess
import sysconfig
from pathlib import Path

import wearline as wl

EXAMPLES = Path(__file__).resolve().parents[1] / "cpp" / "examples"


def test_a_project_finds_the_core_in_the_wheel(tmp_path):
    # CMake and Ninja come with the test extra, in an environment that need not be active.
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])

    def run(*command):
        done = subprocess.run(
            command, env={**os.environ, "PATH": path}, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run("cmake", "-S", EXAMPLES, "-B", tmp_path, "-GNinja", f"-Dwearline_DIR={wl.get_cmake_dir()}")
    run("cmake", "--build", tmp_path)
    assert run(tmp_path / "diagnose") == f"coating broken: {0.12 / (0.12 + 0.04):g}\n"
    assert run(tmp_path / "forecast") == f"P(failed) in year 12: {0.1 * 0.198:g}\n"
    assert run(tmp_path / "resample") == "copies: 0 2 6\n"
