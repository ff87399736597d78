"""Writes and reads one table of results, as CSV, Parquet, or a folder of Parquet parts.

CSV numbers have the fewest digits that read back exactly. Text that a spreadsheet would take as a
formula gets an apostrophe in front, which reading removes again.
"""

import csv
import io
import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import BinaryIO, Literal

import pandas as pd
import pyarrow
from pyarrow import compute

from wearline.probability.ranges import parse_number

TableFormat = Literal["csv", "parquet", "parts"]
#: How the name of a table ends, in each format.
FORMATS = {"csv": "csv", "parquet": "parquet", "parts": "parquet"}
#: A spreadsheet would take such a cell as a formula, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_PLAIN = r"""^'*[=+\-@\t\r]|[,"\n\r]"""


def _guarded(text: str) -> str:
    is_number = (number := parse_number(text)) == number
    return f"'{text}" if _FORMULA.match(text) and not is_number else text


def _unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def arrow_table(frame: pd.DataFrame) -> pyarrow.Table:
    columns = [pyarrow.array(frame[name], from_pandas=True) for name in frame.columns]
    texts = [
        column.cast(pyarrow.large_string()) if _is_text(column.type) else column
        for column in columns
    ]
    return pyarrow.table(texts, names=list(frame.columns))


def _is_text(kind: pyarrow.DataType) -> bool:
    types = pyarrow.types
    return not (types.is_floating(kind) or types.is_integer(kind) or types.is_timestamp(kind))


def is_date_column(name: str) -> bool:
    is_named = name.startswith(("p_", "cost_", "count_"))
    return name in ("date", "commissioned", "as_of") or (name.endswith("_date") and not is_named)


def text_columns(schema: pyarrow.Schema) -> list[str]:
    return [field.name for field in schema if _is_text(field.type)]


def write_header(columns: Iterable[str], file: BinaryIO) -> None:
    csv.writer(line := io.StringIO(), lineterminator="\n").writerow(columns)
    file.write(line.getvalue().encode())


def write_rows(table: pyarrow.Table, file: BinaryIO | pyarrow.NativeFile) -> None:
    """Numbers have the fewest digits that give them back, and NaN is blank."""
    from pyarrow import csv as arrow_csv

    # For a part with no rows, Arrow 26 writes whatever its buffer holds.
    if not len(table):
        return
    table, quoting = table.combine_chunks(), "none"
    for index, column in enumerate(table.columns):
        if pyarrow.types.is_timestamp(column.type):
            days = column.cast(pyarrow.date32(), safe=False)
            if days.cast(column.type).equals(column):
                table = table.set_column(index, table.column_names[index], days)
        elif _is_text(column.type):
            distinct = column.unique().drop_null()
            if compute.any(compute.match_substring_regex(distinct, _PLAIN)).as_py():
                texts = [_guarded(text) for text in distinct.to_pylist()]
                safe = pyarrow.array(texts, column.type).take(compute.index_in(column, distinct))
                table = table.set_column(index, table.column_names[index], safe)
                quoting = "needed" if re.search('[,"\n\r]', "".join(texts)) else quoting
    options = arrow_csv.WriteOptions(include_header=False, batch_size=8192, quoting_style=quoting)
    arrow_csv.write_csv(table, file, options)


def part_name(index: int) -> str:
    """Readers take a folder's parts in the order of their names."""
    return f"part-{index:08}.parquet"


def write_table(frame: pd.DataFrame, form: str, file: BinaryIO) -> None:
    if form == "csv":
        write_header(frame.columns, file)
        write_rows(arrow_table(frame), file)
    else:
        from pyarrow import parquet

        table = arrow_table(frame)
        words = text_columns(table.schema)
        parquet.write_table(table, file, use_dictionary=words, write_page_checksum=form == "parts")


def read_table(path: Path, words: Collection[str], whole: Collection[str] = ()) -> pd.DataFrame:
    """Columns are numbers, but for `words` and dates; those in `whole` are integers."""
    if path.suffix == ".parquet":
        table = pd.read_parquet(path, page_checksum_verification=True)
    else:
        table = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")
    for name in table.columns:
        if is_date_column(name) and not path.name.startswith("sensitivity"):
            dates = table[name].replace("", None) if path.suffix == ".csv" else table[name]
            table[name] = pd.to_datetime(dates, format="ISO8601").astype("M8[s]")
        elif name not in words:
            numbers = table[name].replace("", "nan") if path.suffix == ".csv" else table[name]
            table[name] = numbers.astype(int if name in whole else float)
        elif path.suffix == ".csv" and table[name].str.startswith("'").any():
            table[name] = table[name].map(_unguarded)
    return table
