import bz2
import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
from rdata.conversion.to_r import ConverterFromPythonToR

from pymc_lca.data import limits
from pymc_lca.data.coding import code_survey
from pymc_lca.data.reading.files import read_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TABLE = pd.DataFrame({"id": [1, 2, 3], "q": ["Yes, often", np.nan, "No"], "x": [1.5, 2, np.nan]})
TEXT = TABLE.to_csv(index=False).encode()


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="file", **options):
        path = tmp_path / name
        content(path) if callable(content) else path.write_bytes(content)
        return read_table(path, **options)

    return write_and_read


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def ods_cell(value, repeats=1):
    start = f'<table:table-cell table:number-columns-repeated="{repeats}"'
    if pd.isna(value):
        return f"{start}/>"
    kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
    return f"{start} office:value-type={kind}><text:p>{value}</text:p></table:table-cell>"


def ods_row(cells, repeats=1):
    return f'<table:table-row table:number-rows-repeated="{repeats}">{cells}</table:table-row>'


def ods(below=""):
    rows = [TABLE.columns, *TABLE.itertuples(index=False)]
    table = "".join(ods_row("".join(map(ods_cell, row)) + ods_cell(None, 1000)) for row in rows)
    body = f'<office:spreadsheet><table:table table:name="a">{table}{below}</table:table>'
    return zipped(**{"content.xml": f"<office:body>{body}</office:spreadsheet></office:body>"})


def workbook(path, **far):
    TABLE.to_excel(path.with_suffix(".xlsx"), index=False)
    book = openpyxl.load_workbook(path.with_suffix(".xlsx"))
    for place, value in far.items():
        book.active[place] = value
    book.save(path)


FOR_R = TABLE.assign(q=pd.Series(["Yes, often", None, "No"], dtype=object)).set_axis(
    pd.RangeIndex(1, 4)
)
WRITERS = {
    "portable": lambda path: pyreadstat.write_por(TABLE, path, file_label="Garden survey"),
    "transport 5": lambda path: pyreadstat.write_xport(TABLE, path, file_format_version=5),
    "transport 8": lambda path: pyreadstat.write_xport(TABLE, path),
    "parquet": TABLE.to_parquet,
    "parquet with an index": TABLE.set_index("id").to_parquet,
    "feather": TABLE.to_feather,
    "rds": lambda path: rdata.write_rds(path, FOR_R),
    "rds as text": lambda path: rdata.write_rds(path, FOR_R, file_format="ascii", compression=None),
    "rdata": lambda path: rdata.write_rda(path, {"d": FOR_R, "n": np.arange(3)}, compression="xz"),
    "opendocument": ods(ods_row(ods_cell(None, 1024), 1_048_000)),
    "workbook": workbook,
    "bzip2": bz2.compress(TEXT),
    "xz": lzma.compress(TEXT),
    "zip": zipped(**{"export/survey.csv": TEXT, "__MACOSX/._survey.csv": "x"}),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_is_told_by_its_content(read, kind):
    pd.testing.assert_frame_equal(read(WRITERS[kind]), TABLE)


@pytest.mark.parametrize("kind", ["parquet", "feather", "rds", "rdata", "workbook", "portable"])
def test_a_truncated_file_is_refused(read, tmp_path, kind):
    WRITERS[kind](tmp_path / "whole")
    content = (tmp_path / "whole").read_bytes()
    with pytest.raises(ValueError, match="damaged"):
        read(content[: len(content) * 3 // 4])


def test_the_error_names_the_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match=r"pymc-lca\[arrow\]"):
        read(b"PAR1\x15")


def test_factors_row_names_and_several_frames_of_r(read):
    frame = pd.DataFrame(
        {"f": pd.Categorical(["lo", None], ["lo", "hi"])}, index=pd.Index(["p", "q"], object)
    )

    def write(path):
        rdata.write_rda(path, {"first": frame, "second": FOR_R})

    with pytest.raises(ValueError, match=r"'first', 'second'.*sheet="):
        read(write)
    table = read(write, sheet="first")
    assert table.column_1.tolist() == ["p", "q"]
    pd.testing.assert_extension_array_equal(table.f.array, frame.f.array)


def test_labels_that_haven_brought_from_spss(read):
    to_r = ConverterFromPythonToR  # a new one for each part, which then refers to no other
    data = to_r().convert_to_r_data(pd.DataFrame({"q": [2.0, 9, 1]}, index=pd.RangeIndex(1, 4)))
    codes = to_r().convert_to_r_object(np.array([1.0, 2, 9]))
    codes.attributes = to_r().convert_to_r_attributes(
        {"names": np.array(["Low", "High", "Refused"])}
    )
    classes = np.array(["haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"])
    about = {"labels": 0, "label": "Mood", "na_values": np.array([9.0]), "class": classes}
    (column,) = data.object.value
    column.attributes = to_r().convert_to_r_attributes(about)
    column.attributes.value = (codes, column.attributes.value[1])
    column.info.object = column.info.attributes = codes.info.attributes = True
    table = read(rdata.unparser.unparse_data(data))
    assert list(table.q.cat.categories) == ["Low", "High"]
    assert table.q.cat.codes.tolist() == [1, -1, 0]
    assert table.attrs["variable_labels"] == {"q": "Mood"}


@pytest.mark.parametrize(("gap", "point"), [(" ", "."), (" ", ","), ("\t", ".")])
def test_write_table(read, gap, point):
    lines = ['"id"|"q"|"x"', '"a"|1|"Yes, often"|1.5', '"b"|2|NA|2.0', r'"c"|3|"No \"way\""|NA']
    with pytest.warns(UserWarning):
        table = read("\n".join(lines).replace("|", gap).replace(".", point).encode())
    assert table.pop("column_1").tolist() == ["a", "b", "c"]
    pd.testing.assert_frame_equal(table, TABLE.replace("No", 'No "way"'))


@pytest.mark.parametrize("text", ["   1   *  0.5\n   2   1    *\n", "1\t*\t0.5\n2\t1\t*\n"])
def test_mplus(read, text):
    with pytest.warns(UserWarning) as caught:
        table = read(text.encode(), "data.dat")
    assert "no header" in str(caught[0].message)
    np.testing.assert_array_equal(table, [[1, np.nan, 0.5], [2, 1, np.nan]])


def test_variable_labels_reach_the_survey(read):
    labels = {"q": "Do you  cycle?", "id": "Number"}
    for writer in pyreadstat.write_sav, pyreadstat.write_dta, pyreadstat.write_xport:
        table = read(lambda path, writer=writer: writer(TABLE, path, column_labels=labels))
        assert code_survey(
            table.dropna(subset="q"), ["q", "x"], tick_boxes=False, levels={"x": [1.5, 2]}
        ).recipe["labels"] == {"q": "Do you cycle?"}


def test_a_date_outside_the_calendar(read):
    frame = pd.DataFrame({"born": [1.39e10, 1.39e10], "visit": [1.39e10, 9e11]})
    formats = dict.fromkeys(frame, "DATE11")
    with pytest.warns(UserWarning, match="column 'visit' holds a date"):
        table = read(lambda path: pyreadstat.write_sav(frame, path, variable_format=formats))
    assert table.born[0].year == 2023
    assert table.visit.tolist() == frame.visit.tolist()


NOISE = np.random.default_rng(0).bytes(4000)


@pytest.mark.parametrize("encoding", [None, "latin-1", "utf-16"])
@pytest.mark.parametrize(
    "content",
    [
        NOISE,
        gzip.compress(NOISE),
        b"%PDF-1.4\na,b\n1,2\n",
        b"a,b\n" + b"1,2\n" * 400 + NOISE.replace(b"\0", b""),
    ],
    ids=["noise", "packed noise", "document", "noise after a start of text"],
)
def test_a_binary_file_is_never_text(read, content, encoding):
    with pytest.raises(ValueError, match=r"not a text file|not valid"):
        read(content, "data.csv", encoding=encoding)


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        *(
            ("gbk", words)
            for words in [
                "是 否",
                "男 女",
                "您是否吸烟 您是否饮酒",
                "从不 有时 经常",
                "很好 一般 较差",
                "吸烟 饮酒",
                "已婚 未婚",
                "城市 农村",
            ]
        ),
        *(("big5", words) for words in ["是 否", "同意 不同意 普通", "從不 有時 經常 總是"]),
        *(("cp949", words) for words in ["예 아니오", "만족 불만족 보통"]),
        *(("cp932", words) for words in ["はい いいえ", "性別 年齢 とても満足 不満"]),
        ("cp1251", "да нет"),
        ("cp1251", "возраст ответ согласен"),
        ("cp1250", "věk muž žena určitě spíše"),
        ("cp1250", "płeć mężczyzna często"),
        ("cp1253", "ηλικία φύλο Συμφωνώ"),
        ("cp1254", "Katılıyorum Katılmıyorum Kararsızım eğitim"),
        ("cp1256", "العمر موافق"),
        *(
            ("cp1252", words)
            for words in ["Sí No", "très âge à élève problème", "€10 £5 ½", "Größe weiß Schüler"]
        ),
        *(
            ("cp1252", words)
            for words in [
                "Não opinião ações é",
                "år kön ändå",
                "Don’t “so” 25°C m²",
                "¿Qué? ¿Él? año",
            ]
        ),
    ],
)
def test_code_pages(read, encoding, words):
    answers = words.split() * 4
    text = "id,answer\n" + "".join(f"{at},{word}\n" for at, word in enumerate(answers))
    with pytest.warns(UserWarning, match="not UTF-8"):
        assert read(text.encode(encoding)).answer.tolist() == answers


@pytest.mark.parametrize(
    "content",
    [
        lambda path: workbook(path, XFD200000="x"),
        lambda path: workbook(path, XFD1="x"),
        lambda path: workbook(path, A5000="x", ZZ3=1),
        ods(ods_row(ods_cell(None), 10**6) + ods_row(ods_cell(None, 16000) + ods_cell("x"))),
    ],
    ids=["corner", "right", "below and right", "opendocument"],
)
def test_stray_cells_far_from_the_table(read, content):
    with pytest.warns(UserWarning, match="stray cell.*'x'"):
        pd.testing.assert_frame_equal(read(content), TABLE)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(b"1,2\n" * 10**6), "unpacked"),
        (gzip.compress(gzip.compress(b"1,2\n" * 10**6)), "unpacked"),
        (
            zipped(**{"[Content_Types].xml": "", "xl/sharedStrings.xml": " " * 4_000_000}),
            "unpacked",
        ),
        (b"a," * 60_000 + b"\n" + b"1," * 60_000, "columns"),
        (b"a,b\n" * 1000 + b"1," * 60_000, "columns"),
        (b"a\n" + b"1\n" * 10**7, "rows"),
        (b"a," * 40_000 + b"\n1,2" * 10_000, "cells"),
        (ods(ods_row(ods_cell(1, 16000), 10**6)), "cells"),
        (ods(ods_row(ods_cell(1, 1000), 10**5)), "repeated"),
    ],
    ids=["gzip", "gzip twice", "workbook", "wide", "one wide row", "long", "ragged", "huge", "big"],
)
def test_limits(read, monkeypatch, content, cause):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2**20)
    with pytest.raises(ValueError, match=f"{cause}.*limit|limit.*{cause}"):
        read(content)
