"""Tables as owners keep them, for findings, assets, sections and weather."""

import base64
import datetime
import re
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

import wearline as wl
from compare import assert_allclose
from wearline.models.chloride.climate import WEATHER, Weather
from wearline.models.hull.section import COLUMNS

pytestmark = [
    pytest.mark.usefixtures("faults"),
    pytest.mark.filterwarnings("ignore::wearline.WearlineWarning"),
]


def file(content, name="found.csv"):
    """Text with a line end is written to a file, and other text names one."""
    if "\n" not in content:
        return content
    Path(name).write_text(content)
    return name


def read(content, model="plate.toml", **records):
    loaded = wl.load(model, {f"records.{key}": value for key, value in records.items()})
    return loaded._study().records(file(content), None)[0]


def figures(content, *columns, **options):
    return read(content, **options).table[list(columns)].to_numpy().tolist()


def advised(error):
    """Return the first setting that a message advises, as `with_settings` takes it."""
    advice = re.search(
        r'(records\.(?:[\w.]|"[^"]*")+) (?:=|to) ("[^"]*"|\'[^\']*\'|[\d-]+)', str(error)
    )
    return tomllib.loads(f"{advice[1]} = {advice[2]}")


def years(day):
    return (datetime.datetime.fromisoformat(day) - datetime.datetime(2000, 1, 1)).days / 365.25


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("inch_mark.csv", [0.22 * 25.4]),
        ("two_row_header_inches.xlsx", [0.508, 1.016]),
        ("Asset,Wastage (in),\n,2010,2015\nP1,0.02,0.04\n", [0.508, 1.016]),
        (",Wastage (in),\nAsset,2010,2015\nP1,0.02,0.04\n", [0.508, 1.016]),
        ("asset,date,Wastage [mils],\n,,1,2\nP1,2010,20,40\n", [0.508, 1.016]),
        ("asset,wastage (in) 2010,wastage_mils_2015\nP1,0.02,40\n", [0.508, 1.016]),
        ("asset,wastage in 2010,2015 wastage in inches\nP1,0.5,0.04\n", [0.5, 1.016]),
        ("asset,time,wastage″\np1,20,0.1\n", [2.54]),
        ("percent.csv", [0.54]),
        ("asset,time,% wastage\np1,20,3\n", [0.54]),
        ("asset,time,thickness\np1,20,95 %\n", [17.1]),
        ("asset,time,Wall loss (% of wall)\np1,20,3\n", [0.54]),
        ('asset,time,thickness (in)\na,5,11/16\nb,5,"1 1/2"\nc,5,3/4 in\n', [17.4625, 38.1, 19.05]),
        ("asset,time,thickness,diminution\np1,20,17,1\n", [17]),
        ("asset,time,thickness\na,5,NaN\nb,5,NULL\nc,5,#DIV/0!\nd,5,17\n", [17]),
        ("```csv\nasset,time,wastage \uff08in\uff09\na,5,\uff10.\uff11\n```\n", [2.54]),
        ("asset,repair,2010\na,,1\n", [1]),
        ("asset,time,wastage (0.1 mm),thickness [1/32 in]\na,5,3,22\n", [0.3, 17.4625]),
        ("asset,time,thickness reduction (%)\na,5,5\n", [0.9]),
        (
            "asset,time,wastage (mm),wastage (%),thickness\na,5,0.9,5,17.1\nb,5,,1,17\n",
            [0.9, 0.18, 17],
        ),
        (",2010,,2015,\nasset,thickness,sd,thickness,sd\na,17,0.1,16,0.2\n", [17, 16]),
        ("asset,time,wastage (in)\na,5,0.1\nasset,time,wastage\nb,5,0.2\n", [2.54, 5.08]),
        ("multi_line_note.csv", [17.2, 16.8]),
        ('asset,time,thickness,note\na,5,17,"pits at\n1, 2, 3, 4, 5"\nb,5,16,\n', [17, 16]),
    ],
)
def test_readings_and_their_units(content, expected):
    assert_allclose(np.ravel(figures(content, "low")), expected)


def test_a_share_of_the_wall_is_of_each_asset_s_own():
    content = "asset,Nominal (in),time,wastage (%),wastage sd\nthin,0.7,15,3,1\nusual,,15,3,1\n"
    found = figures(content, "low", "sd", parameters={"thickness": "Nominal"})
    assert_allclose(found, [[0.03 * 17.78, 0.1778], [0.54, 0.18]])


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_a_cell_that_shows_a_percentage(suffix):
    if suffix == "xlsx":
        book = Workbook()
        for row in (["asset", "time", "wastage"], ["deck", 15, 0.03125]):
            book.active.append(row)
        book.active["C2"].number_format = "0.0%"
        book.save("found.xlsx")
    else:
        from odf import opendocument, table, text

        book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Data")
        for row in (["asset", "time", "wastage"], ["deck", "15", None]):
            sheet.addElement(line := table.TableRow())
            for value in row:
                kind = (
                    {"valuetype": "string"}
                    if value
                    else {"valuetype": "percentage", "value": 0.03125}
                )
                line.addElement(cell := table.TableCell(**kind))
                cell.addElement(text.P(text=value or "3.1%"))
        book.spreadsheet.addElement(sheet)
        book.save("found.ods")
    assert figures(f"found.{suffix}", "low") == [[pytest.approx(0.5625)]]


@pytest.mark.parametrize(
    ("cell", "day"),
    [
        ("Feb 2018", "2018-02-01"),
        ("2018-02", "2018-02-01"),
        ("02/2018", "2018-02-01"),
        ("Feb-18", "2018-02-01"),
        ("20100315", "2010-03-15"),
        ("Q3 2015", "2015-07-01"),
        ("40252", "2010-03-15"),
        ("40252.0", "2010-03-15"),
        ("15 March 2010", "2010-03-15"),
    ],
)
def test_dates_in_cells_and_headings(cell, day):
    for content in (f"asset,date,wastage\na,{cell},1\n", f"asset,wastage {cell}\na,1\n"):
        assert figures(content, "time") == [[pytest.approx(years(day))]], content


@pytest.mark.parametrize(
    ("content", "records", "days"),
    [
        ("serial_dates.xlsx", {}, [10 * 365.25] * 2),
        ("dated_heading.csv", {"quantity": "thickness"}, [3976, 5802]),
        ("asset,year,month,wastage\na,2010,Mar,1\nb,2010,4,1\n", {}, [3712, 3743]),
        ("asset,date,wastage\na,310,1\nb,1110,1\n", {"dates": "%m%y"}, [3712, 3957]),
        ("asset,Date (dd/mm/yyyy),wastage\na,01/03/2010,1\n", {}, [3712]),
        ("asset,wastage\na,1\n", {"date": datetime.date(2010, 3, 1)}, [3712]),
        ("asset,date,wastage\na,,1\nb,2010-04-01,1\n", {"date": "Mar 2010"}, [3712, 3743]),
        ("asset,wastage\na,1\n", {"time": 4}, [1461]),
        (
            "asset,date 1,wastage 1,date 2,wastage 2\na,2010-03-01,1,2010-04-01,1\n",
            {},
            [3712, 3743],
        ),
        (
            "asset,previous date,previous wastage,date,wastage\na,Mar 2010,1,Apr 2010,1\n",
            {},
            [3712, 3743],
        ),
        (
            "asset,date,wastage\na,2009-03-01,1\na,2010-03-01,1\n",
            {"where": {"date": ">=2010"}},
            [3712],
        ),
        ("asset,date,time,wastage\na,2010-03-01,06:00,1\nb,2010-03-01,,1\n", {}, [3712.25, 3712]),
        ("asset,date,time,wastage\na,2010-03-01,1800,1\nb,40238,0600,1\n", {}, [3712.75, 3712.25]),
        ("asset,date,wastage\na,1 Mar 2010 6 pm,1\nb,40238.25,1\n", {}, [3712.75, 3712.25]),
        ("asset,date,time,wastage\na,2010-03-01,10.2,1\n", {}, [10.2 * 365.25]),
    ],
)
def test_when_a_finding_was_made(content, records, days):
    assert_allclose(365.25 * np.ravel(figures(content, "time", **records)), days)


@pytest.mark.parametrize(("name", "hours"), [("hours", [9.5, 14.25]), ("clock", [9.5, 10.25])])
def test_a_time_beside_a_date_is_the_time_of_day(name, hours):
    found = read(f"date_and_{name}.csv")
    days = found.calendar.days(found.table["asset"], found.table["time"])
    assert_allclose((days - 14_610) * 24, hours)


def test_repeated_readings_and_places():
    date = {"date": 2010}
    assert figures("repeats.csv", "component", "time", "low", **date) == [
        ["1", 10, value] for value in (19, 18.9, 18.8, 18.9)
    ]
    assert figures("angles.csv", "component", "time", **date) == [["0°", 10], ["45°", 10]]
    assert figures("angles.csv", "component", across="readings", **date) == [["1"], ["1"]]
    assert figures("repeats.csv", "time", across="times") == [[1], [2], [3], [4]]
    sides = "asset,year,N,S\na,2010,17,17\n"
    assert figures(sides, "low", columns={"thickness": ["N", "S"]}) == [[17], [17]]
    assert figures(sides, "component", columns={"thickness": ["N", "S"]}, across="places") == [
        ["N"],
        ["S"],
    ]
    twice = "asset,2010 (1),2010 (2),2015 (1),2015 (2)\na,1,1,2,2.1\n"
    assert figures(twice, "time", "low") == [[10, 1], [10, 1], [15, 2], [15, 2.1]]


@pytest.mark.parametrize("heading", ["diminution", "Loss", "wastage"])
def test_a_hull_s_diminution_is_a_loss(heading):
    model = wl.example("hull")[0].with_settings({"time.start": 2000})
    content = Path("hull_diminution.csv").read_text().replace("diminution", heading)
    found = model._study().read(file(content + "bottom-5/web,10%,<1\n")).table
    assert_allclose(found["low"], [19 - 1.2, 19 - 2.1, 9.9, 10])
    assert {*found["quantity"]} == {"thickness"}


def test_bands_words_and_filters():
    content = (
        "asset,road,built,2010,2012\nA,401,1990,70,69.9\nB,7,1990,80,80\nC,401,2005,0.0,59..65\n"
        "D,401,1930,1,1\n"
    )
    records = {"bands": {"good": 70, "fair": 60, "poor": 0}, "words": {"0": ""}}
    records |= {"where": {"road": [400, 401]}, "unless": {"built": "<1950"}}
    found = read(content, "grades.toml", **records)
    assert found.table["value"].tolist() == ["good", "fair", "poor..fair"]
    assert (found.about["used"], found.about["skipped"], found.warnings) == (2, 2, ())
    dated = "asset,date,wastage\na,31/12/2009,1\na,13/01/2010,2\n"
    assert figures(dated, "low", where={"date": ">=2010-01-01"}) == [[2]]
    with pytest.raises(wl.InputError, match="no row passes"):
        read(dated, where={"asset": "b"})
    with pytest.raises(wl.InputError, match="did you mean 'asset'"):
        read(dated, where={"aset": "a"})


def test_a_code_is_not_taken_for_a_number_with_the_same_digits():
    assert figures("asset,time,wastage\na,5,9.9\nb,5,99\n", "low", words={"99": ""}) == [[9.9]]


def test_ratings_in_odd_files():
    assert figures("wrapped_heading.csv", "time", "value", model="grades.toml")[:2] == [
        [12, "fair"],
        [10, "good"],
    ]
    assert figures("year_with_point.csv", "time", model="grades.toml") == [[2]]


def test_a_year_of_renewal_in_a_wide_table():
    found = read("asset,Year of renewal,2010,2015\na,2012,2,0.1\nb,1985,1,1\nc,,1,1\n")
    assert found.table.query("quantity == 'renewal'")[["asset", "time"]].to_numpy().tolist() == [
        ["a", 12]
    ]
    with pytest.raises(wl.InputError, match="'12' is not a date"):
        read("asset,renewal,2010,2015\na,12,2,0.1\n")
    assert "before their asset was commissioned were left out, in rows 3" in found.warnings[0]


@pytest.mark.parametrize("name", ["Total", "Average", "MIN", "Grand total:", "Deck average"])
def test_rows_that_sum_up_are_left_out(name):
    found = read(Path("total_row.csv").read_text().replace("Total", name))
    assert {*found.table["asset"]} == {"P1", "P2"}
    assert f"left out: 4 ({name})" in found.warnings[0]
    assets = file(f"asset,thickness\nP1,18\nTotal Elgin,17\n{name},35\n", "assets.csv")
    result = wl.load("plate.toml").assess(assets=assets)
    assert result.life["asset"].tolist() == ["P1", "Total Elgin"]
    assert read("total_row.csv", summaries="keep").table["asset"].iloc[-1] == "Total"


def test_several_files_each_with_its_own_mapping(command):
    file("Tag;UT (mils)\nP1;680\n", "ut 2015.csv")
    file("asset,commissioned,date,wastage\np1,2002-01-01,2010-01-01,0.5\n", "old.csv")
    mapping = '{ columns = { asset = "Tag", thickness = "UT" }, date = 2015-01-01 }'
    Path("plate.toml").write_text(f'{Path("plate.toml").read_text()}files."ut*" = {mapping}\n')
    both = "--inspections", "ut 2015.csv", "--inspections", "old.csv"
    status, printed, _ = command("run", "plate.toml", *both)
    assert (status, "Read 2 rows of ut 2015.csv, old.csv" in printed) == (0, True)
    result = wl.Result.load("out")
    assert_allclose(result.findings[["time", "low"]], [[8, 0.5], [13, 17.272]])
    assert all(
        source["sha256"] in Path("out/report.html").read_text()
        for source in result.inspections["files"]
    )
    file("asset,date,wastage\nP1,2010-01-01,deep\n", "old.csv")
    assert "row 2 of old.csv" in command("run", "plate.toml", *both)[2]


def test_parameters_in_the_same_sheet_are_as_an_asset_table():
    sheet = pd.DataFrame(
        {
            "Line": "L1",
            "CML": [1, 2],
            "Built": [1995, 2001],
            "Nominal": [17.5, None],
            2012: [1.0, 0.7],
        }
    )
    records = {"columns": {"asset": ["Line", "CML"], "commissioned": "Built"}}
    model = wl.load("plate.toml")
    found = model.assess(wl.InspectionTable(sheet, parameters={"thickness": "Nominal"}, **records))
    names = {"asset": ["L1 / 1", "L1 / 2"]}
    expected = model.assess(
        pd.DataFrame({**names, "year": 2012, "wastage": [1.0, 0.7]}),
        assets=pd.DataFrame({**names, "thickness": [17.5, None], "commissioned": [1995, 2001]}),
    )
    pd.testing.assert_frame_equal(found.ranking, expected.ranking)
    with pytest.raises(wl.InputError, match="row 3: thickness: asset a has another value"):
        read("asset,t,time,wastage\na,18,5,1\na,17,9,1\n", parameters={"thickness": "t"})


@pytest.mark.parametrize(
    ("content", "records", "message"),
    [
        ("repeats.csv", {}, "look like repeated readings"),
        ("asset,T1,T2,T3\na,1,1.1,1\n", {}, "look like repeated readings"),
        ("Date of survey:,2013-05-14\n\nasset,thickness\nA,17.1\n", {}, "date = 2013-05-14"),
        ("Survey date,14 May 2013\nasset,thickness\nA,17.1\n", {}, 'date = "14 May 2013"'),
        ("Vessel:,Aurora,Date:,2013-05-14\nasset,thickness\nA,17.1\n", {}, "date = 2013-05-14"),
        ("angles.csv", {}, "look like places.*date of the survey"),
        ("asset,min thickness 2010\na,17\n", {}, "'min' in the headings"),
        (
            "asset,year,thickness 0,thickness 90\na,2010,17,17\n",
            {},
            "count readings or name places",
        ),
        ("asset,year,thickness port,thickness stbd\na,2010,17,17\n", {}, "only partly understood"),
        (
            "All readings in inches\nasset,time,wastage\na,5,0.02\n",
            {},
            "a title speaks of 'inches'",
        ),
        ("asset,date,time,wastage\na,2010-03-01,14,1\n", {}, "time of day or the asset's age"),
        ("asset,date,wastage\na,2010.03,1\n", {}, "may be a month"),
        ("asset,date,wastage\na,03/04/2010,1\n", {}, "ambiguous"),
        ('asset,time,wastage\na,5,"1,234"\n', {}, "ambiguous"),
        ("asset,commissioned,1990,2010\na,2001,1,1\n", {}, "before the asset was commissioned"),
        ("aset,time,wastage\na,5,1\n", {}, "meant as 'asset'"),
        ("spot,time,wastage\na,5,1\nb,5,2\n", {}, "tells findings of one time apart"),
        (
            "asset,t,time,wastage (in)\na,0.7,5,0.01\n",
            {"parameters": {"failure.renewal_thickness": "t"}},
            "readings are in in, but 't' has no unit",
        ),
    ],
)
def test_what_is_in_doubt_is_asked_and_the_advice_works(content, records, message):
    with pytest.raises(wl.InputError, match=message) as caught:
        read(content, **records)
    assert len(read(content, **records, **advised(caught.value)["records"]).table)


def test_a_word_that_is_not_understood_is_never_dropped_in_silence():
    for content in ("asset,deck 2010\nA,good\n", "asset,year,condition (deck)\nA,2010,good\n"):
        assert "'deck' in the heading" in read(content, "grades.toml").warnings[0]
    assert (
        read("asset,deck 2010\nA,good\n", "grades.toml", words={"deck": "condition"}).warnings == ()
    )
    hull = wl.example("hull")[0].with_settings({"time.start": 2000})
    with pytest.raises(wl.InputError, match="'pitting' in the headings"):
        hull._study().read(file("component,pitting 2010\nbottom-5,1.2\n"))
    with pytest.raises(wl.InputError, match="fraction is read only in inches"):
        read("asset,time,thickness\na,5,17/16\n")


@pytest.mark.parametrize(
    "second", ["asset,year,wastage (in),thickness", "asset,year,thickness,wastage"]
)
def test_a_second_header_that_differs_is_refused(second):
    with pytest.raises(wl.InputError, match="row 3 is a second header"):
        read(f"asset,year,wastage,thickness\na,2010,1,\n{second}\nb,2010,1,\n")


def test_a_year_of_repair_cannot_undo_a_finding_of_that_year():
    rows = [
        f"{name},1995-{month}-01,2020-09-15,15,2020" for name, month in (("A", 11), ("B", "02"))
    ]
    found = read(
        "\n".join(["asset,commissioned,date,crack size,last repair", *rows, ""]), "weld.toml"
    )
    times = found.table.pivot(index="asset", columns="quantity", values="time")
    assert (times["repair"] < times["crack_size"]).all()
    assert "a year alone does not say" in found.warnings[0]
    several = 'asset,renewal,2015\na,"2002, 2009",1\nb,no,1\nc,0,1\n'
    assert read(several).table.query("quantity == 'renewal'")["time"].tolist() == [2, 9]


def test_a_copy_in_another_file_and_a_code_among_indices():
    other = wl.InspectionTable(
        file("Tag;time;UT\na;5;17,1\n", "b.csv"), columns={"asset": "Tag", "thickness": "UT"}
    )
    found = wl.load("plate.toml")._study().read([file("asset,time,thickness\na,5,17.1\n"), other])
    assert (len(found.table), "2 of b.csv" in found.warnings[0]) == (1, True)
    with pytest.raises(wl.InputError, match="'999' looks like a code"):
        read("asset,2010\na,999\n", "grades.toml", bands={"good": 70, "poor": 0})


def test_a_formula_with_no_value_is_named():
    with pytest.raises(wl.InputError, match=r"^[^\n]*row 2: thickness 2015: the cell C2 [^\n]*$"):
        read("formula_without_value.xlsx")
    assert len(read("formula_without_value.xlsx", ignore=["thickness 2015"]).table) == 2


def test_code_pages():
    found = read("gbk.csv")
    assert found.table["asset"].tolist() == ["甲板", "船底外板"]
    assert "It may also be cp949" in found.warnings[0]
    Path("model.toml").write_bytes(
        f'title = "Süd"\n{Path("plate.toml").read_text()}'.encode("cp1252")
    )
    result = wl.load("model.toml").assess()
    assert (result.labels["title"], "read as cp1252" in result.warnings[0]) == ("Süd", True)


def test_a_control_character_leaves_the_pictures_sound(command):
    assert command("run", "weld.toml", "--inspections", "control_character.csv")[0] == 0
    [picture] = re.findall(r"base64,([^\"]+)", Path("out/report.html").read_text())
    assert "gauge? 7" in "".join(ElementTree.fromstring(base64.b64decode(picture)).itertext())


def test_messages_stay_short():
    rows = "".join(f"a{n},{n % 9},w{n}\nb{n},{n + 99},1\nc{n},1,{'x' * 900}\n" for n in range(3000))
    with pytest.raises(wl.InputError) as caught:
        read("asset,time,wastage\n" + rows)
    assert len(str(caught.value)) < 1500
    assert "time 99 is outside" in str(caught.value)
    found = read(
        "asset,time,wastage"
        + "".join(f",note {n}x" for n in range(900))
        + "\na,5,1"
        + ",x" * 900
        + "\n"
    )
    assert len(found.warnings[0]) < 300


def test_the_asset_table_among_other_sheets():
    model = wl.load("plate.toml")
    for changes in ({}, {"records.sheet": "Readings"}, {"records.assets.sheet": 2}):
        result = model.with_settings(changes).assess(assets="assets_two_sheets.xlsx")
        assert (
            result.condition.query("asset == 'P1' and quantity == 'thickness'")["mean"].iloc[0]
            == 18.5
        )
    with pd.ExcelWriter("two.xlsx") as writer:
        for name, wall in (("Port", 17), ("Starboard", 19)):
            pd.DataFrame({"asset": [name], "thickness": wall}).to_excel(
                writer, sheet_name=name, index=False
            )
    with pytest.raises(wl.InputError, match=r"set records\.assets\.sheet"):
        model.assess(assets="two.xlsx")
    for key in ("records.sheet", "records.assets.sheet"):
        assert model.with_settings({key: "Port"}).assess(assets="two.xlsx").life[
            "asset"
        ].tolist() == ["Port"]


def other_table(name, kind, columns, /, **records):
    return wl.load("plate.toml", {"records": records})._storage().table(file(name), kind, columns)


def test_a_section_with_units_and_thousands():
    section = other_table("section_units.csv", "section", COLUMNS)
    assert section[["z", "span", "plate_thickness"]].iloc[-1].tolist() == [31.1, 4500, 18]
    with pytest.raises(wl.InputError, match=r"set records\.section\.decimal"):
        other_table("section_thousands.csv", "section", COLUMNS)
    for records in ({"section": {"decimal": "."}}, {"decimal": "."}):
        assert (
            other_table("section_thousands.csv", "section", COLUMNS, **records)["span"].tolist()
            == [4500] * 2
        )
    # What is said of the findings gives way where the section shows another habit.
    same = other_table("section_units.csv", "section", COLUMNS, decimal=",", encoding="cp1250")
    pd.testing.assert_frame_equal(same, section)


def test_every_option_reaches_a_section():
    content = "Frame 60\nStrake;Side;Tank;Span;Height (mm);Hard\n"
    content += "a;P;T1;4,5;31100;ja\nb;P;;4,5;0;-\nc;S;;1;0;\n"
    columns = {"name": "Strake", "cell": "Tank", "z": "Height", "corner": "Hard"}
    layout = {"columns": columns, "units": {"span": "m"}, "where": {"Side": "P"}, "fill_down": True}
    for records in (
        {"section": layout | {"words": {"ja": "yes"}}},
        layout | {"words": {"ja": "yes"}},
    ):
        section = other_table(content, "section", COLUMNS, **records)
        assert section.to_numpy().tolist() == [
            ["a", "T1", "yes", 31.1, 4500],
            ["b", "T1", "", 0, 4500],
        ]


def test_weather_by_date_in_other_units():
    given = pd.read_csv("weather_dates.csv", parse_dates=["date"])
    days = given["date"].dt.day_of_year - 1
    others = {
        "Year": 2010,
        "Month": given["date"].dt.month_name(),
        "Day": 15,
        "Temp (°F)": given["temperature"] * 1.8 + 32,
        "RH": 100 * given["humidity"],
    }
    for content in ("weather_dates.csv", pd.DataFrame(others).to_csv(index=False)):
        weather = Weather.of(other_table(content, "weather", WEATHER), "", None)
        assert_allclose(
            weather(days.to_numpy(float), None)[:2], given[["temperature", "humidity"]].T
        )
    # A member that was cast in July starts in the summer.
    weather = Weather.of(
        other_table("weather_dates.csv", "weather", WEATHER), "", datetime.date(2014, 7, 15)
    )
    assert weather(np.zeros(1), None)[0] == pytest.approx(25.6, abs=0.1)
