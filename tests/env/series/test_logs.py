"""Logs as phones and simulators write them: each is read rightly, or gets a word that names the mend."""

import re
import tomllib

import numpy as np
import pytest
from numpy.testing import assert_allclose

from wnv_env import InputError, read_series
from wnv_env.series import GapWarning, SeriesWarning

pytestmark = pytest.mark.filterwarnings("error")

WALK = np.round(12.0 + np.cumsum(np.random.default_rng(0).normal(0.0, 0.5, 120)), 1).tolist()


def log(values, name="snr"):
    return table(f"time,{name}", enumerate(values))


def table(header, rows, delimiter=","):
    return "".join(f"{line}\n" for line in [header, *(delimiter.join(map(str, row)) for row in rows)] if line)


def advice(message, key):
    """Return the setting of `key` that a message offers, as keyword arguments."""
    return tomllib.loads(re.search(f"`({key} = [^`]*)`", str(message))[1])


# Columns by position


@pytest.mark.parametrize(
    "text",
    [
        "4\t10\t8.5\n4\t20\t9.25\n",
        "4,10,8.5\n4,20,9.25\n",
        "4;10;8,5\n4;20;9,25\n",
        "4|10|8.5\n4|20|9.25\n",
        " 4  10  8.5\n 4  20  9.25\n",
        "a,10:00:01,8.5\na,10:00:02,9.25\n",
        "cell,t,level\n4,10,8.5\n4,20,9.25\n",
        "cell,t,level\n-,[s],[dB]\n4,10,8.5\n4,20,9.25\n",
        "4,10,8.5,\n4,20,9.25,\nLog closed\n",
        "# run 7\n4 10 8.5\n4 20 9.25\n#eof\n",
    ],
)
def test_a_position_needs_no_header_and_skips_one(save, text):
    assert read_series(save(text), 3).tolist() == [8.5, 9.25]


def test_a_gap_near_the_top_is_not_taken_for_a_header(save):
    with pytest.warns(GapWarning):
        assert read_series(save("8.5,\n-,\n9.25,\n"), 1).tolist() == [8.5, 8.5, 9.25]


def test_a_filter_may_name_a_position(save):
    path = save("4\t10\t1.5\n5\t10\t7.5\n4\t20\t2.5\n5\t20\t8.5\n")
    assert read_series(path, 3, where={1: 5}).tolist() == [7.5, 8.5]
    assert read_series(path, np.int64(3), where={"1": 4}).tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("1\t2\n3\t4\n", 3, "no column 3, as there are 2, counted from 1"),
        ("1\t2\n3\t4\n", 0, "position from 1, not 0"),
        ("1\t2\n3\t4\n", True, "position from 1, not True"),
        ("1\t2\n3\t4\n", "snr", "no header.*column = 2"),
        ("t,x\n1,2\n", "2", "without quotes"),
        ("1,5\n2,5\n", 1, "ambiguous.*decimal"),
        ("0,lost\n1,12\n", 2, "line 1: 'lost'"),
        ("t x y\n1 2 3\n2 4\n", "x", "line 3: 2 cell.*write - for a gap"),
    ],
)
def test_a_column_that_cannot_be_told_is_refused(save, text, column, message):
    with pytest.raises(InputError, match=message):
        read_series(save(text), column)


# Units


def test_ratios_are_refused_as_decibels_and_converted_with_their_unit(save):
    path = save("% time\tIMSI\tsinr\n0.1\t3\t10\n0.2\t3\t10000\n0.3\t3\t0.5\n")
    with pytest.raises(InputError, match="line 3: 10000 cannot be an SNR") as caught:
        read_series(path, "sinr")
    assert_allclose(read_series(path, "sinr", **advice(caught.value, "unit")), [10.0, 40.0, -3.0103], 1e-4)


@pytest.mark.parametrize(("name", "values"), [("snr", [2, 5, 9, 80, 4]), ("sinrLinear", [3, 4])])
def test_what_may_be_ratios_is_doubted_until_the_unit_is_given(save, name, values):
    path = save(log(values, name))
    with pytest.warns(SeriesWarning, match='unit = "linear"'):
        read_series(path, name)
    assert read_series(path, name, unit="dB").tolist() == values


def test_ratios_cannot_be_negative_and_zero_is_no_signal(save):
    with pytest.raises(InputError, match=r"line 3: -4 is negative.*drop `unit`"):
        read_series(save(log([12, -4])), "snr", unit="linear")
    with pytest.warns(SeriesWarning, match="line 3: 0 is replayed as no signal"):
        assert read_series(save(log([10, 0])), "snr", unit="linear").tolist() == [10.0, -150.0]


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("RSRP", [-88, -104], "power in dBm"),
        ("nr_ssRsrp", [-88, -104], "power in dBm"),
        ("level", [-61, -70], "power in dBm"),
        ("RSRQ", [-9, -12], "'rsrq' by its name"),
        ("CQI", [7, 12], "'cqi' by its name"),
    ],
)
def test_another_quantity_is_not_taken_for_an_snr_in_silence(save, name, values, message):
    with pytest.warns(SeriesWarning, match=message):
        assert read_series(save(log(values, name)), name, unit="db").tolist() == values


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("snr", WALK),
        ("snr", [-20, -12, 0, 40]),
        ("bytes", [3e9, 5e9, 0]),
        ("percent", [99, 3]),
        ("n", [255, 240]),
    ],
)
def test_honest_values_get_no_warning(save, name, values):
    assert read_series(save(log(values, name)), name).tolist() == values


# Gaps


@pytest.mark.parametrize("name", ["snr", "load"])
@pytest.mark.parametrize(
    "mark", [2**31 - 1, -(2**31), 2**32 - 1, 65535, -32768, -9999, "2.14748e+09", "-inf"]
)
def test_a_mark_for_unknown_is_refused_with_its_line_and_the_key_that_mends_it(save, name, mark):
    path = save(log([14, mark, 8], name))
    with pytest.raises(InputError, match="line 3") as caught:
        read_series(path, name)
    with pytest.warns(GapWarning):
        assert read_series(path, name, **advice(caught.value, "missing")).tolist() == [14, 14, 8]


@pytest.mark.parametrize("mark", [99, 127, -128, -140])
def test_a_mark_that_could_be_an_snr_gets_a_warning(save, mark):
    with pytest.warns(SeriesWarning, match=rf"line 3: {mark} .*missing = \[{mark}\]"):
        read_series(save(log([14, mark, 8])), "snr")


def test_missing_matches_numbers_by_value_and_words_in_any_case_before_the_unit_applies(save):
    path = save(log([100, "255.0", "No Signal", 10]))
    with pytest.warns(GapWarning, match="2 gaps"):
        assert read_series(path, "snr", unit="linear", missing=[255, "no signal"]).tolist() == [
            20,
            20,
            20,
            10,
        ]


@pytest.mark.parametrize("delimiter", [";", " "])
@pytest.mark.parametrize("word", ["not available", "Unknown", "n.a.", "<NA>", "--", "?", "no data", "-nan"])
def test_words_for_no_value_are_gaps(save, word, delimiter):
    path = save(table(f"t{delimiter}snr", enumerate([6, word, 8]), delimiter))
    with pytest.warns(GapWarning):
        assert read_series(path, "snr").tolist() == [6, 6, 8]


@pytest.mark.parametrize(
    ("values", "run", "kept"),
    [
        ([*WALK[:63], *"-" * 37], r"37 rows \(37% of the series\), from line 65 to 101", WALK[:63]),
        (["-", 5, "-", 6, "-", "-", "-", *WALK[:7]], "3 rows .* from line 6 to 8", WALK[:7]),
    ],
)
def test_the_longest_run_of_gaps_is_named_with_the_rows_that_leave_it_out(save, values, run, kept):
    path = save(log(values))
    with pytest.warns(GapWarning, match=f"longest run is {run}") as caught:
        read_series(path, "snr")
    assert read_series(path, "snr", **advice(caught[0].message, "rows")).tolist() == kept


# Parts


@pytest.mark.parametrize("length", [3, 7, 10, 101])
@pytest.mark.parametrize("cut", [0.3, 0.5, 0.8])
def test_two_parts_share_no_row_and_make_the_whole(save, length, cut):
    path = save(log(WALK[:length]))
    first, second = (read_series(path, "snr", rows=rows).tolist() for rows in ([0, cut], [cut, 1]))
    assert first + second == WALK[:length]
    assert abs(len(first) - cut * length) <= 0.5


def test_a_part_is_cut_after_the_filter_and_judged_alone(save):
    path = save("ue,snr\n1,3\n1,4\n1,5\n1,65535\n2,8\n2,9\n")
    assert read_series(path, "snr", where={"ue": 1}, rows=[0.0, 0.75]).tolist() == [3, 4, 5]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rows": [0, 80]}, "fractions from 0 to 1"),
        ({"rows": [0.8, 0.2]}, "rising"),
        ({"rows": 0.8}, "two rising"),
        ({"rows": [0.0, 0.01]}, "leaves none of its 4 row"),
        ({"rows": [0.5, 1.0]}, "leaves only gaps"),
        ({"unit": "dBm"}, '"db", or "linear"'),
        ({"missing": [[1]]}, "must list numbers and words"),
        ({"missing": [1, 2]}, "only gaps"),
    ],
)
def test_bad_keys_are_refused(save, options, message):
    with pytest.raises(InputError, match=message):
        read_series(save(log([1, 2, "-", "-"])), "snr", **options)


# Several phones in one file

IN_TURN = [(row // 2, 7 + row % 2, snr) for row, snr in enumerate(WALK)]
STACKED = [(row % 40, 7 + row // 40, snr) for row, snr in enumerate(WALK)]
STAGGERED = [(row, 7 + row % 2, snr) for row, snr in enumerate(WALK)]
COMING_AND_GOING = [
    (time, key, snr)
    for time, snr in enumerate(WALK)
    for key in (7, 20 + time * time % 11)[: 1 + (time % 4 > 0)]
]


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("time,ue,snr", IN_TURN[:4]),
        ("time,who,snr", IN_TURN),
        ("", IN_TURN),
        ("time,IMSI,snr", STACKED),
        ("time,trial,snr", STACKED),
        ("", STACKED),
        ("time,rnti,snr", STAGGERED),
        ("", COMING_AND_GOING),
    ],
)
def test_several_series_get_a_warning_whose_filter_picks_one(save, header, rows):
    path = save(table(header, rows))
    with pytest.warns(SeriesWarning, match="several series") as caught:
        read_series(path, 3)
    chosen = read_series(path, 3, **advice(caught[0].message, "where"))
    assert chosen.tolist() == [snr for _, key, snr in rows if key == 7]


@pytest.mark.parametrize(
    "rows",
    [[(0, 24), (0, -6), (1, 25), (1, -5)], [(time, snr) for time, _, snr in STACKED]],
    ids=["in turn", "stacked"],
)
def test_several_series_are_noticed_without_a_column_that_names_them(save, rows):
    with pytest.warns(SeriesWarning, match="several series.*`where`"):
        read_series(save(table("time,snr", rows)), "snr")


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("time,ue,snr", [(0, 1, 12), (1, 1, 13), (1, 1, 14), (2, 1, 12)]),
        ("time,CellID,snr", [(0, 1, 12), (1, 1, 13), (1, 2, 4), (2, 2, 5), (3, 1, 11)]),
        ("time,speed,snr", [(row // 2, row % 7, snr) for row, snr in enumerate(WALK)]),
        ("time,cell,snr", [(row - (row % 9 == 0), row // 25, snr) for row, snr in enumerate(WALK)]),
        ("hour,cell,snr", [(row % 24, 1, snr) for row, snr in enumerate(WALK)]),
    ],
    ids=["repeated second", "handover", "twice a second", "drive", "five days"],
)
def test_one_phone_gets_no_warning(save, header, rows):
    assert len(read_series(save(table(header, rows)), "snr")) == len(rows)


def test_an_snr_in_tenths_of_a_db_gets_a_warning(save):
    path = save(log([120, -35, 88, 140], "RSSNR"))
    with pytest.warns(SeriesWarning, match="tenths of a dB") as caught:
        read_series(path, "RSSNR")
    assert read_series(path, "RSSNR", **advice(caught[0].message, "unit")).max() == 140.0


# One value that stands for no sample


def with_mark(values, mark, every=3):
    return [mark if row % every == 1 else value for row, value in enumerate(values)]


@pytest.mark.parametrize("name", ["ul_sinr", "level"])
@pytest.mark.parametrize(
    ("values", "mark"),
    [
        ([23.1, 19.4, 24.8, 20.3, 18.6, 22.7, 17.9, 21.0, 20.6], 0),
        ([snr + 15.0 for snr in WALK], 0),
        (WALK, -23),
        (WALK, 63.5),
        ([round(snr) + 20 for snr in WALK], -20),
        (np.random.default_rng(1).normal(3.0, 6.0, 300).round(3).tolist(), 0),
    ],
    ids=["short", "zero", "floor", "ceiling", "whole dB", "zero amid the values"],
)
def test_a_value_that_recurs_far_from_the_rest_gets_a_warning_that_names_missing(save, name, values, mark):
    path = save(log(with_mark(values, mark), name))
    with pytest.warns(SeriesWarning, match=f"line 3: {mark} recurs in {len(values) // 3} of") as caught:
        read_series(path, name)
    with pytest.warns(GapWarning):
        mended = read_series(path, name, **advice(caught[0].message, "missing"))
    assert mended.tolist() == [values[row - (row % 3 == 1)] for row in range(len(values))]


@pytest.mark.parametrize("step_db", [1.0, 0.5, 0.1])
@pytest.mark.parametrize("held", [1, 4])
def test_honest_logs_that_pass_through_zero_stay_quiet(save, step_db, held):
    rng = np.random.default_rng(2)
    for mean_db in (0.0, 5.0, 12.0):
        values = (np.round(rng.normal(mean_db, 6.0, 200) / step_db) * step_db).round(1).repeat(held)
        assert read_series(save(log(values)), "snr").tolist() == values.tolist()


# Blank cells that the header and the rows do not share


@pytest.mark.parametrize(
    "text",
    [
        "dir\tt\tsnr\tbad\nDL\t1\t8.5\t\t0\nDL\t2\t9.25\t\t1\n",
        "dir\tt\tsnr\tbad\nDL\t1\t\t8.5\t0\nDL\t2\t\t9.25\t1\n",
        "dir\tt\tsnr\tbad\nDL\t\t1\t\t8.5\t\t0\t\nDL\t\t2\t\t9.25\t\t1\t\n",
        "dir\tt\tsnr\tbad\nDL\t1\t\t8.5\t0\nUL\t2\t9.25\t1\n",
        "dir\t\tt\tsnr\tbad\nDL\t1\t8.5\t0\nDL\t2\t9.25\t1\n",
        "dir;t;snr\n;DL;1;8,5\n;DL;2;9,25\n",
    ],
    ids=["after", "before", "everywhere", "in some rows", "in the header", "first"],
)
def test_spare_blank_cells_are_left_out(save, text):
    assert read_series(save(text), "snr").tolist() == [8.5, 9.25]


@pytest.mark.parametrize(
    "text", ["t\tsnr\tbad\n1\t\t8.5\t0\n2\t9.25\t\t1\n", "t\tsnr\tx\tbad\n1\t\t8.5\t\t0\n2\t\t9.25\t\t1\n"]
)
def test_blank_cells_of_which_either_may_be_the_spare_one_are_refused(save, text):
    with pytest.raises(InputError, match=r"line 2: . cell.* where the header on line 1 names"):
        read_series(save(text), "snr")


# A whole series in one cell


def vectors(*cells, name="vecvalue"):
    rows = [("vector", f"ue[{index}]", f'"{cell}"') for index, cell in enumerate(cells)]
    return table(f"type,module,{name}", [("attr", "ue[0]", ""), *rows])


@pytest.mark.parametrize("name", ["vecvalue", "snr"])
@pytest.mark.parametrize("cell", ["8.5 -2 11.25", "8.5;-2;11.25", "[8.5, -2, 11.25]", "8,5 -2 11,25"])
def test_a_series_in_one_cell_is_read_once_its_row_is_chosen(save, cell, name):
    path = save(vectors(cell, "1 2.5", name=name))
    with pytest.raises(InputError, match="a whole series in each of 2 rows") as caught:
        read_series(path, name)
    assert advice(caught.value, "where") == {"where": {"module": "ue[0]"}}
    assert read_series(path, name, where={"module": "ue[0]"}).tolist() == [8.5, -2, 11.25]


def test_a_series_in_one_cell_may_be_long_and_takes_the_other_keys(save):
    path = save(vectors("10 nan 1000 100 " * 10_000))
    with pytest.warns(GapWarning, match="entry 2"):
        series = read_series(path, "vecvalue", unit="linear", rows=[0.0, 0.5])
    assert series.tolist() == [10, 10, 30, 20] * 5_000


def test_entries_of_three_digits_are_not_taken_for_thousands(save):
    assert read_series(save(vectors("12 345 678")), "vecvalue").tolist() == [12, 345, 678]


def test_several_numbers_in_one_of_many_cells_are_not_called_missing(save):
    with pytest.raises(InputError, match=r"line 3: '4 5.5'.*several") as caught:
        read_series(save(log([3, "4 5.5", 6])), "snr")
    assert "missing" not in str(caught.value)
