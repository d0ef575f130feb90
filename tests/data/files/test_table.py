import csv
import io
import re

import numpy as np
import pandas as pd
import pytest
from support.user_files import CLEAN_CSV, FEATURES, INPUTS, LABELS, assert_clean, load, refused

HEADER, BODY = CLEAN_CSV.split("\n", 1)
FRAME = pd.read_csv(io.StringIO(CLEAN_CSV))
NUMBERED = FRAME.set_axis(range(4), axis=1)


def each_line(template, text=CLEAN_CSV):
    return "".join(template.format(line) + "\n" for line in text.splitlines())


SAME = {
    "quoted": FRAME.to_csv(index=False, quoting=csv.QUOTE_ALL),
    "quoted, spaced": FRAME.to_csv(index=False, quoting=csv.QUOTE_ALL).replace(",", " , "),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "aligned": FRAME.to_string(index=False),
    "tabs and spaces": BODY.replace(",", "\t").replace("\t0", " 0"),
    "spaces after commas": CLEAN_CSV.replace(",", ", "),
    "pandas index": FRAME.to_csv(),
    "pandas numbered columns": FRAME.set_axis([0, 1, 2, "y"], axis=1).to_csv(index=False),
    "row numbers of R": FRAME.set_axis(range(1, 13)).to_csv(sep=" ", index_label=False),
    "row names of R": FRAME.set_axis(list("abcdefghijkl")).to_csv(index_label=False),
    "rows that R selected": FRAME.set_axis([str(3 * k + 2) for k in range(12)]).to_csv(
        sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC
    ),
    "pandas index between spaces": FRAME.to_string(),
    "tabs, and spaces in the names": CLEAN_CSV.replace(",", "\t").replace("mass", "mass in kg"),
    "separator hint": "sep=^\n" + CLEAN_CSV.replace(",", "^"),
    "padded title": f"Readings,,,\n,,,\n{CLEAN_CSV},,,\n",
    "details with numbers": f"Samples,12\nYear,2020\n{CLEAN_CSV}",
    "title and no header": f"Readings\n{BODY}",
    "group names": f"in,in,in,out\n{CLEAN_CSV}",
    "units": f"{HEADER}\nmm,mm,kg,-\n{BODY}",
    "units with gaps": f"{HEADER}\n,-,–,-\n{BODY}",
    "line break in a name": CLEAN_CSV.replace("width", '"width,\nin mm"'),
    "repeated header": CLEAN_CSV.replace("0,0,0", f"\ufeff{HEADER}\n0,0,0"),
    "empty columns": each_line(",{},,"),
    "markdown": each_line("|{}|", f"{HEADER}\n---,---,---,---\n{BODY}").replace(",", " | "),
    "typographic minus": CLEAN_CSV.replace("-", "−"),
}


@pytest.mark.parametrize("spelling", SAME)
def test_other_spellings(tmp_path, spelling):
    assert_clean(load(tmp_path, SAME[spelling]))


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize("sep", ",;\t| ")
def test_what_pandas_writes(tmp_path, sep, decimal, header):
    assert_clean(load(tmp_path, FRAME.to_csv(sep=sep, decimal=decimal, header=header, index=False)))


REVERSED = FRAME.iloc[:, ::-1].to_csv(index=False)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (REVERSED.replace("class", "Güte").encode("cp1252"), {"label": "güte"}),
        (
            REVERSED.replace("class", "класс").encode("koi8-r"),
            {"label": "класс", "encoding": "koi8-r"},
        ),
        (REVERSED.replace(",", ", "), {"label": "class"}),
        ("# " + REVERSED, {"label": "class"}),
        (REVERSED, {"label": 1}),
        (REVERSED, {"label": -4}),
        (REVERSED.replace(",", "^"), {"label": "1", "delimiter": "^"}),
        ("1,2,3,4\n" + REVERSED, {"label": 1, "skip_rows": 1}),
    ],
)
def test_choosing_the_label(tmp_path, content, options):
    dataset = load(tmp_path, content, **options)
    np.testing.assert_array_equal(dataset.features, FEATURES[:, ::-1])
    np.testing.assert_array_equal(dataset.labels, LABELS)


def test_a_row_of_units_may_have_an_empty_cell(tmp_path):
    dataset = load(tmp_path, (INPUTS / "reported/units-row.csv").read_text(), classification=False)
    assert dataset.features[:, 0].tolist() == [5, 10, 20, 40]
    assert dataset.feature_names == ("depth", "salinity", "oxygen")


def test_dashes_with_a_gap_are_no_header(tmp_path):
    with refused("has no value", 1):
        load(tmp_path, f",-,-,-\n{BODY}")


def test_like_labels_are_pointed_out(tmp_path, caplog):
    load(tmp_path, "x,y\n1,a\n2,b\n3,a.\n4,b\n", positive="a")
    assert "'a', 'a.' differ only" in caplog.text


def test_a_header_that_could_be_a_title_needs_the_option(tmp_path):
    text = FRAME.set_axis(range(2, 38, 3)).to_csv(sep=" ", index_label=False)
    with refused("names the rows, set dataset.header=true.*dataset.skip_rows=1", 1):
        load(tmp_path, text)
    assert_clean(load(tmp_path, text, header=True))
    assert load(tmp_path, text, skip_rows=1).dim == 4


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_one_accent_in_a_long_table_is_read_right(tmp_path, encoding):
    text = CLEAN_CSV.replace("mass", "Größe") + 2000 * BODY
    assert load(tmp_path, text.encode(encoding)).feature_names == ("width", "depth", "Größe")


def test_a_likelier_label_column_is_pointed_out(tmp_path, caplog):
    load(tmp_path, REVERSED, classification=False)
    assert "dataset.label=class" in caplog.text


def test_text_columns_must_be_left_out(tmp_path):
    text = FRAME.assign(note="seen; ok", at="12:30")[["at", *FRAME, "note"]].to_csv(index=False)
    with refused(r"column 'at' is '12:30', not a number.*dataset.ignore=1 ", 2):
        load(tmp_path, text)
    with refused(r"dataset.ignore=\[1,6\]", 2):
        load(tmp_path, text, label="class", ignore="at")
    assert_clean(load(tmp_path, text, ignore=["at", "note"]))


def test_a_header_of_numbers_needs_the_option(tmp_path):
    text = NUMBERED.to_csv(index=False)
    with refused("dataset.header=true", 1):
        load(tmp_path, text, classification=False)
    assert_clean(load(tmp_path, text, header=True))
    assert_clean(load(tmp_path, NUMBERED.to_csv(), header=True))
    assert load(tmp_path, text, header=False, classification=False).n_samples == 13


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("1.234;1\n2,5;0", {}, [1234, 2.5]),
        ("1.234,5;1\n1 000;0", {}, [1234.5, 1000]),
        ('"1,234",1\n2.5,0', {}, [1234, 2.5]),
        ("1.234,1\n2,0", {}, [1.234, 2]),
        ("1,234;1\n0,500;0", {}, [1.234, 0.5]),
        ("1,234;1\n2;0", {"decimal": "comma"}, [1.234, 2]),
        ("1,234;1\n2;0", {"decimal": "point"}, [1234, 2]),
        ("TRUE,1\nFALSE,0", {}, [1, 0]),
    ],
)
def test_numbers(tmp_path, text, options, expected):
    assert load(tmp_path, text, **options).features[:, 0].tolist() == expected


@pytest.mark.parametrize("value", ["1,234", "1.234"])
def test_a_mark_that_could_be_either_is_not_guessed(tmp_path, value):
    with refused(f"'{value}' could set off decimals or thousands", 2):
        load(tmp_path, f"2;0\n{value};1\n")


@pytest.mark.parametrize("position", [0, 1, 5, 12])
@pytest.mark.parametrize("header", [[], [HEADER]], ids=["no header", "header"])
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1,2,3", "has no value"),
        ("1,2,3,1,5", "more cells"),
        (",,,1", "has no value"),
        ("nan,nan,nan,nan", "not a finite number"),
        ("#DIV/0!,2,3,1", "not a finite number"),
        ("Total,2,3,1", "not a number"),
        ('1,"2,3,1', "never closed"),
    ],
)
def test_a_broken_row_is_named_and_never_dropped(tmp_path, row, cause, header, position):
    rows = BODY.splitlines()
    rows.insert(position, row)
    with refused(cause, len(header) + position + 1):
        load(tmp_path, "\n".join(header + rows))


@pytest.mark.parametrize(
    ("text", "options", "line", "cause"),
    [
        (HEADER, {}, None, "no rows of numbers"),
        ("a,b,c\n" + BODY, {}, 1, "3 names, but the rows have 4"),
        ("a,b,c,d,e\n" + BODY, {}, 2, "column 'e' has no value"),
        ("y\n1\n2\n", {}, None, "at least one other"),
        ("1,5;1\n2.5;0\n", {}, 2, "decimal mark"),
        (CLEAN_CSV, {"label": "kind"}, None, "no column 'kind'.*'width', 'depth'"),
        (BODY, {"label": "class"}, None, "there is no header"),
        (re.sub("width|depth", "x", CLEAN_CSV), {"label": "x"}, None, "2 columns are named"),
    ],
    ids=range(8),
)
def test_unusable_tables(tmp_path, text, options, line, cause):
    with refused(cause, line):
        load(tmp_path, text, **options)


@pytest.mark.parametrize(
    "test",
    [REVERSED.upper(), BODY, FRAME.assign(note="new").to_csv(sep=";", decimal=",")],
    ids=["reordered", "no header", "more columns"],
)
def test_a_test_set_shares_the_columns(tmp_path, test):
    assert_clean(load(tmp_path, CLEAN_CSV, test).test)


@pytest.mark.parametrize(
    ("test", "cause"), [("width,mass,class\n1,2,1", "column 'depth'"), ("1,2,1", "has 3 columns")]
)
def test_a_test_set_that_lacks_a_column_is_refused(tmp_path, test, cause):
    with refused(cause, name="test.txt"):
        load(tmp_path, CLEAN_CSV, test)


@pytest.mark.parametrize("sep", ",\t ")
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("marked", [[3, 4], range(11)])
@pytest.mark.parametrize("mark", ["#", "%", "//"])
def test_an_id_may_start_like_a_comment(tmp_path, caplog, mark, marked, header, sep):
    ids = pd.Index([f"{mark if k in marked else 's'}{k}" for k in range(12)], name="id")
    assert_clean(load(tmp_path, FRAME.set_axis(ids).to_csv(sep=sep, header=header), ignore=1))
    assert "read as data" in caplog.text


def test_every_id_may_start_like_a_comment(tmp_path):
    assert_clean(load(tmp_path, f"id,{HEADER}\n" + each_line("#7,{}", BODY), ignore="id"))


@pytest.mark.parametrize("row", ["#1,2,3,1", "# 1,2,3,1"])
def test_a_row_that_is_commented_out_gets_a_notice(tmp_path, caplog, row):
    assert_clean(load(tmp_path, f"{CLEAN_CSV}{row}\n"))
    assert "line 14: this row is skipped as a comment" in caplog.text


@pytest.mark.parametrize("options", [{}, {"positive": "yes"}])
@pytest.mark.parametrize("name", ["class", "ripe", "430"])
def test_a_header_of_wavelengths_is_never_a_third_class(tmp_path, name, options):
    frame = FRAME.assign(**{"class": np.where(LABELS > 0, "yes", "no")})
    text = frame.set_axis([400, 410, 420, name], axis=1).to_csv(index=False)
    with refused("looks like a header; set dataset.header=true", 1):
        load(tmp_path, text, **options)
    assert_clean(load(tmp_path, text, header=True, **options))
    assert load(tmp_path, text, header=False, positive="yes").n_samples == 13


@pytest.mark.parametrize("header", [None, True])
@pytest.mark.parametrize("name", ["# rooms", "#rooms", "% fat"])
def test_a_column_name_may_start_like_a_comment(tmp_path, name, header):
    text, moved = CLEAN_CSV.replace("width", name), REVERSED.replace("width", name)
    dataset = load(tmp_path, text, moved, header=header)
    assert_clean(dataset)
    assert_clean(dataset.test)
    np.testing.assert_array_equal(load(tmp_path, moved, text, label="class").test.labels, LABELS)
    assert load(tmp_path, text, ignore=name).dim == 2


def test_a_commented_header_matches_a_plain_one(tmp_path):
    assert_clean(load(tmp_path, "# " + CLEAN_CSV, REVERSED).test)
