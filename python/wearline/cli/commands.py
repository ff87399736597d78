"""What the commands do."""

import itertools
import logging
from pathlib import Path
from typing import NamedTuple

from wearline.api.fleets.chunks import Fleet
from wearline.api.fleets.running import written
from wearline.api.model import load
from wearline.cli import terminal
from wearline.cli.progress import Display
from wearline.errors import InputError, listing
from wearline.io.files import require_writable
from wearline.io.settings import lookup, parse_assignment, stored
from wearline.modeling.activities import activity
from wearline.modeling.call import Call
from wearline.models.registry import example_files

SOME_REFUSED = 3


class Options(NamedTuple):
    """How `run` and `plan` are to go."""

    changes: list[str]
    seed: int
    threads: int | None
    report: bool
    check: bool
    tables: str
    scheduler: str | None
    as_of: str | None
    detail: int | None


class Files(NamedTuple):
    """What `run` and `plan` read, and where they write."""

    model: Path
    inspections: list[Path]
    assets: Path | None
    out: Path

    @classmethod
    def of(
        cls,
        model: Path | None,
        example: str | None,
        inspections: list[Path],
        assets: Path | None,
        out: Path,
    ) -> "Files":
        if example is not None and model is None:
            model, example_inspections = example_files(example)
            inspections = inspections or [example_inspections]
        elif example is not None or model is None:
            raise InputError("give either a model file or --example NAME")
        return cls(model, inspections, assets, out)


def compute(files: Files, options: Options, plans: bool, display: Display) -> int:
    """Do `run` or `plan`, and return the exit status."""
    model = load(files.model, dict(map(parse_assignment, options.changes)))
    # Dask logs tracebacks of what the command reports in a line.
    logging.getLogger("distributed.client").disabled = True
    call = Call.of(options.seed, options.threads, display.tell, options.check)
    fleet = Fleet.read(model._study(), files.inspections, files.assets, plans, options.as_of)
    fleet = fleet.with_detail(options.detail)
    run = written(fleet, files.out, call, options.scheduler, options.report, options.tables)
    display.end()
    if run.resumed:
        print(f"An interrupted run had done {run.resumed:,} assets.")
    terminal.show_digest(run._digest)
    terminal.show_warnings(run.warnings)
    opening = f"; open {files.out / 'report.html'}" if options.report else ""
    print(f"Results are in {files.out}{opening}")
    if len(run.refused):
        terminal.show_errors(listing(run.refused["reason"].tolist()).split("\n"))
    return SOME_REFUSED if len(run.refused) else 0


def fit(
    model_file: Path,
    inspections: list[Path],
    assets: Path | None,
    out: Path,
    changes: list[str],
    threads: int | None,
    display: Display,
) -> None:
    require_writable([*inspections, *filter(None, [assets])], [out])
    is_other = out.exists() and out.stat().st_size and out.resolve() != model_file.resolve()
    if is_other and lookup(stored(out) or {}, "fit.result") is None:
        raise InputError(f"{out} is there already, and is no fitted model; choose another --out")
    model = load(model_file, dict(map(parse_assignment, changes)))
    with activity("fitting") as fitting:
        trials = itertools.count(1)

        def tell(log_evidence: float) -> None:
            fitting.note = f"trial {next(trials):,}, log evidence {log_evidence:.2f}"

        fitted = model.fit(inspections, assets=assets, threads=threads, progress=tell)
    display.end()
    fitted.model.save(out)
    table = fitted.estimates.map("{:.6g}".format).reset_index()
    terminal.show_table(table.set_axis(["Parameter", "Estimate", "Standard error"], axis=1))
    terminal.show_warnings(fitted.warnings)
    print(f"Log evidence {fitted.log_evidence:.3f}. The fitted model is in {out}")
