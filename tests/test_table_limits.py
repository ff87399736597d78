"""Tables that are damaged or too large are read or refused, with the package's own errors."""

import contextlib
import gzip
import io
import random
import zipfile

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

import wearline as wl
from helpers import quick_hot_spot
from test_table_forms import CLEAN, FORMS, FRAME, START
from wearline.io import limits

STUDY = quick_hot_spot(**START)._study()


def read(tmp_path, content):
    (path := tmp_path / "found").write_bytes(content)
    return STUDY.read(path)


def workbook(**cells):
    book, content = Workbook(), io.BytesIO()
    for row in (list(FRAME), *FRAME.to_numpy().tolist()):
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save(content)
    return content.getvalue()


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(list(FORMS.values())),
    st.integers(0, 200),
    st.integers(0, 8),
    st.binary(max_size=3) | st.text(',;."\n<-/e09a( \0', max_size=6).map(str.encode),
)
def test_damaged_text(tmp_path, form, place, cut, noise):
    content = form.encode() if isinstance(form, str) else form
    with contextlib.suppress(wl.InputError):
        findings = read(tmp_path, content[:place] + noise + content[place + cut :])
        assert findings.table["time"].between(0, 100).all()
        assert not (findings.table["low"] > findings.table["high"]).any()
        assert findings.about["used"] == findings.table["row"].nunique()


@pytest.mark.parametrize("kind", ["xlsx", "sheet", "parquet"])
def test_damaged_binary_files(tmp_path, kind):
    generator, refused = random.Random(1), 0
    whole = FRAME.astype(str).to_parquet() if kind == "parquet" else workbook()

    def damaged(content):
        content = bytearray(content)
        for _ in range(3):
            content[generator.randrange(4, len(content))] = generator.randrange(256)
        return bytes(content)

    for _ in range(60 if kind == "parquet" else 10):
        content = damaged(whole)
        if kind == "sheet":
            with (
                zipfile.ZipFile(packed := io.BytesIO(), "w") as new,
                zipfile.ZipFile(io.BytesIO(whole)) as old,
            ):
                for name in old.namelist():
                    new.writestr(name, (damaged if "sheet1" in name else bytes)(old.read(name)))
            content = packed.getvalue()
        try:
            read(tmp_path, content)
        except wl.WearlineError:
            refused += 1
    assert refused > 2


def test_one_far_cell_does_not_end_the_process(tmp_path):
    with pytest.raises(wl.WearlineError, match="cells"):
        read(tmp_path, workbook(XFD1048576=1))


@pytest.mark.parametrize(
    ("limit", "most", "content", "message"),
    [
        ("MOST_FILE_BYTES", 100, CLEAN.encode(), "the limit for a table"),
        ("MOST_UNPACKED_BYTES", 100, gzip.compress(CLEAN.encode()), "an unpacked table"),
        ("MOST_UNPACKED_BYTES", 1000, workbook(), "an unpacked table"),
        ("MOST_UNPACKED_BYTES", 10, FRAME.astype(str).to_parquet(), "an unpacked table"),
        ("MOST_ROWS", 5, CLEAN.encode(), "over 5 rows"),
        ("MOST_COLUMNS", 3, CLEAN.encode(), "over 3 columns"),
        ("MOST_CELLS", 20, CLEAN.encode(), "over 20 cells"),
    ],
    ids=range(7),
)
def test_each_limit_is_named(tmp_path, monkeypatch, limit, most, content, message):
    monkeypatch.setattr(limits, limit, most)
    with pytest.raises(wl.TooLargeError, match=message):
        read(tmp_path, content)


def test_a_model_file_is_bounded_and_runs_no_code(tmp_path):
    with (tmp_path / "model.toml").open("wb") as file:
        file.truncate(limits.MOST_MODEL_BYTES + 1)
    with pytest.raises(wl.TooLargeError, match="64 MiB"):
        wl.load(tmp_path / "model.toml")
    for name in ("scipy.test", "bootstrap", "__import__('os')", "rv_continuous", "scipy.__dir__"):
        with pytest.raises(wl.InputError, match="unknown distribution"):
            quick_hot_spot(initial_size={"distribution": name})
    with pytest.raises(wl.InputError, match="unknown encoding"):
        quick_hot_spot(records={"encoding": "unicode_escape"})


def test_all_bad_rows_are_listed_at_once():
    system = {"type": "series", "components": 2}
    rows = [("1", 5, "detecton", "no"), ("1", "soon", "failed", "no"), ("3", 5, "failed", "no")]
    rows += [
        ("2", 5, "failed", "maybe"),
        ("2", 5, "crack_size", "1,234"),
        ("1", 500, "failed", "no"),
    ]
    table = pd.DataFrame(rows, columns=["component", "time", "quantity", "value"])
    with pytest.raises(wl.InputError) as caught:
        quick_hot_spot(system=system).assess(table)
    assert [line.split(":")[0][-5:] for line in str(caught.value).split("\n")] == [
        f"row {number}" for number in range(6)
    ]
    with pytest.raises(wl.InputError, match="rows 0 to 999: time 500 is outside"):
        quick_hot_spot().assess(pd.concat([table[5:]] * 1000, ignore_index=True))
