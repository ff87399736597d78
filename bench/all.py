"""Runs every benchmark, and writes their tables into docs/performance.md.

Each runs in a process of its own, and fails if its answers differ from its peer's. The page changes
only if all succeed. It needs the bench and test extras, a C++ compiler, and 10 GB of disk.
"""

import argparse
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from common import machine

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "performance.md"
BLOCK = re.compile(r"(<!-- (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
#: By benchmark, the packages that it is timed against, beside NumPy and SciPy.
PEERS = {
    **dict.fromkeys(("forward_backward", "bridges", "networks", "dynamic"), ("pyAgrum",)),
    "hull": ("OpenTURNS",),
    "reading": ("pandas",),
}


def run(name, arguments):
    print(f"bench/{name}.py", flush=True)
    command = [sys.executable, HERE / f"{name}.py", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        lines = [line for line in process.stdout if not print(line, end="", flush=True)]
    if process.returncode:
        sys.exit(f"bench/{name}.py failed, so {PAGE.name} is as it was")
    peers = "".join(f", {package} {metadata.version(package)}" for package in PEERS.get(name, ()))
    return f"{''.join(lines)}\nMeasured on {machine()}{peers}.\n"


def main():
    page = PAGE.read_text()
    names = [match[2] for match in BLOCK.finditer(page)]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all of {', '.join(names)}")
    parser.add_argument(
        "--data", type=Path, default=HERE.parents[1] / "shared", help="has cases and data"
    )
    parser.add_argument("--particles", default=sys.executable, help="a Python with that package")
    parser.add_argument("--release", help="the Python of an earlier release, for plans and fits")
    options = parser.parse_args()
    if strays := set(options.names) - set(names):
        parser.error(f"there is no benchmark {', '.join(sorted(strays))}")
    data, chosen = options.data / "data", options.names or names
    arguments = {
        "bridges": [
            options.data / "cases/bridges.toml",
            "--decks",
            data / "nbi_deck_2008_2010.csv",
        ],
        "networks": [data / "networks"],
        "real_fleets": [options.data / "cases"],
        "planning": ["--release", options.release] * bool(options.release),
        "virkler": [
            *(options.data / "cases/virkler.toml", data / "virkler.csv"),
            *("--release", options.release),
        ],
        "particle_filter": [options.particles],
    }
    if {"bridges", "networks", "real_fleets", "virkler"} & set(chosen) and not data.is_dir():
        parser.error(f"{data} is missing; give --data, or name the benchmarks that need none")
    if "virkler" in chosen and not options.release:
        parser.error("give --release the Python of an environment that has an earlier release")
    probe = [options.particles, "-c", "import particles"]
    if "particle_filter" in chosen and subprocess.run(probe, capture_output=True).returncode:
        parser.error("give --particles the Python of an environment that has the package particles")
    tables = {name: run(name, arguments.get(name, ())) for name in chosen}

    def filled(block):
        return f"{block[1]}\n{tables[block[2]]}\n{block[3]}" if block[2] in tables else block[0]

    PAGE.write_text(BLOCK.sub(filled, PAGE.read_text()))


if __name__ == "__main__":
    main()
