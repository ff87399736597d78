"""Every form that a contractor's file may take gives the findings of the clean one."""

import datetime
import gzip
import io

import numpy as np
import pandas as pd
import pytest
import xlwt
from openpyxl import Workbook

import wearline as wl
from helpers import linear_model, quick_hot_spot
from wearline.modeling.history import History

ROWS = [
    ("007", 10, "detection", "no"),
    ("007", 20, "detection", "yes"),
    ("007", 20, "crack_size", 2.54),
    ("NA", 10, "detection", "no"),
    ("NA", 20, "crack_size", 1.27),
    ("Süd", 20, "detection", "no"),
]
FRAME = pd.DataFrame(ROWS, columns=["asset", "time", "quantity", "value"])
CLEAN = FRAME.to_csv(index=False)
WIDE = (
    "asset,time,detection,crack_size\n007,10,no,\n007,20,yes,2.54\nNA,10,no,-\n"
    "NA,20,N/A,1.27\nSüd,20,no,\n"
)
YEARS = (
    "asset,quantity,10,20\n007,detection,no,yes\n007,crack_size,,2.54\nNA,detection,no,\n"
    "NA,crack_size,,1.27\nSüd,detection,,no\n"
)
START = {"time.start": datetime.date(2000, 3, 14)}


def dated(ten, twenty):
    return CLEAN.replace("time", "date").replace(",10,", f",{ten},").replace(",20,", f",{twenty},")


def found(source, **changes):
    model = quick_hot_spot(**changes)
    findings = model._study().read(source)
    table = History(findings, model._process).table
    return table.sort_values(["asset", "time", "quantity"], ignore_index=True), findings


def check(source, **changes):
    table, findings = found(source, **changes)
    clean = found(FRAME)[0]
    columns = ["asset", "component", "time", "quantity", "low", "high", "sd"]
    pd.testing.assert_frame_equal(table[columns], clean[columns], rtol=1e-12)
    assert findings.about["read"] == findings.about["used"] + findings.about["skipped"]
    return findings


@pytest.fixture
def file(tmp_path):
    def write(content, name="found.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("2.54", '"2,54"').replace("1.27", '"1,27"'),
    "case": CLEAN.replace("asset,time", "ASSET,Time")
    .replace("crack_size", "Crack Size")
    .replace("no", "NO"),
    "two spellings of a name": CLEAN.replace("NA,20", "na,20").replace("ü", "u\u0308"),
    "spaces": CLEAN.replace(",", " ,\u00a0"),
    "titles": f"Survey of the port side, 2020\nAsset,007,Date,2020-01-01\n\n"
    f"{CLEAN}Signed: the surveyor\n",
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "a header on each page": CLEAN.replace("NA,10", "asset,time,quantity,value\nNA,10"),
    "extra columns": FRAME.assign(comment="fine, dry", inspector="AB", size=3).to_csv(),
    "gaps": CLEAN
    + "".join(f"007,30,crack_size,{blank}\n" for blank in ("", "N/A", "-", "n.a.", "NA")),
    "answers": CLEAN.replace("yes", "Detected")
    .replace("no\n", "no find\n", 1)
    .replace("no\n", "ND\n"),
    "a size that was not found": CLEAN.replace("detection,no", "crack_size,N.D."),
    "other headings": CLEAN.replace("asset,time", "Asset ID,Year"),
    "unit in the header": CLEAN.replace("value", "value (in)")
    .replace("2.54", "0.1")
    .replace("1.27", ".05"),
    "unit in the cell": CLEAN.replace("2.54", "0.1 in").replace("1.27", "1270µm"),
    "unit in a column": FRAME.replace({2.54: 0.254})
    .assign(unit=["", "", "cm", "-", "mm", ""])
    .to_csv(index=False),
    "unit after the quantity": CLEAN.replace("crack_size,2.54", "crack_size [um],2540"),
    "a row of units": CLEAN.replace("value\n", "value\n,months,,[mm]\n")
    .replace(",10,", ",120,")
    .replace(",20,", ",240,"),
    "a column for each quantity": WIDE,
    "the same with units": WIDE.replace("crack_size", "Crack size in µm")
    .replace("2.54", "2540")
    .replace("1.27", "1270"),
    "the same with ND twice": WIDE.replace("10,no,\n", "10,no,ND\n"),
    "a column for each time": YEARS,
    "a column for each of both": "asset,detection 10,detection 20,crack size 20 (mm)\n"
    "007,no,yes,2.54\nNA,no,,1.27\nSüd,,no,\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_text(file, form):
    check(file(FORMS[form]))


@pytest.mark.parametrize(
    "content",
    [
        dated("2010-03-14", "2020-03-14T00:00"),
        dated("14/03/2010", "14.3.2020"),
        dated("03/14/2010", "3/14/2020 12:00 AM"),
        dated("14-Mar-10", '"March 14, 2020"'),
        dated(2010, 2020),
        YEARS.replace("10,20", "2010,2020"),
        YEARS.replace("10,20", "14/03/2010,14/03/2020"),
    ],
)
def test_dates(file, content):
    check(file(content), **START)


def test_each_asset_may_have_its_own_commissioning_date(file):
    starts = {"007": 1990, "NA": 2001, "Süd": 2000}
    table = FRAME.assign(date=[f"{starts[asset] + time}-06-01" for asset, time, *_ in ROWS]).drop(
        columns="time"
    )
    table["commissioned"] = ["1990-06-01", "", "", "1 June 2001", "2001-06-01", ""]
    check(table, **{"time.start": "2000-06-01"})
    with pytest.raises(wl.InputError, match="row 5: commissioned: asset Süd has no date"):
        found(table)
    with pytest.raises(wl.InputError, match="row 4: commissioned: asset NA has another date"):
        found(table.replace("2001-06-01", "2002-06-01"))


def sheet_rows():
    rows = [["Hull survey"], [], ["Asset", "Date", "Detection", "Crack size (mm)", "Remarks"]]
    ten, twenty = datetime.datetime(2010, 3, 14), datetime.date(2020, 3, 14)
    rows += [["007", ten, False], ["007", twenty, True, 2.54, "x"], ["NA", ten, "ND"]]
    return [*rows, ["NA", twenty, "-", "1,27"], ["Süd", twenty, "no"]]


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_workbooks(tmp_path, suffix):
    path = tmp_path / f"found.{suffix}"
    if suffix == "xls":
        book = xlwt.Workbook()
        book.add_sheet("Cover").write(0, 0, "A report")
        sheet, style = book.add_sheet("Data"), xlwt.easyxf(num_format_str="DD/MM/YYYY")
        for line, row in enumerate(sheet_rows()):
            for column, cell in enumerate(row):
                sheet.write(line, column, cell, *[style] * isinstance(cell, datetime.date))
        book.save(path)
    else:
        with pd.ExcelWriter(path) as writer:
            for name, rows in (("Cover", [["A report"]]), ("Data", sheet_rows())):
                pd.DataFrame([dict(enumerate(cells)) for cells in rows]).to_excel(
                    writer, sheet_name=name, header=False, index=False
                )
    findings = check(path, **START)
    assert findings.table["row"].tolist() == [4, 5, 5, 6, 7, 8]
    assert "sheets were not read: Cover" in findings.warnings[0]


def test_merged_cells_and_several_sheets(tmp_path):
    book, path = Workbook(), tmp_path / "found.xlsx"
    for sheet, rows in ((book.active, ROWS[:3]), (book.create_sheet("Aft"), ROWS[3:])):
        for row in (list(FRAME), *rows):
            sheet.append(row)
    book.active.merge_cells("A2:A4")
    book.save(path)
    with pytest.raises(
        wl.InputError, match=r"'Sheet', 'Aft' all hold such tables; set records\.sheet"
    ):
        found(path)
    assert check(path, records={"sheet": [1, "aft"]}).table["row"].iloc[-1] == "4 of 'Aft'"
    with pytest.raises(wl.InputError, match="did you mean 'Aft'"):
        found(path, records={"sheet": "Afts"})


def test_frames_and_parquet(tmp_path):
    check(pd.read_csv(io.StringIO(WIDE), dtype={"asset": str}, keep_default_na=False))
    check(FRAME.pivot(index=["asset", "quantity"], columns="time", values="value"))
    moments = pd.to_datetime([f"{2000 + time}-03-14" for time in FRAME["time"]])
    check(FRAME.drop(columns="time").assign(date=moments), **START)
    FRAME.astype({"value": str, "asset": "category"}).to_parquet(tmp_path / "found.parquet")
    check(tmp_path / "found.parquet")


def test_the_model_file_maps_names_and_words(file):
    content = (
        "Stelle;Datum;Befund;Risslänge (Zoll);Asset\n007;03/04/10;klar;;x\n;03/04/20;Riss;0,100;\n"
    )
    content += "NA;03/04/10;klar;entfällt;\n;03/04/20;;0,050;\nSüd;03/04/20;klar;;\n"
    columns = {
        "asset": "Stelle",
        "date": "Datum",
        "detection": "Befund",
        "crack_size (in)": "Risslänge",
    }
    records = {"columns": columns, "words": {"klar": "no", "Riss": "yes", "entfällt": ""}}
    records |= {"dates": "day-first", "fill_down": True, "ignore": ["Asset"], "encoding": "cp850"}
    path = file(content.encode("cp850"))
    assert check(path, records=records, **{"time.start": "2000-04-03"}).warnings == ()
    check(wl.InspectionTable(path, start="2000-04-03", **records))


def test_a_stray_byte_is_not_taken_for_a_code_page(file):
    with pytest.raises(wl.InputError, match="line 8: this is not UTF-8"):
        found(file(CLEAN.replace("007", "Ä").encode() + b"\xff"))


def test_a_code_page_that_is_not_western(file):
    name = "Северная опора моста"
    table, findings = found(file(CLEAN.replace("Süd", name).encode("cp1251")))
    assert name in set(table["asset"])
    assert "was read as cp1251" in findings.warnings[0]


@pytest.mark.parametrize(
    ("cell", "records", "ends"),
    [
        ("1,234", {"decimal": ","}, [1.234] * 2),
        ("1,234 µm", {"decimal": "."}, [1.234] * 2),
        ("1.234 µm", {"decimal": ","}, [1.234] * 2),
        ("1,234.5 um", {}, [1.2345] * 2),
        ("1 234 µm", {}, [1.234] * 2),
        ("0.1..0.2 in", {}, [2.54, 5.08]),
        ("2mm - 4mm", {}, [2, 4]),
        ("2 to 4", {}, [2, 4]),
        ('<0.1"', {}, [-np.inf, 2.54]),
        ("0.1", {"units": {"crack_size": "in"}}, [2.54] * 2),
    ],
)
def test_numbers(file, cell, records, ends):
    path = file(f"time\tquantity\tvalue\n1\tcrack_size\t{cell}\n")
    assert found(path, records=records)[0][["low", "high"]].iloc[0].tolist() == pytest.approx(ends)


def test_a_deviation_is_in_the_unit_of_its_reading(file):
    content = "time,crack size (in),crack size sd,detection\n1,0.1,0.01,yes\n2,0.1,0.3 mm,\n"
    assert found(file(content))[0]["sd"].fillna(0).tolist() == pytest.approx([0.254, 0, 0.3])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            dated("03/04/2010", "05/06/2020"),
            r"row 2: date: '03/04/2010' is ambiguous.*records\.dates",
        ),
        (dated("13/04/2010", "05/16/2020"), r"records\.dates"),
        (dated("14/03/10", "14/03/20"), r"short year.*records\.dates"),
        (dated("31/02/2010", 439), r"(?s)'31/02/2010' is not a date.*'439' is not a date"),
        (CLEAN.replace("2.54", '"1,234"'), r"row 4: value: '1,234' is ambiguous.*records\.decimal"),
        (
            CLEAN.replace(",", ";").replace("1.27", "1,27").replace("2.54", "2.540"),
            r"records\.decimal",
        ),
        (
            CLEAN.replace("2.54", "2.54 MPa"),
            "crack_size is in mm, and 'MPa' is no unit that converts",
        ),
        (CLEAN.replace("value", "value (cubits)"), "'cubits' is no unit"),
        (
            CLEAN.replace("asset", "Hot spot"),
            r"'Hot spot' tells findings .*records\.columns\.asset",
        ),
        (CLEAN.replace("asset", "aset"), "meant as 'asset'"),
        (WIDE.replace("crack_size", "crak size"), "meant as 'crack_size'"),
        (CLEAN.replace("007,20,detection", ",20,detection"), r"row 3: asset: .*records\.fill_down"),
        ("asset,10,20\nA,no,no\n", r"records\.quantity"),
        ("Spot,When,What\nA,2010,7\n", "the columns are 'Spot', 'When', 'What'"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_setting(file, content, message):
    with pytest.raises(wl.InputError, match=message):
        found(file(content), **START)


def test_a_unit_needs_the_model_s():
    table = pd.DataFrame({"time": [5], "depth (in)": [0.12]})
    gauge = {"depth": wl.Gauge(0.1)}
    assert linear_model(observations=gauge, state_unit="mm").assess(table).findings["low"][
        0
    ] == pytest.approx(3.048)
    with pytest.raises(wl.InputError, match="the model has no unit for depth"):
        linear_model(observations=gauge).assess(table)


@pytest.mark.parametrize("name", ["plate", "bridges", "chloride", "hull", "fatigue-system"])
def test_every_model_reads_a_wide_table(name):
    model, long = wl.example(name)
    long = long.drop(columns="sd", errors="ignore")
    keys = [column for column in ("asset", "component", "quantity") if column in long]
    wide = long.pivot(index=keys, columns="time", values="value")
    columns = ["asset", "component", "time", "quantity", "value"]
    if name == "chloride":
        long, wide = (
            long[long["quantity"] != "warming"],
            wide.drop(index="warming", level="quantity"),
        )
    study = model._study()
    if name in ("hull", "bridges"):
        wide = wide.rename(str.upper, level="component" if name == "hull" else "asset")
    tables = (
        study.read(form).table[columns].sort_values(columns, ignore_index=True)
        for form in (long, wide)
    )
    pd.testing.assert_frame_equal(*tables)
