"""Every way of saving a table reads as the clean file does, or is refused with the cure."""

import gzip
import io
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import jaxtremes as jx
from jaxtremes.io.tables import read

NAN = np.nan
TABLE = pd.DataFrame(
    {"Zürich": [1234.5, 0.25, 17, 2500000.75, 3, 8.5], "Genève": [-1.5, NAN, 2, -30.25, 4.5, 0]},
    pd.date_range("2020-01-10", periods=6, name="date", unit="us"),
)
CLEAN = TABLE.to_csv(lineterminator="\n")
HEAD, *ROWS = CLEAN.splitlines()
LONG = TABLE.melt(ignore_index=False, var_name="station").reset_index()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "table.csv"

    def save(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def lines(*parts):
    return "\n".join(parts) + "\n"


def dated(pattern):
    return TABLE.to_csv(date_format=pattern)


def spelled(thousands, mark, separator):
    def spell(value):
        return f"{value:,}".translate({ord(","): thousands, ord("."): mark})

    return TABLE.to_csv(sep=separator, float_format=spell)


def in_parts(**parts):
    return TABLE.assign(**{name: TABLE.index.strftime(code) for name, code in parts.items()}).to_csv(index=False)


def workbook(**sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


CELLS = [["date", *TABLE], *TABLE.reset_index().to_numpy().tolist()]
FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "a stray byte": CLEAN.replace("Genève", "Gen@ve").encode().replace(b"@", b"\xe8") + "# à Genève\n".encode(),
    "separate accents": CLEAN.replace("ü", "u\u0308"),
    **{f"line ends {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")},
    **{f"separator {sign!r}": TABLE.to_csv(sep=sign) for sign in ";\t| "},
    "aligned by spaces": TABLE.reset_index().to_string(index=False),
    "declared separator": "sep=;\n" + TABLE.to_csv(sep=";"),
    "quotes": TABLE.to_csv(quoting=1),
    "padding": CLEAN.replace(",", "  ,  "),
    "decimal commas": TABLE.to_csv(sep=";", decimal=","),
    "quoted decimal commas": TABLE.to_csv(decimal=","),
    "decimal commas and spaces": TABLE.to_csv(sep=" ", decimal=",", na_rep="NA"),
    "thousands commas": spelled(",", ".", ","),
    "thousands points": spelled(".", ",", ";"),
    "thousands spaces": spelled("\u202f", ",", "\t"),
    "thousands apostrophes": spelled("'", ".", ";"),
    "exponents": TABLE.to_csv(float_format="%.10E"),
    "other minus signs": CLEAN.replace("-1.5", "−1.5").replace("-30.25", "(30.25)"),
    "currency": TABLE.to_csv(float_format="${:,}".format),
    **{f"missing {word}": TABLE.to_csv(na_rep=word) for word in ("NA", "n/a", "#N/A", "-", "-999", "-9999", "-99.99")},
    "titles": lines("Flow at 2 gauges, 2020", "", '"Provisional" data', HEAD, *ROWS),
    "padded titles": lines("Flow,,", ",,", HEAD, *ROWS, ",,", ",,"),
    "details": lines("Exported,2024-03-01", "Gauges,2", "Latitude,47.4,46.2", HEAD, *ROWS),
    "numbers above": lines("2020", "", HEAD, *ROWS),
    "comments": lines('# a "remark; 1,2,3', HEAD, *ROWS[:2], "# moved, 12 m", *ROWS[2:], "# end"),
    "a commented header": lines("# Flow", "# " + HEAD, "", *ROWS),
    "units": lines(HEAD, "yyyy-mm-dd,m3/s,mm", *ROWS),
    "dashes for units": lines(HEAD, ",-,-", *ROWS),
    "a logger's header": lines("TOA5,site,CR1000,12", HEAD, "TS,mm,Deg C", ",Tot,Avg", *ROWS),
    "a time without a name": TABLE.to_csv(sep=" ", date_format="%Y-%m-%d@%H:%M", na_rep="NA").replace("@", " "),
    "a time of the peak": TABLE.assign(peak="12:30").to_csv(),
    "unknown units": lines(HEAD, ",buckets,buckets", *ROWS),
    "groups above": lines(",North,West", HEAD, *ROWS),
    "details below": lines(HEAD, "Altitude,408,375", *ROWS),
    "footer": lines(HEAD, *ROWS, "", "Source: 2 agencies, 2021"),
    "totals": lines(HEAD, *ROWS, "Total,2501264,-25.25", "Mean,416877,-5"),
    "the header again": lines(HEAD, *ROWS[:3], HEAD, *ROWS[3:]),
    "empty rows": lines("", HEAD, "", *ROWS[:2], ",,", "  ", *ROWS[2:]),
    "empty columns": lines(*("," + line.replace(",", ",,", 1) + "," for line in (HEAD, *ROWS))),
    "a named empty column": TABLE.assign(Bern=NAN).to_csv(),
    "labels": TABLE.assign(site_no="0042", year=2020, id=range(6), quality=list("AAPAPA")).to_csv(),
    "row numbers": TABLE.reset_index().to_csv(),
    "R's row names": TABLE.reset_index().set_axis(range(1, 7)).to_csv(sep=" ", index_label=False, na_rep="NA"),
    "dates last": TABLE.assign(date=TABLE.index).to_csv(index=False),
    "newest first": TABLE[::-1].to_csv(),
    **{
        f"dates {pattern}": dated(pattern)
        for pattern in (
            *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%Y%m%d%H", "%d %b %Y", "%B %d, %Y"),
            *("%d-%b-%y", "%d%b%Y", "%d. Januar %Y", "%a, %d %b %Y", "%Y-%m-%dT%H:%M:%S", "%m/%d/%Y %I:%M %p"),
        )
    },
    "serial dates": TABLE.set_axis(pd.RangeIndex(43840, 43846, name="date")).to_csv(),
    "year, month, day": in_parts(Year="%Y", Month="%m", Day="%d"),
    "named months": in_parts(Tag="%d", Monat="%b", Jahr="%Y"),
    "day of the year": in_parts(year="%Y", doy="%j"),
    "long": LONG.to_csv(index=False),
    "long with gaps": LONG.dropna().sort_values("date", kind="stable").to_csv(index=False),
    "long under any name": LONG.rename(columns={"station": "town"}).to_csv(index=False),
    "long with details": LONG.assign(flag="A", lat=[47.4] * 6 + [46.2] * 6).to_csv(index=False),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(table=CLEAN),
    "xlsx": workbook(Data=CELLS),
    "xlsx with notes": workbook(Notes=[["Version", 2]], Data=[["Flow"], [], *([None, *row] for row in CELLS), ["End"]]),
    "Parquet": TABLE.to_parquet(),
    "long Parquet": LONG.assign(date=LONG["date"].dt.date).to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_reads_as_the_clean_file(saved, form):
    assert_frame_equal(read(saved(FORMS[form])).table, TABLE, check_freq=False, check_exact=True)


@given(
    st.lists(st.tuples(*[st.floats(-8, 8) | st.floats(1e3, 9e3)] * 2), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", "."), (",", ",")]),
    st.sampled_from(["", "Title\n", "# 1 remark, or 2\n\n"]),
)
def test_any_numbers_come_back_exactly(saved, rows, signs, title):
    table = pd.DataFrame([(0.5, -0.25), *rows], columns=["a", "b"])
    text = title + table.to_csv(index=False, sep=signs[0], decimal=signs[1])
    assert_frame_equal(read(saved(text)).table, table, check_exact=True)


@given(st.text('ab12,;.- \t\n"#/:', max_size=40))
def test_any_text_is_read_or_refused_plainly(saved, text):
    try:
        reading, message = read(saved(text)), ""
    except ValueError as error:
        reading, message = None, str(error)
    assert (reading.table.dtypes == "float64").all() if reading else "table.csv" in message or "column" in message


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Уровень воды в реке"), ("cp932", "東京の降水量"), ("cp1252", "Größe °C")]
)
def test_a_code_page_is_a_guess_until_it_is_named(saved, encoding, name):
    path = saved(f"{name},b\n1,2\n".encode(encoding))
    with pytest.warns(UserWarning, match="give encoding=$"):
        assert jx.read_table(path).columns[0] == name
    assert not read(path, encoding=encoding).notes


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("daily rain\n1,5\n\n2\n", {}, {"daily rain": [1.5, NAN, 2]}),
        ("Rain, mm\n1.5\n2\n", {}, {"Rain, mm": [1.5, 2]}),
        ("Title\nrain\nmm\n1.5\n2\n", {}, {"rain": [1.5, 2]}),
        ("a,b\n1,5\n2,5\n", {}, {"a": [1, 2], "b": [5, 5]}),
        ("a, a ,a.2,\n1,2,3,4\n", {}, {"a": [1], "a.3": [2], "a.2": [3], "x4": [4]}),
        ('"b,c","two\nlines"\n1,2\n', {}, {"b,c": [1], "two lines": [2]}),
        ("1.5,2.5\n3,4\n", {}, {"x1": [1.5, 3], "x2": [2.5, 4]}),
        ("Title\n1.5,2.5,1\n3,4,2\n", {}, {"x1": [1.5, 3], "x2": [2.5, 4], "x3": [1, 2]}),
        (",0,1\n0,1.5,2\n1,3,4\n", {}, {"0": [1.5, 3], "1": [2, 4]}),
        ("date,1001,1002\n2020-01-01,1,2\n2020-01-02,3,4\n", {}, {"1001": [1, 3], "1002": [2, 4]}),
        ("year,NO,mm\n1990,1,2\n1991,3,4\n", {}, {"NO": [1, 3], "mm": [2, 4]}),
        ("Year,a,note\n1990,1,x\n", {"columns": ["A", "Year"]}, {"a": [1], "Year": [1990]}),
        ("a,b\n1,2\n3,wet\n", {"columns": "a"}, {"a": [1, 3]}),
        ("town,a\nBern,1\nBiel,2\nTotal,3\n", {}, {"a": [1, 2]}),
        ("high water  low water\n1.5  0.5\n2.5  0.1\n", {}, {"high water": [1.5, 2.5], "low water": [0.5, 0.1]}),
        ("a;b\n1,234;0,5\n", {}, {"a": [1.234], "b": [0.5]}),
        ("a;b\n1.234;0,5\n", {}, {"a": [1234], "b": [0.5]}),
        ("a\tb\n1.234\t0,5\n", {"columns": ["a"]}, {"a": [1234]}),
        ("data,Cd\n5000,0.5\n6000,1\n", {}, {"data": [5000, 6000], "Cd": [0.5, 1]}),
        ("a,b\n1,2\n\nSecond\nc,d\n3,4\n", {"table": 2}, {"c": [3], "d": [4]}),
        ("a\tb\n1\t2\n3\n5\t6\n", {}, {"a": [1, 3, 5], "b": [2, NAN, 6]}),
        ("a:b\n1:2\n", {"separator": ":"}, {"a": [1], "b": [2]}),
    ],
)
def test_small_tables(saved, text, options, expected):
    table = read(saved(text), **options).table
    assert_frame_equal(table.reset_index(drop=True), pd.DataFrame(expected, dtype=float))


@pytest.mark.parametrize(
    ("text", "message", "options", "first"),
    [
        ("d,a\n01/02/2024,1\n", r"date_order='dmy' \(--date-order dmy\) or date_order='mdy'", {"date_order": "mdy"}, 1),
        ("a;b\n1,234;5\n", r"1.234 or 1234; give decimal=',' \(--decimal ,\)", {"decimal": "."}, 1234),
        ("a;b\n1.234;5\n987;6\n", r"1.234 or 1234; give decimal='.' \(--decimal .\)", {"decimal": ","}, 1234),
        ("a,b\n1,2\n3,T\n", r"'T' on line 3; .* missing=\['T'\] \(--missing T\)", {"missing": ["T"]}, 1),
        ("a,b\nT,2.5\n3,4\n5,6\n", "'T' on line 2", {"missing": "T"}, NAN),
        ("a,b\n1,T\n2,T\n3,4\n", "'T' on line 2", {"missing": "T"}, 1),
        ("name,1990,1991\nA,5.5,1\n", "could be names or data", {"header": 1}, 5.5),
        ("a,b\n1,2\n3,4\nT,6\n", "'T' on line 4", {"missing": "T"}, 1),
        ("a\n1\n2\n>500\n", "'>500' on line 4", {"missing": ">500"}, 1),
        ("a,b\ninf,1\n2,3\n", "infinite value on line 2", {"missing": "inf"}, NAN),
        ("101,102\n3,4\n", r"header=1 \(--header 1\) if it names", {"header": 1}, 3),
        ("101,102\n3,4\n", r"header=0 \(--header 0\) if nothing does", {"header": 0}, 101),
        ("d,a\n2020-01-01,1\n2020-13-01,2\n", r"on line 3, which is no date.*--date none", {"date": "none"}, 1),
        ("year,month,day,a\n2021,2,30,1\n", "on line 2, in 'year', 'month', 'day', is no date", {"date": "none"}, 1),
    ],
)
def test_what_is_unclear_names_the_option_that_settles_it(saved, text, message, options, first):
    with pytest.raises(ValueError, match=message):
        read(saved(text))
    assert_array_equal(read(saved(text), **options).table.iloc[0, 0], first)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no rows of data"),
        ("a,b\n", {}, "no rows of data"),
        ("a,b\n1,2\n3\n", {}, "line 3 of table.csv has 1 field, but the header has 2"),
        ("a,b\n1,5,2,5\n", {}, "line 2 of table.csv has 4 fields"),
        ('a,b,c\n1,2,"x\n3,4,y\n', {}, "has an unclosed quote on line 2"),
        ("a;b\n1,5;1\n2.5;2\n", {}, "mixes decimal marks"),
        ("a,b\n5%,1\n0.05,2\n", {}, "is in %, but not its '0.05' on line 3"),
        ("a,b\n1_0,1\n2,2\n3,3\n", {}, "'1_0' on line 2"),
        ("d,a\n2020-01-01,1\n,2\n2020-01-03,3\n", {}, "on line 3, which is no date"),
        ("d,a\n2020-01-01 00:00Z,1\n2020-01-02 00:00,2\n", {}, "on line 3 with no time zone"),
        ("date,a\n19900131,1\n19900132,2\n19900201,3\n", {}, "'19900132' on line 3"),
        ("year,town\n1990,Bern\n", {}, "no column of numbers"),
        (CLEAN, {"columns": ["Bern"]}, "no column 'Bern'; its columns are 'date', 'Zürich', 'Genève'"),
        (CLEAN, {"columns": ["date"]}, "holds the dates, and is no variable"),
        (FORMS["labels"], {"columns": ["quality"]}, "holds text, and is no variable"),
        (CLEAN, {"columns": []}, "at least one column"),
        (CLEAN, {"table": 2}, "has 1 table"),
        (CLEAN, {"header": 99}, "past the end"),
        (CLEAN, {"date": "Genève"}, "holds no dates"),
        (CLEAN, {"sheet": "Data"}, r"is text, to which sheet= \(--sheet\) does not apply"),
        (CLEAN, {"decimal": ";"}, "must be '.' or ','"),
        (CLEAN, {"keep": ["x"]}, "takes numbers"),
        (CLEAN, {"encoding": "ascii"}, "is not ascii text"),
        (FORMS["xlsx"], {"sheet": "Flow"}, "no sheet 'Flow'; its sheets are 'Data'"),
        (FORMS["xlsx"][:900], {}, "cannot be read as xlsx"),
        (FORMS["Parquet"][:900], {}, "cannot be read as Parquet"),
        (FORMS["gzip"][:40], {}, "cannot be read as gzip"),
        (zipped(a=CLEAN, b=CLEAN), {}, "unpack the table"),
        (bytes(range(256)), {}, "is not text"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_refusals(saved, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(saved(content), **options)


def test_what_is_or_becomes_too_large_is_refused(saved):
    zeros = pd.DataFrame({"a": np.zeros(20_000)})
    scattered = lines("date,station,a", *(f"{np.datetime64('2020-01-01') + day},s{day // 2},1" for day in range(400)))
    ragged = "a,b\n" + "1,2\n" * 1000 + "," * 1000
    repeated = workbook(Data=[["a"], *[[0]] * 3000])
    for content in gzip.compress(zeros.to_csv().encode()), zeros.to_parquet(), repeated, scattered, ragged:
        assert len(content) < 1e5
        with pytest.raises(ValueError, match=r"expands to more than the limit of 0.1 MB.*\(--max-megabytes\)"):
            read(saved(content), max_megabytes=0.1)
    with (path := saved("")).open("wb") as sparse:
        sparse.truncate(10**8 + 1)
    with pytest.raises(ValueError, match="is more than the limit of 100 MB"):
        read(path)


def test_a_missing_extra_says_how_to_install_it(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[files\]"'):
        read(saved(FORMS["xlsx"]))


def test_other_sheets_with_data_are_mentioned(saved):
    path = saved(workbook(Old=CELLS, New=[["a", "b"], *[[1.234, "0,5"]] * 5]))
    assert read(path).doubts == ["only sheet 'Old' is read; sheet= (--sheet) chooses 'New'"]
    assert read(path, sheet="new").table.iloc[0].tolist() == [1.234, 0.5]


@pytest.mark.parametrize(
    ("others", "cells", "is_missing"),
    [
        ((0, 80), [-999], True),
        ((0, 80), [-99], True),
        ((0, 80), [-9] * 3, True),
        ((-25, 25), [-99.99], True),
        ((-25, 25), [float(np.float32(-99.99))], True),
        ((0, 80), [9999], True),
        ((0, 80), [999.9], True),
        ((0, 80), [1e20], True),
        ((0, 12), [99] * 3, True),
        ((0, 400), [999] * 3, True),
        ((0, 400), [999], False),
        ((-60, 20), [-99], False),
        ((-5000, 20), [-999], False),
        ((0, 5000), [999] * 20, False),
    ],
)
def test_a_code_neither_passes_nor_vanishes_silently(saved, others, cells, is_missing):
    path = saved(lines("a", *map(str, [*np.linspace(*others, 101), *cells])))
    with pytest.warns(UserWarning, match=f"is read as {'missing' if is_missing else 'a number'} in .* of 'a'"):
        assert_array_equal(jx.read_table(path)["a"][101:], NAN if is_missing else cells)
    code = float(f"{cells[0]:.6g}")
    for options, expected in ({"missing": [code]}, NAN), ({"keep": [code]}, cells):
        reading = read(path, **options)
        assert_array_equal(reading.table["a"][101:], expected)
        assert not reading.doubts


def test_values_among_their_like_are_no_codes(saved):
    reading = read(saved(lines("a", *map(str, [*range(-200, 10_100), -9.99]))))
    assert (reading.facts()["missing"], reading.doubts) == (0, [])
    assert "999 is read as a number in 1 cell of 'a', since many values lie beyond it" in reading.decisions


def test_a_code_is_known_from_the_preamble_or_from_another_column(saved):
    reading = read(saved("Missing values are -99\na,b\n-99,1\n-120,2\n"))
    assert (reading.facts()["missing"], reading.doubts) == (1, [])
    assert read(saved("a,b\n-99,-99\n-60,2\n")).facts()["missing"] == 2


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("rain\ntrace\n1\n2\n", "line 1 is skipped as a preamble: 'rain'"),
        ("rain\n1\n2\ntrace\n", "line 4 is skipped as a footer: 'trace'"),
        ("a,b\nwet,wet\n1,2\n", "line 2 is skipped as units or notes"),
        (CLEAN + "Peak,7,8\n", "line 8 is skipped as a footer"),
        ("year,month,day,a\n90,1,1,1\n", "the years have two digits, and are read as 1990"),
        ("station,a\nA,1\nA,2\nB,3\nB,4\n", "are pooled"),
    ],
)
def test_what_might_have_been_data_is_a_doubt(saved, text, doubt):
    (only,) = read(saved(text)).doubts
    assert doubt in only


def test_a_water_year_is_no_month(saved):
    assert read(saved("year,a\n2000/01,5\n2001/02,6\n")).table.index.tolist() == ["2000/01", "2001/02"]


def test_constants_are_left_out_unless_asked_for(saved):
    path = saved(lines("height,a", *(f"408,{row / 2}" for row in range(10))))
    with pytest.warns(UserWarning, match="never vary: 'height'"):
        assert list(jx.read_table(path)) == ["a"]
    assert jx.read_table(path, ["height"])["height"].tolist() == [408] * 10


@pytest.mark.parametrize(
    ("text", "stamps", "doubt"),
    [
        ("d,a\n2005-01-01 05:00+09:00,1\n", ["2005-01-01 05:00+09:00"], None),
        (
            "d,a\n2020-03-29T01:00+01:00,1\n2020-03-29T03:00+02:00,2\n",
            ["2020-03-29 01:00+01:00", "2020-03-29 02:00+01:00"],
            "converted to UTC+01:00",
        ),
        ("d,a\n2020-01-01 06:00 EST,1\n", ["2020-01-01 06:00"], "'EST' has no fixed meaning"),
        ("d,a\n2020-01-01 24:00,1\n", ["2020-01-02"], None),
        ("d,a\n01.02.2020,1\n", ["2020-02-01"], None),
        ("d,a\n31/12/60,1\n01/01/05,2\n", ["1960-12-31", "2005-01-01"], "read as 1960 to 2005"),
        ("date time a\n2020-01-01 18:30 1\n", ["2020-01-01 18:30"], None),
        ("YYYY MM DD hh mm a\n2020 01 02 03 04 1\n", ["2020-01-02 03:04"], None),
        ("year,month,a\n1990,7,1\n", ["1990-07-01"], None),
        ("month,a\nJul 1990,1\n", ["1990-07-01"], None),
        ("timestamp,a\n1577836800,1\n", ["2020-01-01 00:00Z"], "Unix time"),
        ("d,a\n2020-01-01,1\n2020-01-01,2\n", ["2020-01-01"] * 2, "repeated in 1 row"),
        ("d,a\n2020-01-01,1\n2020-01-03,3\n2020-01-02,2\n", ["2020-01-01", "2020-01-02", "2020-01-03"], "out of order"),
    ],
)
def test_stamps(saved, text, stamps, doubt):
    reading = read(saved(text))
    assert list(map(str, reading.table.index)) == [str(pd.Timestamp(stamp)) for stamp in stamps]
    assert reading.table["a"].tolist() == list(range(1, len(stamps) + 1))
    assert [doubt in own for own in reading.doubts] == [True] * bool(doubt)


def test_long_tables_with_several_values_or_repeats(saved):
    path = saved(LONG.assign(twice=2 * LONG["value"]).to_csv(index=False))
    assert list(read(path).table) == ["Zürich value", "Zürich twice", "Genève value", "Genève twice"]
    assert_array_equal(read(path, ["twice"]).table, 2 * TABLE)
    assert_array_equal(read(path, ["twice", "Genève"]).table, 2 * TABLE[["Genève"]])
    assert read(path, by="none").table.shape == (12, 2)

    two_keys = pd.concat([LONG.assign(element=name) for name in ("rain", "snow")]).to_csv(index=False)
    assert list(read(saved(two_keys)).table) == ["Zürich rain", "Genève rain", "Zürich snow", "Genève snow"]

    reading = read(saved(FORMS["long"] + "2020-01-15,Zürich,7\n"))
    assert_array_equal(reading.table.loc["2020-01-15"], [[8.5, 0], [7, NAN]])
    assert "repeated in 1 row" in reading.doubts[0]

    numbered = saved("year,well,a\n1990,7,1.5\n1990,8,2.5\n1991,7,3.5\n")
    assert read(numbered, by="well").table.fillna(0).to_dict() == {
        "7": {1990: 1.5, 1991: 3.5},
        "8": {1990: 2.5, 1991: 0},
    }
