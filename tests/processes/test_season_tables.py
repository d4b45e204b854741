"""Tables as people keep them: their order, dates and lengths, from R, Excel and pandas."""

import datetime
import warnings

import numpy as np
import openpyxl
import pandas
import pytest

import hpc_floquet as hf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]


def case_of(table, rounds=365, **keywords):
    return hf.Case(8, 0.1, game="paper", rounds=rounds, table=table, **keywords)


def dated(heading, labels, **keywords):
    return case_of({heading: labels, "a12": np.arange(len(labels)) / 100}, **keywords)


def rounds_by_row(case):
    return np.unique(case.payoffs(np.arange(case.rounds))[:, 0, 0, 1], return_counts=True)[
        1
    ].tolist()


@pytest.mark.parametrize(
    ("heading", "labels", "cause"),
    [
        ("month", ["August", "February", "May", "November"], "out of order, perhaps sorted alpha"),
        ("month", MONTHS[::-1], "out of order: 'Dec' is followed by 'Nov'"),
        ("month", [1, 10, 11, 12, *range(2, 10)], "out of order"),
        ("season", ["autumn", "spring", "summer", "winter"], "seasons are out of order"),
        ("date", ["2021-01-10", "2021-07-10", "2021-04-10", "2021-10-10"], "out of order"),
        ("month", ["Feb", "Apr", "Aug", "Oct", "Dec"], r"month is missing \(June\)"),
        ("month", MONTHS[:-1], r"month is missing \(December\)"),
        ("label", ["2020-01", "2020-02", "2020-04"], r"month is missing \(March\)"),
        ("month", [*MONTHS, "Jan"], "repeats the first one's month"),
        ("month", ["Jan", "Jan", "May", "Sep"], "'Jan' has more rows"),
        ("date", ["2021-05-02", "2021-05-09", "2021-11-20"], "uneven steps, of 7 to 195 days"),
        ("date", ["13.05.2021", "20.05.2021", "20.11.2021"], "uneven steps"),
        ("day", [10, 20, 200], "uneven steps"),
        ("label", ["06:00", "08:00", "20:00"], "of 2 to 12 hours"),
    ],
)
def test_labels_that_contradict_the_rows_warn_and_change_nothing(heading, labels, cause):
    with pytest.warns(UserWarning, match=cause):
        case = dated(heading, labels)
    assert case.fingerprint() == dated("labels", labels).fingerprint()
    assert hf.Case.from_dict(case.to_dict()).replace(w=0.2).season.table.durations is None


@pytest.mark.parametrize(
    ("heading", "labels"),
    [
        ("month", MONTHS[6:] + MONTHS[:6]),
        ("month", MONTHS[1::3]),
        ("month", MONTHS * 2),
        ("month", MONTHS[3:8]),
        ("month", np.repeat(MONTHS, 2)),
        ("month", ["Januar", "Mai", "Oktober"]),
        ("season", ["summer", "autumn", "winter", "spring"]),
        ("season", ["wet", "dry", "cold"]),
        ("date", [f"2020-{month:02}-20" for month in range(1, 13)]),
        ("date", [f"{day} {month}" for month in MONTHS for day in (1, 15)]),
        ("date", [f"01/{month:02}/2020" for month in range(1, 13)]),
        ("date", pandas.date_range("2019-10-31", periods=12, freq="ME")),
        ("date", pandas.date_range("2020-01-01", periods=52, freq="7D")),
        ("week", range(1, 54)),
        ("month", ["May"]),
    ],
)
def test_sound_tables_stay_quiet(heading, labels):
    assert len(dated(heading, labels).season.table.labels) == len(labels)


@pytest.mark.parametrize(
    ("heading", "labels", "days"),
    [
        ("month", ["Nov", "Feb", "Mar"], [92, 28, 245]),
        ("date", ["2021-05-02", "2021-05-09", "2021-11-20"], [7, 195, 163]),
        ("date", ["2 May", "9 May", "20 Nov"], [7, 195, 163]),
        ("date", ["5/2/21", "5/9/21", "11/20/21"], [7, 195, 163]),
        ("date", [44318, 44325, 44520], [7, 195, 163]),
        ("date", ["2019-12-01", "2020-03-01"], [91, 275]),
        ("date", ["2021-01-01", "2022-07-01"], [546, 184]),
        ("label", ["06:00", "08:00", "20:00"], [2, 12, 10]),
    ],
)
def test_dates_give_rows_their_lengths(heading, labels, days):
    case = dated(heading, labels, spacing="dates", rounds=sum(days))
    assert rounds_by_row(case) == days
    assert hf.Case.from_dict(case.to_dict()).fingerprint() == case.fingerprint()


def test_durations_count_as_typed_and_equal_ones_change_nothing():
    # In floating point, 0.1 + 0.2 is beyond 0.3.
    case = case_of({"a12": [0.0, 1, 2], "duration": [0.1, 0.2, 0.7]}, rounds=10)
    assert rounds_by_row(case) == [1, 2, 7]
    even = case_of({"a12": [0.0, 1, 2]}, rounds=10)
    assert even.fingerprint() != case.fingerprint()
    assert even == case_of({"a12": [0.0, 1, 2], "duration": [3, 3, 3]}, rounds=10)
    assert rounds_by_row(dated("month", ["Jan", "Feb", "Oct"], spacing="even", rounds=6)) == [2] * 3


@pytest.mark.parametrize("interpolate", ["step", "linear"])
def test_the_amplitude_scales_the_swing_about_the_mean_over_time(interpolate):
    case = case_of({"a12": [0.0, 1, 5], "duration": [1, 2, 7]}, 1000, interpolate=interpolate)
    before, after = (
        each.payoffs(np.arange(1000))[:, 0, 0, 1]
        for each in (case, case.replace(table_amplitude=3))
    )
    assert after == pytest.approx(before.mean() + 3 * (before - before.mean()))
    assert case.replace(**{"table.amplitude": 1}) == case


@pytest.mark.parametrize(
    ("table", "spacing", "message"),
    [
        ({"season": ["wet", "dry"]}, "dates", "needs a month or a date in every row"),
        ({}, "dates", "needs a month or a date"),
        ({"date": ["01/02/2020", "01/03/2020"]}, "dates", "can be read in two ways"),
        ({"month": ["May", "May"]}, "dates", "two rows have the month 'May'"),
        ({"month": ["May", "Jun"], "duration": [1, 2]}, "dates", "Keep one of the two"),
        ({"duration": [1, 0]}, None, "Row 2 of the table has the duration 0"),
        ({"duration": [1]}, None, "equally many rows"),
        ({}, "date", "Did you mean 'dates'"),
    ],
)
def test_bad_lengths(table, spacing, message):
    with pytest.raises(hf.InputError, match=message):
        case_of({"a12": [0, 1]} | table, spacing=spacing)


def test_rows_that_are_never_played_warn_in_every_command(cli, tmp_path):
    table = "".join(f"{month},{k / 10}\n" for k, month in enumerate(MONTHS))
    (tmp_path / "t.csv").write_text("month,a12\n" + table)
    (tmp_path / "case.toml").write_text(
        '[population]\nsize = 4\nselection = 0.1\n[game]\nname = "paper"\n'
        '[season]\nrounds = 9\ntable = "t.csv"\n'
    )
    warning = "3 of the table's 12 rows are never played: Apr, Aug, Dec."
    with warnings.catch_warnings(action="default"):
        assert warning in cli("solve", "case.toml", "-o", "a.h5").stderr
        assert warning in cli("evolve", "a.h5", "--start", "1,1", "--duration", 2).stderr
        assert warning in cli("meanfield", "case.toml", "-w", 0.2).stderr
        assert warning in cli("sweep", "case.toml", "--vary", "M=12,9,13").stderr
        assert "never played" not in cli("solve", "case.toml", "-M", 12).stderr


def test_the_month_that_matters_most_does_not_rest_on_an_extra_round():
    table = {"month": MONTHS, "b22": [-1] * 8 + [-0.85, -0.8, -0.9, -1]}
    named, by_sums = set(), set()
    for rounds in 48, 49, 50:
        result = hf.solve(
            hf.Case(40, 0.2, game="paper", rounds=rounds, table=table), sensitivity=True
        )
        line = next(line for line in str(result).splitlines() if "Matters most" in line)
        assert ("unequal numbers of rounds" in str(result)) == (rounds != 48)
        named.add(line.split()[4].rstrip(":"))
        by_sums.add(np.abs(result.sensitivity_by_row).max(axis=1).argmax())
    assert len(named) == 1 < len(by_sums)


@pytest.mark.parametrize(
    "text",
    [
        '"season" "a12" "b21"\n"1" "hot" 0.25 2\n"2" "cold" -1.5 3\n',
        '"season"\t"a12"\t"b21"\n"7"\t"hot"\t0.25\t2\n"9"\t"cold"\t-1.5\t3\n',
        '"season";"a12";"b21"\n"1";"hot";0,25;2\n"2";"cold";-1,5;3\n',
        '"season","a12","b21"\n"1","hot",0.25,2\n"2","cold",-1.5,3\n',
        '"","season","a12","b21"\n"1","hot",0.25,2\n"2","cold",-1.5,3\n',
        "season a12 b21 \n  \n1 hot 0.25 2  \n2 cold -1.5 3 \n",
        "season a12 b21\n1 hot 0.25 2\n2 cold -1.5 3\n",
        "a12 b21\nhot 0.25 2\ncold -1.5 3\n",
        '"a12" "b21"\n"hot" 0.25 2\n"cold" -1.5 3\n',
        # Released files may name their rows in a column that is called like a parameter.
        "W,a12,b21\nhot,0.25,2\ncold,-1.5,3\n",
    ],
)
def test_the_tables_of_r(tmp_path, text):
    (tmp_path / "t.txt").write_text(text)
    wanted = {"season": ["hot", "cold"], "a12": [0.25, -1.5], "b21": [2, 3]}
    assert case_of(tmp_path / "t.txt") == case_of(wanted)


@pytest.mark.parametrize("text", ['"a12"\n"1" 0.25\n"2" -1.5\n', "a12\nhot 0.25\ncold -1.5\n"])
def test_one_column_from_r(tmp_path, text):
    (tmp_path / "t.txt").write_text(text)
    assert case_of(tmp_path / "t.txt").season.table.columns.tolist() == [[0.25, -1.5]]


@pytest.mark.parametrize(
    "text",
    [
        "month,a12\nJan,0,25\nJul,1,5\n",
        '"month","a12"\n"1",0,25\n"2",1,5\n',
        "a12,b21\n1,25,2\n2,5,3\n",
        "month a12\n1 0.25 0.1\n2 1.5 0.2\n",
        "month\ta12\nJan\t0.25\t7\nJul\t1.5\t8\n",
    ],
)
def test_other_rows_that_are_too_long_are_refused(tmp_path, text):
    (tmp_path / "t.txt").write_text(text)
    with pytest.raises(hf.InputError, match="beyond the header's last column"):
        case_of(tmp_path / "t.txt")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    rows = [["Field data"], [], [None, "date", "a12"], [None, datetime.date(2021, 3, 1), 1.125]]
    rows += [[None, datetime.date(2021, 4, 5), "-0,5"]]
    path = workbook(tmp_path / "t.xlsx", notes=[["a12 is the clutch"]], data=rows)
    wanted = case_of({"date": ["2021-03-01", "2021-04-05"], "a12": [1.125, -0.5]}, spacing="dates")
    assert case_of(path, spacing="dates") == wanted
    workbook(path, north=[["a12"], [1]], south=rows)
    assert case_of(f"{path}#south", spacing="dates") == wanted
    with pytest.raises(hf.InputError, match="Choose one by adding '#north'"):
        case_of(path)
    with pytest.raises(hf.InputError, match=r"row 3, column 1 \('a12'\) is empty"):
        case_of(workbook(path, data=[["a12"], [1], [], [2]]))
    with pytest.raises(hf.InputError, match=r"row 2, column 2 \('w'\) is empty"):
        case_of(workbook(path, never_calculated=[["a12", "w"], [1, "=A2/10"], [2, "=A3/10"]]))
    path.write_bytes(path.read_bytes().replace(b"workbook.xml", b"wordbook.xml"))
    with pytest.raises(hf.InputError, match="no workbook that can be read"):
        case_of(path)


def test_a_data_frames_index_names_the_rows():
    frame = pandas.DataFrame({"a12": [0, 0.5, 1]})
    assert case_of(frame).season.table.labels is None
    assert case_of(frame.set_axis(["x", "y", "z"])).season.table.labels == ("x", "y", "z")
    days = pandas.to_datetime(["2021-01-01", "2021-01-11", "2021-02-01"])
    case = case_of(frame.set_axis(days), spacing="dates")
    assert (case.season.table.labels[1], rounds_by_row(case)) == ("2021-01-11", [10, 21, 334])
    with pytest.warns(UserWarning, match="out of order"):
        case_of(frame.set_axis(pandas.Index([1, 9, 5], name="Month")))


def test_a_model_of_events_takes_dates_and_an_amplitude():
    model = hf.Model(
        {"n": 1},
        [{"change": {"n": -1}, "rate": "d * n"}],
        ends={"dead": "n == 0"},
        period=1,
        table={"month": ["Jan", "Feb"], "d": [3, 0.5]},
        spacing="dates",
    )
    for each in model, model.replace(**{"table.amplitude": 0.25}):
        assert hf.solve(each).log_lambda_T == pytest.approx(-(31 * 3 + 334 * 0.5) / 365)


@pytest.mark.parametrize(
    ("rows", "cause"), [("1,.5\n2,-1\n3,2", "counts the rows"), (",.5\n,-1\n,2", "is empty")]
)
def test_a_column_w_of_week_numbers_or_of_nothing_sets_no_selection(tmp_path, rows, cause):
    (path := tmp_path / "weeks.csv").write_text(f"w,a12\n{rows}\n")
    with pytest.warns(UserWarning, match=f"the column w is left out, since it {cause}"):
        case = case_of(path)
    assert case.fingerprint() == case_of({"a12": [0.5, -1, 2]}).fingerprint()
