"""Tables and warnings on the terminal."""

import sys
from collections.abc import Iterable

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from wearline.errors import printable
from wearline.report.digest import Digest


def show_table(frame: pd.DataFrame) -> None:
    # Names come from users' files, and must not be read as markup.
    console = Console(markup=False, highlight=False, emoji=False)

    def text(cell: object) -> str:
        return printable(cell).replace("β", "β" if console.encoding.startswith("utf") else "Beta")

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, heading in enumerate(frame.columns):
        words = heading.split() if index else [heading]
        widest = max(len(text(cell)) for cell in (*frame[heading], *words, ""))
        table.add_column(text(heading), justify="right" if index else "left", min_width=widest)
    for row in frame.itertuples(index=False):
        table.add_row(*map(text, row))
    console.print(table, crop=False)


def show_digest(digest: Digest) -> None:
    print(printable(digest.account))
    for table in digest.tables:
        if len(table):
            show_table(table)
    for line in (
        *digest.notes,
        *(f"{name}: {sentence}" for name, sentence in digest.answer.items()),
    ):
        print(printable(line))


def show_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)


def show_errors(errors: Iterable[str]) -> None:
    for error in errors:
        print(f"error: {printable(error)}", file=sys.stderr)
