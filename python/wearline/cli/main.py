"""The ``wearline`` command: its options, and its exit status."""

import gc
import io
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

import wearline
from wearline.cli.progress import Display
from wearline.errors import InputError, TooLargeError, WearlineError, WearlineWarning, printable

app = typer.Typer(
    help="Condition, reliability and remaining life of deteriorating structures.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the model; may be repeated."),
]
Threads = Annotated[int | None, typer.Option(metavar="N", help="By default, the usable cores.")]
Seed = Annotated[int, typer.Option(metavar="N", help="For methods that sample.")]
AssetFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A table of each asset's own parameters.")
]
_INSPECTIONS = typer.Option(
    metavar="FILE", help="A CSV, xlsx, xls, ods or Parquet table of findings; may be repeated."
)
_FORMATS = "A .bif, .xml, .net, .xdsl or .uai file, which may be gzipped."


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"wearline {wearline.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


# Each command imports its work when it runs, which keeps --help quick.


def _add_model_command(name: str, text: str) -> None:
    @app.command(name, help=text)
    def command(
        context: typer.Context,
        model: Annotated[Path | None, typer.Argument(metavar="[MODEL.toml]")] = None,
        example: Annotated[
            str | None, typer.Option(metavar="NAME", help="An example, such as fatigue or bridges.")
        ] = None,
        inspections: Annotated[list[Path] | None, _INSPECTIONS] = None,
        assets: AssetFile = None,
        as_of: Annotated[
            str | None,
            typer.Option(metavar="DATE", help="The present; by default the latest finding."),
        ] = None,
        out: Annotated[Path, typer.Option(metavar="DIR", help="For the results.")] = Path("out"),
        changes: Changes = None,
        seed: Seed = 0,
        threads: Threads = None,
        no_report: Annotated[
            bool, typer.Option("--no-report", help="Write no report.html.")
        ] = False,
        check: Annotated[
            bool, typer.Option("--check", help="Repeat on a finer grid or with more samples.")
        ] = False,
        detail: Annotated[
            int | None,
            typer.Option(
                metavar="N",
                help="Write histories only for the N most urgent assets.",
                hidden=name == "plan",
            ),
        ] = None,
        tables: Annotated[
            str,
            typer.Option(
                metavar="FORMAT", help="csv, parquet, or parts: Parquet that the workers write."
            ),
        ] = "csv",
        scheduler: Annotated[
            str | None, typer.Option(metavar="ADDRESS", help="Spread the work over a Dask cluster.")
        ] = None,
    ) -> None:
        # Importing makes many objects and no garbage, so looking for some is a tenth of its time.
        gc.disable()
        from wearline.cli import commands

        gc.freeze()
        gc.enable()
        files = commands.Files.of(model, example, inspections or [], assets, out)
        options = commands.Options(
            changes or [], seed, threads, not no_report, check, tables, scheduler, as_of, detail
        )
        raise typer.Exit(commands.compute(files, options, name == "plan", context.obj))


_add_model_command("run", "Update a model with inspections; write condition, reliability and life.")
_add_model_command(
    "plan", "Find what to inspect or repair, and when; write the policy and its cost."
)


@app.command()
def fit(
    context: typer.Context,
    model: Annotated[Path, typer.Argument(metavar="MODEL.toml")],
    inspections: Annotated[list[Path], _INSPECTIONS],
    out: Annotated[Path, typer.Option(metavar="FITTED.toml", help="For the fitted model.")],
    assets: AssetFile = None,
    changes: Changes = None,
    threads: Threads = None,
) -> None:
    """Fit the numbers named in the model's fit.free to the findings of all assets."""
    from wearline.cli import commands

    commands.fit(model, inspections, assets, out, changes or [], threads, context.obj)


@app.command()
def init(
    context: typer.Context,
    name: Annotated[str, typer.Argument(metavar="NAME", help="An example, such as fatigue.")],
    directory: Annotated[Path, typer.Argument(metavar="DIR")],
    source: Annotated[
        Path | None,
        typer.Option("--from", metavar="FILE", help="Your own findings, to write the model for."),
    ] = None,
) -> None:
    """Write a commented model file, with an inspection table to edit or for one of your own."""
    from wearline.cli import first_step

    first_step.init(name, directory, source, context.obj)


@app.command()
def query(
    context: typer.Context,
    network: Annotated[Path, typer.Argument(metavar="NETWORK", help=_FORMATS)],
    evidence: Annotated[
        list[str] | None,
        typer.Option(
            metavar="VAR=STATE",
            help="May be repeated. Also VAR=a|b, VAR=a..c, or a likelihood, VAR=[0.2,0.8]. "
            "In a dynamic network VAR is NAME@SLICE, from 0.",
        ),
    ] = None,
    target: Annotated[
        list[str] | None, typer.Option(metavar="VAR", help="May be repeated; by default all.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    slices: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="The length of a dynamic network.")
    ] = None,
    recall: Annotated[
        bool, typer.Option("--recall", help="Decisions also know all that earlier ones knew.")
    ] = False,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="exact or, for a dynamic network, particles.")
    ] = "exact",
    particles: Annotated[int | None, typer.Option(metavar="N", help="Their count.")] = None,
    seed: Seed = 0,
    threads: Threads = None,
) -> None:
    """Print a network's marginals, given evidence; and an influence diagram's best policies."""
    from wearline.cli import networks

    sampling = method, particles, seed
    networks.query(
        network,
        evidence or [],
        target or [],
        as_json,
        slices,
        recall,
        sampling,
        threads,
        context.obj,
    )


@app.command()
def convert(
    context: typer.Context,
    source: Annotated[Path, typer.Argument(metavar="IN", help=_FORMATS)],
    target: Annotated[
        Path, typer.Argument(metavar="OUT", help="Any of those, or a drawing: .png, .svg or .pdf.")
    ],
    slices: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Unroll a dynamic network to this length."),
    ] = None,
) -> None:
    """Write a network in another format."""
    from wearline.cli import networks

    networks.convert(source, target, slices, context.obj)


def main() -> None:
    """Exit with 0 on success, 2 on bad input, 3 if some assets were left out, and else 1."""
    # The threads that were asked for are the only ones, and NumPy starts sooner.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not fail a run that has written its results.
        sys.stdout.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings(), (display := Display()).shown():
            # The commands print these themselves.
            warnings.simplefilter("ignore", WearlineWarning)
            app(prog_name="wearline", obj=display)
    except (WearlineError, OSError) as error:
        print(f"error: {printable(error)}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError | TooLargeError | OSError) else 1)
    except MemoryError:
        print(
            "error: memory ran out; ask for less, or set smaller counts in [grid]", file=sys.stderr
        )
        sys.exit(1)
