"""Survey tools' layouts, each with and without an identifier, as text and as a workbook."""

import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pymc_lca.data.reading.files import read_table

N = 24
rng = np.random.default_rng(5)


def choice(*answers):
    return rng.choice(answers, N).tolist()


def box(mark):
    return choice(mark, "")


def yes_no():
    return choice("Yes", "No")


def often():
    return choice("Never", "Sometimes", "Often")


WRITE_IN = ["", "newt", "", "", "toad"] + [""] * (N - 5)
GROW, HOW = "What do you grow?", "How often do you take the"
# Each column is its header cells, its name, and its values.
MONKEY = {
    "single choices": [([f"Do you {x}?", "Response"], f"Do you {x}?", yes_no()) for x in "abc"],
    "numbers": [([f"Item {x}", "Response"], f"Item {x}", choice("1", "2")) for x in "abc"],
    "german": [([f"Frage {x}", "Antwort"], f"Frage {x}", choice("Ja", "Nein")) for x in "ab"],
    "other box": [
        (["Pet?", "Response"], "Pet?", choice("Cat", "Other (please specify)")),
        (["", "Other (please specify)"], "Pet? - Other (please specify)", WRITE_IN),
        (["Garden", "Response"], "Garden", yes_no()),
        (["Remarks", "Open-Ended Response"], "Remarks", WRITE_IN),
    ],
    **{
        f"boxes ticked by {mark or 'label'}, {'' if gap else 'not '}repeated": [
            ([gap if at else GROW, x], f"{GROW} - {x}", box(mark or x))
            for at, x in enumerate(["Beans", "Leeks", "Herbs", "None of the above"])
        ]
        for mark, gap in [("", ""), ("1", ""), ("x", ""), ("", GROW), ("1", GROW)]
    },
    "a grid": [
        (["" if at else HOW, x], f"{HOW} - {x}", often()) for at, x in enumerate(["Bus", "Tram"])
    ],
    "a grid and boxes": [
        (["Travel", "Bus"], "Travel - Bus", choice("1", "2", "3")),
        (["", "Tram"], "Travel - Tram", choice("1", "2", "3")),
        (["Crops", "Beans"], "Crops - Beans", box("Beans")),
        (["", "Leeks"], "Crops - Leeks", box("Leeks")),
        (["", "Other"], "Crops - Other", WRITE_IN),
    ],
    "two grids": [
        ([top, x], f"{question} - {x}", often())
        for question in ("Travel", "Work")
        for top, x in [(question, "Bus"), ("", "Tram")]
    ],
    "through pandas": [
        ([GROW, "Beans"], f"{GROW} - Beans", box("Beans")),
        (["Unnamed: 2", "Leeks"], f"{GROW} - Leeks", box("Leeks")),
        (["Compost?", "Response"], "Compost?", yes_no()),
    ],
}
QUALTRICS = {
    "questions": [([f"Q{x}", f"Do you {x}?"], f"Q{x}", yes_no()) for x in "12"],
    "statements": [([f"Q{x}", f"I like {x}"], f"Q{x}", often()) for x in "1234"],
    "one word each": [
        ([f"Q{at}", x], f"Q{at}", often()) for at, x in enumerate(["Bus", "Car", "Air"])
    ],
    "sentences": [
        ([f"Q{x}", f"I {x}."], f"Q{x}", choice("Strongly agree", "Not at all")) for x in "12"
    ],
    "one text": [([f"Q{x}", "Click to write the question text"], f"Q{x}", yes_no()) for x in "12"],
    "codes": [([f"Q{x}", f"Thing {x}"], f"Q{x}", choice("1", "2", x)) for x in "123"],
    "boxes": [
        ([f"Q1_{at}", f"{GROW} - Selected Choice - {x}"], f"Q1_{at}", box(x))
        for at, x in enumerate(["Beans", "Leeks", "Herbs"])
    ],
    "full": [
        (
            ["StartDate", "Start Date"],
            "StartDate",
            [f"2024-03-{day + 1:02} 10:00" for day in range(N)],
        ),
        (["Status", "Response Type"], "Status", ["IP Address"] * N),
        (["Progress", "Progress"], "Progress", choice("100", "50")),
        (["Finished", "Finished"], "Finished", choice("True", "False")),
        (["Q1", "Do you cycle,\nor walk?"], "Q1", yes_no()),
        (["Q2", "Anything else?"], "Q2", WRITE_IN),
    ],
}
CODES = [f"R_{number:x}" for number in rng.integers(2**28, 2**32, N)]
NUMBERS = [str(5000 + number) for number in range(N)]
LAYOUTS = {
    f"{name}, {which}": [*first, *columns]
    for layouts, firsts in [
        (
            MONKEY,
            {
                "numbers": (["Respondent ID", ""], "Respondent ID", NUMBERS),
                "codes": (["Key", ""], "Key", CODES),
            },
        ),
        (
            QUALTRICS,
            {
                "old": (["V1", "ResponseID"], "V1", CODES),
                "new": (["ResponseId", "Response ID"], "ResponseId", CODES),
            },
        ),
    ]
    for name, columns in layouts.items()
    for which, first in [("no id", []), *((key, [column]) for key, column in firsts.items())]
}


def write(rows, path):
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([int(cell) if cell.isdigit() else cell or None for cell in row])
        book.save(path)
    else:
        with path.open(
            "w", newline="", encoding="utf-16" if path.suffix == ".tsv" else "utf-8"
        ) as file:
            csv.writer(file, delimiter="\t" if path.suffix == ".tsv" else ",").writerows(rows)
    return path


def cells_of(table):
    return [
        ["" if pd.isna(x) else f"{x:g}" if isinstance(x, float) else str(x) for x in table[name]]
        for name in table
    ]


@pytest.mark.parametrize(
    ("suffix", "title"), [(".csv", []), (".xlsx", []), (".tsv", [["Garden survey"], []])]
)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_second_header_row_is_no_person(tmp_path, layout, suffix, title):
    headers, names, values = zip(*LAYOUTS[layout], strict=True)
    records = list(zip(*values, strict=True))
    path = write([*title, *zip(*headers, strict=True), *records], tmp_path / f"export{suffix}")
    with pytest.warns(UserWarning) as caught:
        table = read_table(path)
    assert any("continue the header" in str(warning.message) for warning in caught)
    assert list(table) == list(names)
    while suffix == ".xlsx" and not any(records[-1]):  # a workbook does not store these
        records.pop()
    assert cells_of(table) == [list(column) for column in zip(*records, strict=True)]


@pytest.mark.parametrize("json", ['{"ImportId":"QID1"}', "{'ImportId': 'QID1'}"])
def test_qualtrics_questions_are_kept_as_labels(tmp_path, json):
    rows = [["Q1", "Q2"], ["Cycle?", "Walk?"], [json, json], ["Yes", "No"]]
    with pytest.warns(UserWarning, match="2 row.*continue the header"):
        table = read_table(write(rows, tmp_path / "export.csv"))
    assert table.to_dict("list") == {"Q1": ["Yes"], "Q2": ["No"]}
    assert table.attrs["variable_labels"] == {"Q1": "Cycle?", "Q2": "Walk?"}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("header", "first", "columns"),
    [
        ("abc", ["Refused", "Don't know", "Refused"], [yes_no(), yes_no(), yes_no()]),
        (["q1", "q2", "q3"], ["Prefer not to say"] * 3, [yes_no(), yes_no(), yes_no()]),
        ("abc", ["Always", "Yes", "Why ask?"], [often(), yes_no(), WRITE_IN]),
        ("abc", ["R_0000000a", "Always", "Maybe"], [CODES, often(), yes_no()]),
        ("abc", ["", "Response", "Yes"], [often(), choice("Response", "No response"), yes_no()]),
        ("abc", ["Beans", "Leeks", "Herbs"], [box("Beans"), box("Leeks"), box("Herbs")]),
        (["Beans", "Leeks"], ["Beans", "Leeks"], [[*box("Beans"), "Beans"], [*box("Leeks"), ""]]),
    ],
)
def test_an_unusual_first_person_is_kept(tmp_path, header, first, columns):
    table = read_table(write([header, first, *zip(*columns, strict=True)], tmp_path / "plain.csv"))
    assert list(table) == list(header)
    assert cells_of(table) == [[cell, *rest] for cell, rest in zip(first, columns, strict=True)]


@pytest.mark.parametrize("above", [["How are we doing?", "", "", ""], ["People", "", "Items", ""]])
def test_a_title_or_a_row_of_groups_stays_out_of_the_names(tmp_path, above):
    records = zip(often(), yes_no(), yes_no(), yes_no(), strict=True)
    with pytest.warns(UserWarning, match="above the header"):
        table = read_table(write([above, ["age", "sex", "q1", "q2"], *records], tmp_path / "t.csv"))
    assert list(table) == ["age", "sex", "q1", "q2"]


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_number_of_header_rows_can_be_given(tmp_path):
    rows = [["a", "b"], ["Cycle?", "Walk?"], *zip(yes_no(), yes_no(), strict=True)]
    path = write(rows, tmp_path / "export.csv")
    assert [len(read_table(path, extra_headers=n)) for n in (0, 1, 2)] == [N + 1, N, N - 1]
    with pytest.raises(ValueError, match="extra_headers= must"):
        read_table(path, extra_headers=-1)


def test_unnamed_columns_of_free_text_keep_their_first_row(tmp_path):
    rows = [
        ["name", "", ""],
        ["Ann", "tall", "runs"],
        ["Bo", "shy", "swims"],
        ["Cy", "kind", "rows"],
    ]
    assert read_table(write(rows, tmp_path / "t.csv"), header_row=1).shape == (3, 3)
