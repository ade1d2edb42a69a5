import gzip
import re
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from surfstat import InputError, SurfstatWarning
from surfstat.io.tables import read_table, write_table

CLEAN = "subject,group,age,visits\n007,Zoë,26.5,1\n010,patient,-3.25,2\n100,patient,40.0,3\n"
TABLE = pd.DataFrame(
    {
        "subject": ["007", "010", "100"],
        "group": ["Zoë", "patient", "patient"],
        "age": [26.5, -3.25, 40.0],
        "visits": [1, 2, 3],
    }
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "empty last column": CLEAN.replace("\n", ",\n"),
    "stray spaces": CLEAN.replace(",", " , ").replace("Zoë", "\xa0Zoë"),
    "quotes and spaces": re.sub(r"([^,\n]+)", r' "\1" ', CLEAN),
    "decomposed accent": CLEAN.replace("ë", "e\u0308"),
    "typeset minus": CLEAN.replace("-", "−"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(read, form):
    assert_frame_equal(read(FORMS[form]), TABLE)


@pytest.mark.parametrize("above", ["Study 3\n\n", "Study 3,,,\n", "# Exported, today\n", "A,,B,\n"])
def test_a_title_is_skipped_aloud(read, above):
    with pytest.warns(SurfstatWarning, match="skipped 1 line above"):
        assert_frame_equal(read(above + CLEAN), TABLE)


def test_a_code_page_is_guessed_aloud(read):
    with pytest.warns(SurfstatWarning, match="cp1252.*line 2 has 'Zoë'"):
        assert_frame_equal(read(CLEAN.encode("cp1252")), TABLE)
    with pytest.raises(InputError, match=r"line 5.*--encoding"):
        read(CLEAN.encode() + "101,Zoë,1,1\n".encode("cp1252"))
    assert_frame_equal(read(CLEAN.encode("cp1252"), encoding="cp1252"), TABLE)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("subject,age\n", "no rows"),
        (CLEAN.split("\n", 1)[1], "line 1.*looks like data"),
        (CLEAN + "Total,,63.25,6\n", "line 5.*summary"),
        (CLEAN + CLEAN, "line 5 repeats the header"),
        (CLEAN.replace("visits\n", "visits\n,,years,\n"), "line 2.*units"),
        (CLEAN.replace("visits\n", "visits\n,,-,-\n"), "line 2.*units"),
        (CLEAN.replace("-3.25", "-3,25"), "line 3 has 5 values"),
        (CLEAN[:-8], "line 4 has 2 values"),
        (CLEAN.replace("010", '"010'), "line 3.*quotation mark"),
        (CLEAN.replace("visits", "age"), "more than one column is named 'age'"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01\x02", "not a CSV"),
        (b"\xd0\xcf\x11\xe0" + bytes(20), r"\.xls"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "Cannot read"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("name", ["subject", "participant_id", "ID", "SubjID", "Subject No"])
def test_ids_stay_text(read, name):
    assert read(f"{name},x\n10,1\n100,2\n1e3,3\n")[name].tolist() == ["10", "100", "1e3"]


def test_other_columns_are_text_on_request_or_for_their_zeros(read):
    content = "scan,covid\n1.10,1\n1.1,0\n"
    assert read(content, text=["scan"]).to_dict("list") == {
        "scan": ["1.10", "1.1"],
        "covid": [1, 0],
    }
    with pytest.raises(InputError, match="Did you mean 'scan'"):
        read(content, text=["Scan"])
    with pytest.warns(SurfstatWarning, match="'007'.*stays text"):
        assert read("code,x\n007,1\n12,2\n").code.tolist() == ["007", "12"]


def test_missing_values_and_levels_that_look_like_them(read):
    table = read("x,drug,hand\n1,None,L\nn/a,A,NA\nNA,n/a,R\n,None,\n.,A,R\n")
    np.testing.assert_array_equal(table.x, [1, np.nan, np.nan, np.nan, np.nan])
    assert table.drug.fillna("gap").tolist() == ["None", "A", "gap", "None", "A"]
    assert table.hand.isna().tolist() == [False, True, False, True, False]
    with pytest.warns(SurfstatWarning, match="line 3: 'NA'.*kept as a level"):
        assert read("region,x\nEU,1\nNA,2\n").region.tolist() == ["EU", "NA"]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["26", "about 30", "41"], "line 3: 'about 30'.*not a number"),
        (["26", "1_0", "41"], "line 3: '1_0'.*not a number"),
        (["0.987", "1,234", "1.456"], "line 3: '1,234'.*decimal mark"),
        (["patient", "Patient", "control"], "line 3: 'Patient'.*differs from 'patient'"),
    ],
)
def test_a_doubtful_column_stays_text_with_a_warning(read, cells, message):
    with pytest.warns(SurfstatWarning, match=message):
        assert read("x;y\n" + "".join(f"{cell};1\n" for cell in cells)).x.tolist() == cells


def test_thousands_or_decimals(read):
    content = "a;b\n1,234;1\n2,500;2\n"
    with pytest.raises(InputError, match=r"line 2: '1,234'.*can mean 1234"):
        read(content)
    assert read(content, decimal=",").a.tolist() == [1.234, 2.5]
    assert read(content, decimal=".").a.tolist() == [1234, 2500]
    assert read("a;b\n1,234;0,5\n").a.tolist() == [1.234]
    assert read("a;b\n1.234,5;1\n1.400.000;2\n").a.tolist() == [1234.5, 1400000]
    with pytest.raises(InputError, match=r"'1\.234'"):
        read("a;b\n1.234;0,5\n")


def test_workbook_with_a_margin_formatted_ids_and_notes(tmp_path):
    rows = [[None, *TABLE.columns], *([None, int(r[0]), *r[1:]] for r in TABLE.to_numpy())]
    path = workbook(tmp_path / "t.xlsx", Notes=[["Read me"]], Data=[[], *rows])
    book = openpyxl.load_workbook(path)
    for cell in book["Data"]["B"]:
        cell.number_format = "000"
    book.save(path)
    with pytest.warns(SurfstatWarning, match="read the sheet 'Data', not 'Notes'"):
        assert_frame_equal(read_table(path), TABLE)
    assert_frame_equal(read_table(path, sheet="Data"), TABLE)
    with pytest.raises(InputError, match="no sheet 'Date'"):
        read_table(path, sheet="Date")


def test_a_formula_without_a_result_is_not_missing(tmp_path):
    with pytest.raises(InputError, match=r"B2.*no stored result"):
        read_table(workbook(tmp_path / "t.xlsx", Data=[["a", "b"], [1, "=A2*2"]]))


def test_fsgd(read):
    text = (
        "GroupDescriptorFile 1\nTitle Study\nClass Zoë plus blue\nCLASS patient\n"
        "Variables age visits\nInput 007 Zoë 26.5 1\n#Input 008 Zoë 1 1\n"
        "Input\t010 patient -3.25 2\ninput 100 patient 40 3\nDefaultVariable age\n"
    )
    assert_frame_equal(read(text), TABLE)
    with pytest.raises(InputError, match="line 9: the class 'Patient'"):
        read(text.replace("100 patient", "100 Patient"))
    with pytest.raises(InputError, match=r"line 6.*needs 4"):
        read(text.replace(" 26.5", ""))


def test_a_dataframe_is_tidied_and_left_alone():
    frame = pd.DataFrame(
        {
            " group": [" a", "b "],
            "age": [26.5, "n/a"],
            "site": ["1", "2"],
            "dose": pd.Categorical(["low", "high"], ["low", "high"]),
        },
        index=pd.Index([7, 10], name="subject"),
    )
    before = frame.copy()
    table = read_table(frame)
    assert_frame_equal(frame, before)
    assert table[["subject", "group", "site"]].to_numpy().tolist() == [
        ["7", "a", "1"],
        ["10", "b", "2"],
    ]
    np.testing.assert_array_equal(table.age, [26.5, np.nan])
    assert table.dose.cat.categories.tolist() == ["low", "high"]
    assert_frame_equal(read_table(TABLE), TABLE)


def test_real_participants(data_dir):
    path = data_dir / "thickness" / "participants.csv"
    assert_frame_equal(read_table(path), pd.read_csv(path))


def test_written_text_is_inert(tmp_path):
    labels = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "a\tb\nc", '"=1"', "-", None]
    write_table(tmp_path / "t.tsv", pd.DataFrame({"=name": labels, "x": -1.5}))
    cells = ["'=1+1", "'+A1", "'-A1", "'@SUM(A1)", "' =1", r"a\tb\nc", '"""=1"""', "-", "n/a"]
    lines = (tmp_path / "t.tsv").read_text().splitlines()
    assert lines == ["'=name\tx", *(f"{cell}\t-1.5" for cell in cells)]


@given(st.lists(st.tuples(st.text(), st.floats()), min_size=1, max_size=5))
def test_written_rows_stay_whole_and_floats_exact(tmp_path_factory, rows):
    path = tmp_path_factory.mktemp("tsv") / "t.tsv"
    frame = pd.DataFrame(rows, columns=["label", "x"]).assign(n=1)
    write_table(path, frame)
    lines = path.read_text(encoding="utf-8").splitlines()
    assert [line.count("\t") for line in lines] == [2] * (len(rows) + 1)
    write_table(path, frame[["x", "n"]])
    np.testing.assert_array_equal(read_table(path).x, frame.x)


@given(st.sampled_from(sorted(FORMS)), st.integers(0, 80), st.binary(max_size=3))
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, form, at, junk):
    content = FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode()
    path = tmp_path_factory.mktemp("damaged") / "t.csv"
    path.write_bytes(content[:at] + junk + content[at + 2 :])
    try:
        with warnings.catch_warnings(action="ignore", category=SurfstatWarning):
            assert len(read_table(path)) >= 1
    except InputError as error:
        assert "t.csv" in str(error)


def test_a_csv_name_gets_commas(tmp_path):
    write_table(tmp_path / "t.csv", pd.DataFrame({"label": ["a, b"], "x": [1.5]}))
    assert (tmp_path / "t.csv").read_text() == 'label,x\n"a, b",1.5\n'


@pytest.mark.parametrize(
    ("content", "names", "said"),
    [
        ("# wave 2, checked\nsex,hand\nm,l\nf,l\n", ["sex", "hand"], "skipped 1 line"),
        ('fsid x\na 1\n#b 2\n# moved to the "new site\nc 3\n', ["fsid", "x"], r"line 3 .*, 4"),
        ("# x,y\n1,2\n3,4\n", ["x", "y"], None),
        ("# x y\n1 2\n3 4\n", ["x", "y"], None),
        ("id,x\n#1,5\n#2,6\n", ["id", "x"], None),
    ],
)
def test_comments(read, content, names, said):
    with pytest.warns(SurfstatWarning, match=said) if said else warnings.catch_warnings():
        table = read(content)
    assert list(table) == names and len(table) == 2


def test_fsgd_classes_are_groups_in_their_own_order(read):
    table = read("GroupDescriptorFile 1\nClass 2\nClass 1\nVariable x\nInput a 1 5\nInput b 2 6\n")
    assert table.group.cat.categories.tolist() == ["2", "1"] and table.x.tolist() == [5, 6]


def test_merged_cells_and_a_merged_title(tmp_path):
    rows = [["Study"], ["id", "group", "x"], ["a", "old", 1], ["b", None, 2], ["c", "young", 3]]
    book = openpyxl.load_workbook(workbook(tmp_path / "t.xlsx", Data=rows))
    for cells in "A1:C1", "B3:B4":
        book["Data"].merge_cells(cells)
    book.save(tmp_path / "t.xlsx")
    with pytest.warns(SurfstatWarning, match="skipped 1 line"):
        assert read_table(tmp_path / "t.xlsx").group.tolist() == ["old", "old", "young"]


def test_formulas_that_nothing_has_calculated(tmp_path):
    xlsxwriter = pytest.importorskip("xlsxwriter")
    for name, result in ("lazy.xlsx", 0), ("done.xlsx", 4):
        with xlsxwriter.Workbook(tmp_path / name) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["a"])
            sheet.write_formula(1, 0, "=2+2", value=result)
    assert read_table(tmp_path / "done.xlsx").a.tolist() == [4]
    with pytest.raises(InputError, match="recalculate"):
        read_table(tmp_path / "lazy.xlsx")


@pytest.mark.parametrize("name", ["t.dta", "t.sav"])
def test_labelled_codes_are_groups_in_the_order_of_their_codes(tmp_path, name):
    frame = pd.DataFrame({"id": ["007", "010", "2"], "dose": [2, 1, 2], "age": [31, 99, 40]})
    labels = {"dose": {1: "low", 2: "high"}, "age": {99: "refused"}}
    if name == "t.dta":
        frame.to_stata(tmp_path / name, write_index=False, value_labels=labels)
    else:
        library = pytest.importorskip("pyreadstat")
        library.write_sav(frame, str(tmp_path / name), variable_value_labels=labels)
    with pytest.warns(SurfstatWarning, match="only some values of 'age'"):
        table = read_table(tmp_path / name)
    assert table.to_dict("list") == frame.assign(dose=["high", "low", "high"]).to_dict("list")
    assert table.dose.cat.categories.tolist() == ["low", "high"]
