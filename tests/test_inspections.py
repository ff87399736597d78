"""Inspection tables: the forms that are read, and the errors for those that are not."""

import datetime

import numpy as np
import pandas as pd
import pytest

import wearline as wl
from helpers import quick_hot_spot
from wearline.modeling.history import History

CLEAN = "asset,time,quantity,value,sd\n007,10,detection,no,\nNA,20.5,crack_size,2.5..4,0.25\n"
MODEL = quick_hot_spot()


def read(tmp_path, content, **options):
    path = tmp_path / "found.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return History(MODEL._study().read(wl.InspectionTable(path, **options)), MODEL._process).table


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\n,,,,\n\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";").replace(".5", ",5").replace("0.25", "0,25"),
        CLEAN.upper(),
        CLEAN.replace("crack_size", "Crack size").replace("no,", "0,"),
        f"Survey of the port side, 2020\n\n{CLEAN}",
    ],
)
def test_forms_of_one_table_read_alike(tmp_path, content):
    found = read(tmp_path, content)[["asset", "component", "time", "quantity", "low", "high", "sd"]]
    assert found.fillna(-1).to_numpy().tolist() == [
        ["007", "1", 10, "detection", 0, 0, -1],
        ["NA", "1", 20.5, "crack_size", 2.5, 4, 0.25],
    ]


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        ("1..2", (1, 2)),
        ("-.5 .. 1e1", (-0.5, 10)),
        ("<= 3", (-np.inf, 3)),
        (">0.1", (0.1, np.inf)),
        ("5.", (5, 5)),
    ],
)
def test_values(tmp_path, text, ends):
    found = read(tmp_path, f"time,quantity,value\n1,crack_size,{text}\n")
    assert (found["low"][0], found["high"][0]) == pytest.approx(ends)


def test_dates_count_from_the_start(tmp_path):
    content = "date,quantity,value\n2004-01-01,failed,no\n"
    assert read(tmp_path, content, start=datetime.date(2000, 1, 1))["time"][0] == 4
    with pytest.raises(wl.InputError, match=r"time\.start"):
        read(tmp_path, content)
    with pytest.raises(wl.InputError, match=r"row 2.*records\.dates"):
        read(tmp_path, content.replace("2004-01-01", "03/04/2020"), start=datetime.date(2000, 1, 1))


def test_a_frame_reads_as_its_file_and_is_left_alone():
    frame = pd.DataFrame(
        {"asset": [7.0, 7.0], "time": [1, 2], "quantity": "failed", "value": [False, True]}
    )
    before = frame.copy()
    found = MODEL.assess(frame.assign(time=[30, 60]).set_index("asset")).findings
    assert found[["asset", "low"]].to_numpy().tolist() == [["7", 0], ["7", 1]]
    MODEL._study().read(frame)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,5,detecton,no,", "unknown quantity 'detecton'; did you mean 'detection'"),
        ("a,101,detection,no,", "time 101 is outside the horizon, 0 to 100"),
        ("a,-1,detection,no,", "outside the horizon"),
        ("a,soon,detection,no,", "time: 'soon' is not a number"),
        ("a,nan,detection,no,", "not a number"),
        ("a,,detection,no,", "time: the cell is blank"),
        (",5,detection,no,", "asset: the cell is blank"),
        ("a,5,detection,maybe,", "yes or no, not 'maybe'"),
        ("a,5,detection,2,", "yes or no"),
        ("a,5,crack_size,big,", "a number or a range"),
        ("a,5,crack_size,inf,", "a number or a range"),
        ("a,5,crack_size,1e999,", "not a number"),
        ("a,5,crack_size,4..2,", "lower one first"),
        ("a,5,crack_size,2,-0.1", "sd is -0.1"),
        ("a,5,initial_size,2,", "unknown quantity"),
        ('a,5,crack_size,"1,234",', "ambiguous"),
        ("a,5,crack_size,2,5,0.1", "6 cells under 5"),
    ],
)
def test_a_bad_row_is_named_by_its_line(tmp_path, row, message):
    with pytest.raises(wl.InputError, match=f"found.csv, row 5: .*{message}"):
        read(tmp_path, f"{CLEAN}\n{row}\n")


def test_all_bad_rows_are_listed(tmp_path):
    with pytest.raises(wl.InputError, match=r"(?s)row 4:.*row 5:.*row 33:"):
        read(tmp_path, CLEAN + "a,500,failed,no,\n" * 30)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        pytest.param("x" * 200_000, "row 1", id="one long line"),
        ("time,value\n1,2\n", "no column 'quantity'"),
        (CLEAN.replace("asset", "Asset code"), "meant as 'asset'"),
        (CLEAN.replace("sd", "gauge sd"), "meant as 'sd'"),
        (CLEAN.replace("sd", "time"), "more than one column 'time'"),
        (CLEAN.encode("utf-8-sig").replace(b"007", b"S\xfcd"), "line 2: this is not UTF-8"),
        ('time,quantity,value,note\n1,failed,no,"open\n2,failed,no,\n', "never closed"),
    ],
)
def test_a_bad_file_is_named(tmp_path, content, message):
    with pytest.raises(wl.InputError, match=message):
        read(tmp_path, content)


def test_a_reading_needs_a_deviation_from_somewhere():
    rows = pd.DataFrame({"time": [5], "quantity": "crack_size", "value": 2})
    with pytest.raises(wl.InputError, match=r"row 0: .*needs a deviation"):
        quick_hot_spot(**{"inspection.sizing_sd": None}).assess(rows)


def test_nothing_is_left_out_in_silence(tmp_path):
    (tmp_path / "found.csv").write_text("time,quantity,value,note\n5,detection,,fog\n")
    with pytest.warns(wl.WearlineWarning):
        warnings = " ".join(MODEL.assess(tmp_path / "found.csv").warnings)
    assert "not read: note" in warnings
    assert "not inspected: 2" in warnings
    assert "no findings" in warnings
