"""Measurement files read the same however they were saved, or fail with the line and the cause."""

import codecs
import os
from pathlib import Path

import numpy as np
import pytest

from wnv_env.guards.errors import InputError
from wnv_env.series import MAX_SERIES_BYTES, GapWarning, read_series
from wnv_env.series.textfiles import read_text

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "time,SNR,place\n1,5.5,Café\n2,-3,Gare\n3,12.25,Pont\n"
VALUES = [5.5, -3.0, 12.25]
CELLS = "id,kind,load\n7,a,1\n8,a,2\n7.0,b,3\n007,a,4\n"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (b"", "cp1252"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (codecs.BOM_UTF32_BE, "utf-32-be"),
    ],
)
def test_encodings_and_line_ends(save, mark, encoding, end):
    path = save(mark + CLEAN.replace("\n", end).encode(encoding))
    assert read_text(path, 1000) == CLEAN
    series = read_series(path, "SNR")
    assert series.dtype == np.float64
    assert series.tolist() == VALUES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04\x14\x00", r"is a workbook \(.xlsx.*Save it as CSV"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "is binary"),
        (b"a\nb\x00", "is binary or damaged: line 2"),
        ("a\nb".encode("utf-16")[:-1], "line 2: not valid utf-16"),
        (b"x" * 101, "has 101 bytes, over the limit of 100 bytes"),
    ],
)
def test_files_that_are_not_usable_text(save, content, message):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        read_text(save(content), 100)


def test_paths_that_are_not_files(save):
    folder = save(CLEAN).parent
    with pytest.raises(InputError, match=r"dta.csv does not exist. Did you mean 'data.csv'"):
        read_text(folder / "dta.csv", 100)
    with pytest.raises(InputError, match="is a folder"):
        read_text(folder, 100)
    if hasattr(os, "mkfifo"):
        os.mkfifo(folder / "pipe")
        with pytest.raises(InputError, match="pipe is not a regular file"):
            read_text(folder / "pipe", 100)


def test_unreadable_file(save, monkeypatch):
    def refuse(*args):
        raise PermissionError(13, "Permission denied")

    path = save(CLEAN)
    monkeypatch.setattr(Path, "open", refuse)
    with pytest.raises(InputError, match=r"data.csv cannot be read: Permission denied"):
        read_text(path, 100)


def test_size_limit(save):
    path = save(CLEAN)
    os.truncate(path, MAX_SERIES_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 64 MB"):
        read_series(path, "SNR")


LAYOUTS = {
    "semicolons": "t;SNR\n1;5,5\n2;-3\n3;12,25",
    "tabs": "t\tSNR\n1\t5,5\n2\t-3\n3\t12,25\n",
    "sep line": "sep=|\nt|SNR\n1|5.5\n2|-3\n3|12.25\n",
    "title": "Drive test; Cork, 2019\nRuns,3\n\nt,SNR\n1,5.5\n2,-3\n3,12.25\n",
    "title is the name": "SNR,\nt,SNR\n1,5.5\n2,-3\n3,12.25\n",
    "title holds the name": "SNR, by second\nt;SNR\n1;5,5\n2;-3\n3;12,25\n",
    "case and spaces": "t , snr \n1 , 5.5 \n2 , -3\n3 , 12.25\n",
    "exact name wins": "snr,SNR\n1,5.5\n2,-3\n3,12.25\n",
    "empty rows": "\nt,SNR\n\n1,5.5\n,\n  \n2,-3\n3,12.25\n,\n",
    "quoted": '"t, s","SNR"\n"a\nb ""c""","5,5"\n"2", "-3"\n3,"12,25"\n',
    "commas in other names": "t, s;SNR;v, km/h\n0,5;5,5;1,5\n1,5;-3;1,5\n2,5;12,25;1,5\n",
    "names and spaces": "site, SNR\nDock, 5.5\nPier, -3\nDock, 12.25\n",
    "trailing delimiters": "t,SNR\n1,5.5,\n2,-3,\n3,12.25,\n",
    "optional remarks": "t,SNR,note\n1,5.5\n2,-3,tunnel\n3,12.25\n",
    "joined files": "t,SNR\n1,5.5\n\ufefft,SNR\n2,-3\n3,12.25\n",
    "unnamed index": "\tSNR\n0\t5.5\n1\t-3\n2\t12.25\n",
    "aligned with tabs": "t,\tSNR\n0,\t5.5\n1,\t-3\n2,\t12.25\n",
    "commented header": "# SNR\n5.5e+00\n-3.0e+00\n1.225E1\n",
    "one column": "SNR\n5.5\n\n-3\n12.25\n",
    "one column with decimal commas": "Drive test\nSNR\n5,5\n-3,0\n12,25\n",
    "typeset numbers": "SNR\n+5.5\n−3\n１２．２５\n",
    "bars": "t|SNR\n1|5.5\n2|-3\n3|12.25\n",
    "markdown table": "| t | SNR |\n|---|--:|\n| 1 | 5.5 |\n| 2 | -3 |\n| 3 | 12.25 |\n",
    "spaces": "t SNR\n0.1 5.5\n0.2 -3\n0.3 12.25\n",
    "aligned with spaces": "   t     SNR\n 9.5    5.50\n10.0   -3.00\n10.5   12.25\n",
    "spaces and decimal commas": "t SNR\n0,1 5,5\n0,2 -3\n0,3 12,25\n",
    "spaces under a commented header": "# a run\n# t SNR\n1 5.5\n# tunnel\n2 -3 # weak\n3 12.25\n",
    "ns-3": "% t\tIMSI\tSNR\n1\t7\t5.5\n2\t7\t-3\n3\t7\t12.25\n",
    "end mark": "t;SNR;on\n1;5.5;1\n2;-3;1\n3;12.25;1\n#eof\n",
    "joined files with end marks": "t,SNR\n1,5.5\nEND\nt,SNR\n2,-3\n3,12.25\nEND\n",
    "end mark in one column": "SNR\n5.5\n-3\n12.25\nEOF\n",
    "footer": "t,SNR\n1,5.5\n2,-3\n3,12.25\nLog closed by the user\n(3 rows)\n",
    "row commented out": "t,SNR\n1,5.5\n#2,40\n2,-3\n3,12.25\n",
    "name that starts like a comment": "site,SNR\nDock,5.5\n#2 Main St,-3\nPier,12.25\n",
    "markdown fence": "```csv\nt,SNR\n1,5.5\n2,-3\n3,12.25\n```\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(save, layout):
    assert read_series(save(LAYOUTS[layout]), "SNR").tolist() == VALUES


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Débit", "cp1252"),
        ("Obciążenie", "cp1250"),
        ("Нагрузка", "cp1251"),
        ("負荷", "cp932"),
        ("负载", "cp936"),
    ],
)
def test_names_and_filters_pick_the_code_page(save, name, encoding):
    assert read_series(save(f"t;{name}\n1;2,5\n".encode(encoding)), name).tolist() == [2.5]
    path = save(f"site;x\n{name};4\nother;5\n".encode(encoding))
    assert read_series(path, "x", where={"site": name}).tolist() == [4]


def test_encoding_option(save):
    path = save("Débit\n2\n".encode("mac-roman"))
    with pytest.raises(InputError, match="set the encoding"):
        read_series(path, "Débit")
    assert read_series(path, "Débit", encoding="mac-roman").tolist() == [2]


@pytest.mark.parametrize(
    ("text", "decimal", "expected"),
    [
        ("t,x\n1,1.234\n2,987\n", None, [1.234, 987]),
        ("x\n1.234\n2.345\n", None, [1.234, 2.345]),
        ("t;x\n1;1,234\n2;0,125\n", None, [1.234, 0.125]),
        ("t;x\n1;1.234\n2;2.345,5\n", None, [1234, 2345.5]),
        ('t,x\n1,"1,234"\n2,"1,234,567"\n', None, [1234, 1234567]),
        ("x\n1\u202f234,5\n2'000\n", None, [1234.5, 2000]),
        ("t;x\n1;1.234\n", ".", [1.234]),
        ("t;x\n1;1.234\n", ",", [1234]),
        ("x\n1,234\n", ".", [1234]),
        ("x\n1,234\n", ",", [1.234]),
        ("x, y\n5,3\n", ".", [5]),
    ],
)
def test_decimal_and_thousands_marks(save, text, decimal, expected):
    assert read_series(save(text), "x", decimal=decimal).tolist() == expected


def test_lone_name_with_a_comma(save):
    assert read_series(save("SNR, dB\n5,5\n-3,0\n"), "snr, db").tolist() == [5.5, -3]


def test_gaps_repeat_the_value_before_and_warn_once(save):
    path = save("t,x\n1,-\n2,\n3,4\n4,N/A\n5,NaN\n6,7\n7,\n")
    with pytest.warns(GapWarning, match="5 gaps in 7 rows.*line 2: 3 filled.*2 dropped") as caught:
        assert read_series(path, "x").tolist() == [4, 4, 4, 7, 7]
    assert len(caught) == 1


def test_quoted_empty_cell_in_a_lone_column_is_a_gap(save):
    with pytest.warns(GapWarning, match="1 gap in 3 rows"):
        assert read_series(save('x\n1\n""\n2\n'), "x").tolist() == [1, 1, 2]


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ({"id": 7}, [1, 3, 4]),
        ({"ID": 8.0}, [2]),
        ({"id": "007"}, [4]),
        ({"id": "8.0"}, [2]),
        ({"id": 7, "kind": "a"}, [1, 4]),
    ],
)
def test_where(save, where, expected):
    assert read_series(save(CELLS), "load", where=where).tolist() == expected


def test_where_tells_long_identifiers_apart(save):
    path = save(f"id,x\n{2**60},1\n{2**60 + 1},2\n")
    assert read_series(path, "x", where={"id": 2**60 + 1}).tolist() == [2]


def test_gaps_are_not_filled_from_other_groups(save):
    with pytest.warns(GapWarning):
        assert read_series(save("id,x\n1,5\n2,9\n1,-\n2,bad\n"), "x", where={"id": 1}).tolist() == [5, 5]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"id": 9}}, "no row with id = 9. The values of 'id' are '7', '8', '7.0', '007'"),
        ({"where": {"id": 8, "kind": "b"}}, "no row with id = 8 and kind = 'b'.* are 'a'"),
        ({"where": {"kinds": "a"}}, "no column 'kinds'. Did you mean 'kind'"),
        ({"where": "id=7"}, "where must map"),
        ({"decimal": ";"}, "decimal must be"),
        ({"encoding": "utf-88"}, "'utf-88' is not a text encoding. Did you mean 'utf-8'"),
    ],
)
def test_bad_options(save, options, message):
    with pytest.raises(InputError, match=message):
        read_series(save(CELLS), "load", **options)


def test_ambiguous_filter_cell(save):
    path = save("id;x\n4.259;1\n12;2\n")
    with pytest.raises(InputError, match=r"line 2: '4.259' in column 'id' is ambiguous"):
        read_series(path, "x", where={"id": 4259})
    assert read_series(path, "x", where={"id": 4259}, decimal=",").tolist() == [1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("t,x\n", "no rows below its header on line 1"),
        ("1,2\n3,4\n", "no header: line 1"),
        ("Title\nt;y\n1;2\n", "line 2: no column 'x'. The columns are 't', 'y'"),
        ("metric,value\nx,1\n2,3\n", "no column 'x'. The columns are 'metric', 'value'"),
        ("x, m;y, m\n1,5;2,5\n", "The columns are 'x, m', 'y, m'"),
        ("x,t,x\n1,2,3\n", "columns 1 and 3 share the name 'x'"),
        ("t,x\n1,-\n", "only gaps"),
        ('t,x\n"a\nb",1\n\n2,5 dB\n', "line 5: '5 dB' in column 'x' is not a number"),
        ("x\n1_000\n", "line 2.*not a number"),
        ("x\n1\n-inf\n", "line 3.*not finite"),
        ("x\n1e999\n", "line 2.*not finite"),
        ("x\n1,234\n", "line 2.*ambiguous.*as 1234, or .* as 1.234"),
        ("x\n987\n1.234\n", "line 3.*ambiguous"),
        ("t;x\n1;1.234\n", "line 2.*ambiguous"),
        ("t;x\n1;5,5\n2;5.125\n", "line 3.*ambiguous"),
        ("x, dB\n5,3\n", "line 1: 'x, dB' is ambiguous"),
        ("t;x\n1;1.5\n2;2,5\n", "line 3.*decimal comma, but '1.5' on line 2"),
        ("t,x\n1,5,5\n", "line 2: 3 cell.*Quote"),
        ("t,x,note\n1,5,5,\n2,3,\n", "line 2: 4 cell.*Quote"),
        ("t,x\n1,5\n2", "line 3: 1 cell.*cut short"),
        ("t,x,y\n1,5,6\n2,7\n", "line 3: 2 cell.*cut short"),
        ('t,x,note\n1,5,"open\n2,6,b\n', "line 2: a quote is not closed"),
        ('t,x\n1,5\n2,"6', "line 3: a quote is not closed"),
        ("t,x\n1,5\n2,6\nTotal,11\n", "line 4: the row 'Total' is a summary"),
    ],
)
def test_refusals_name_the_line_and_the_cause(save, text, message):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        read_series(save(text), "x")
