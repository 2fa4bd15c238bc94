import gzip

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from pymc_lca.data.coding import code_survey
from pymc_lca.data.reading.files import read_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CLEAN = "id,région,pain,score\n1,Zürich,None,1.5\n2,Genève,Mild,\n3,Zürich,None,-2.25\n4,,Mild,3\n"
HEADER, BODY = CLEAN.split("\n", 1)
EXPECTED = pd.DataFrame(
    {
        "id": [1, 2, 3, 4],
        "région": ["Zürich", "Genève", "Zürich", np.nan],
        "pain": ["None", "Mild", "None", "Mild"],
        "score": [1.5, np.nan, -2.25, 3],
    }
)


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="table.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / name, **options)

    return write_and_read


SILENT = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "gzip": gzip.compress(CLEAN.encode()),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "declared": "sep=|\n" + CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " , "),
    "blank lines": "\n" + CLEAN.replace("\n", "\n\n") + ",,,\n",
    "full-width digits": CLEAN.replace("1.5", "１．５"),
    "trailing commas": CLEAN.replace("\n", ",,\n"),
}
REPORTED = {
    "cp1252": (CLEAN.encode("cp1252"), "read as cp1252"),
    "title": ("Pain survey\n\n" + CLEAN, "above the header"),
    "padded title": ("Pain survey,,,\nExported,today,,\n" + CLEAN, "2 row.*above the header"),
    "empty row": (CLEAN.replace("\n3", "\n,,,\n3"), "only empty cells .line 4"),
    "note": (CLEAN + "\nSource: us,,,\n", "notes or totals"),
    "total": (CLEAN + "Total,,,2.25\n", "notes or totals"),
    "header again": (CLEAN.replace("\n3", f"\n{HEADER}\n3"), "repeat the header"),
    "surveymonkey": (f"{HEADER}\n,Response,Response,Response\n{BODY}", "continue the header"),
    "questions": (f"{HEADER}\nWho?,Where?,Any pain?,How bad?\n{BODY}", "continue the header"),
    "qualtrics": (f'{HEADER}\na,b,c,d\n"{{""ImportId"":1}}",e,f,g\n{BODY}', "2 row.*continue"),
    "units": (f"{HEADER}\n,,,(cm)\n{BODY}", "continue the header"),
    "from R": (CLEAN.replace("Mild,\n", "Mild,NA\n"), "'NA' was read as missing"),
    "short row": (CLEAN.replace("Mild,\n", "Mild\n"), "fewer cells.*line 3"),
}


@pytest.mark.parametrize("variant", SILENT)
def test_ordinary_variants_equal_the_clean_file(read, variant):
    pd.testing.assert_frame_equal(read(SILENT[variant]), EXPECTED)


@pytest.mark.parametrize("variant", REPORTED)
def test_what_is_skipped_or_guessed_is_reported(read, variant):
    content, message = REPORTED[variant]
    with pytest.warns(UserWarning, match=message):
        pd.testing.assert_frame_equal(read(content), EXPECTED)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        (CLEAN + "5,a,b,1,extra\n", "line 6 has 5 cells"),
        (CLEAN + '5,"a,b,1\n6,a,b,1\n', "line 6 is never closed"),
        ("a;b\n1.234;x\n2.500;y\n", "'1.234'.*line 2.*decimal="),
        ("a;b\n1.5;x\n2,5;y\n", "mixes decimal marks"),
        ("1,2,1\n2,2,1\n1,1,2\n", "header_row=0"),
        (CLEAN.encode() + "5,é,a,1\n".encode("cp1252"), "line 6 is in another encoding"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\1\2", "not a text"),
        (b"PK\x03\x04 cut off", "damaged"),
        (b"$FL2 cut off", "truncated"),
        ("<html><table>", "HTML"),
    ],
)
def test_ambiguous_and_broken_files_name_the_cause(read, content, cause):
    with pytest.raises(ValueError, match=f"table.csv.*{cause}"):
        read(content)


def test_options_settle_ambiguity(read):
    assert read("a;b\n1.234;x\n", decimal=",").a.tolist() == [1234]
    assert read("a;b\n1.234;x\n", decimal=".").a.tolist() == [1.234]
    assert read("1,2\n1,2\n", header_row=0).to_dict("list") == {
        "column_1": [1, 1],
        "column_2": [2, 2],
    }
    assert read("x,y\na,b\n1,2\n", header_row=2).to_dict("list") == {"a": [1], "b": [2]}
    assert read("a,b\nŁódź,1\n".encode("cp1250"), encoding="cp1250").a[0] == "Łódź"
    assert read("a,b\nNA,1\nEU,2\n", na_values=[]).a.tolist() == ["NA", "EU"]


def test_a_cyrillic_code_page(read):
    text = "возраст;ответ\n30;Полностью согласен\n41;Затрудняюсь ответить\n52;Не согласен\n"
    with pytest.warns(UserWarning, match="not UTF-8"):
        pd.testing.assert_frame_equal(read(text.encode("cp1251")), read(text))


def test_column_types(read):
    table = read("a,b,c,d\nTRUE,None,12345678901234567890,N/A\nfalse,2,12345678901234567891,Yes\n")
    assert table.a.tolist() == [True, False]
    assert table.b.tolist() == ["None", "2"]
    assert table.c.nunique() == 2
    assert table.d[0] == "N/A"


def test_repeated_and_absent_names(read):
    with pytest.warns(UserWarning, match="numbered: 'q.1'"):
        assert list(read(",q,q\n0,a,b\n1,a,c\n")) == ["column_1", "q", "q.1"]


def test_a_survey_tools_export(data_folder):
    path = data_folder / "risk_survey_raw.csv"
    with pytest.warns(UserWarning, match="continue the header"):
        table = read_table(path)
    pd.testing.assert_frame_equal(
        table, pd.read_csv(path, skiprows=[1]).set_axis(table.columns, axis=1)
    )
    assert table.columns[2] == "Do you ever smoke cigarettes?"


@pytest.mark.parametrize(
    "name", ["alzheimer", "carcinoma", "cheating", "election", "nhanes", "votes"]
)
def test_clean_reference_files_equal_pandas(data_folder, reference_data, name):
    pd.testing.assert_frame_equal(read_table(data_folder / f"{name}.csv"), reference_data(name))


def test_excel(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        EXPECTED.to_excel(book, sheet_name="wave 1", index=False, startrow=2, startcol=1)
        EXPECTED[:2].to_excel(book, sheet_name="wave 2", index=False)
    with pytest.raises(ValueError, match=r"'wave 1', 'wave 2'.*sheet="):
        read_table(path)
    pd.testing.assert_frame_equal(read_table(path, sheet="wave 1"), EXPECTED)
    assert len(read_table(path, sheet=1)) == 2


def test_excel_with_a_sheet_of_notes_and_numbers_typed_as_text(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Read me": ["Wave 1"]}).to_excel(book, sheet_name="notes", index=False)
        pd.DataFrame({"a": ["1,5", "2"], "b": [1.234, 2]}).to_excel(book, index=False)
    with pytest.warns(UserWarning, match="not 'notes'"):
        assert read_table(path).to_dict("list") == {"a": [1.5, 2], "b": [1.234, 2]}


def test_a_stray_word_among_measurements_is_reported(read):
    with pytest.warns(UserWarning, match="'score' is mostly numbers.*'about 2'"):
        read(CLEAN.replace("-2.25", "about 2"))


def test_spss_labels_and_missing_codes(tmp_path):
    path = tmp_path / "survey.sav"
    pyreadstat.write_sav(
        pd.DataFrame({"q": [3.0, 9, 1, 2, 8], "age": [30.0, -1, 50, -7, 20], "s": list("abxab")}),
        path,
        variable_value_labels={"q": {1: "None", 3: "A lot", 8: "Unsure", 9: "Refused"}},
        missing_ranges={"q": [9], "age": [{"lo": -9, "hi": -1}], "s": ["x"]},
    )
    table = read_table(path)
    assert list(table.q.cat.categories) == ["None", "2", "A lot", "Unsure"]
    assert table.isna().sum().tolist() == [1, 2, 1]
    with pytest.warns(UserWarning, match="2 of 5 people answered no item"):
        assert code_survey(table, ["q"], missing=8).answers[:, 0].tolist() == [2, -1, 0, 1, -1]
    np.testing.assert_array_equal(read_table(path, value_labels=False).q, [3, np.nan, 1, 2, 8])


def test_stata_labels_and_missing_codes(tmp_path):
    path = tmp_path / "survey.dta"
    pyreadstat.write_dta(
        pd.DataFrame({"q": [2, "a", 1] * 5, "age": [*range(20, 34), 90]}),
        path,
        variable_value_labels={"q": {1: "Yes", 2: "No", "a": "Refused"}, "age": {90: "90+"}},
        missing_user_values={"q": ["a"]},
    )
    with pytest.warns(UserWarning, match="'age' is mostly unlabelled"):
        table = read_table(path)
    assert list(table.q.cat.categories) == ["Yes", "No"]
    assert table.q.cat.codes[:3].tolist() == [1, -1, 0]
    assert table.age.max() == 90
