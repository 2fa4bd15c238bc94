"""The commands, from a data file to the files they write."""

import base64
import re
import shutil
import subprocess
import sys
import time
from html.parser import HTMLParser
from unittest import mock
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import pymc_lca as lca
from pymc_lca.cli import main, running
from pymc_lca.cli.record import with_record
from pymc_lca.results.trees import groups_of

SHORT = ["--draws", "30", "--tune", "20", "--chains", "2", "--cores", "1", "--sweeps", "1"]
MARKUP, INCOME = "<script>alert(1)</script> {{ 7 * 7 }}", "$50,000 - $99,999"
IDENTIFIERS = ["=1+1", "+a", "-b", "@c", "Zoë"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.addresses = set(), "", []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    def plot_labels(self):
        images = [base64.b64decode(a.split(",")[1]) for a in self.addresses if a[0] != "#"]
        return {text for image in images for text in ElementTree.fromstring(image).itertext()}


@pytest.fixture(scope="module")
def data_file(tmp_path_factory):
    rng = np.random.default_rng(1)
    second = rng.random(150) < 0.4
    yes = rng.random((4, 150)) < np.where(second, 0.9, 0.1)
    table = pd.DataFrame({"q1": yes[0] * 1, "q2": yes[1] * 1, MARKUP: yes[2] * 1})
    table["income"] = np.where(yes[3], INCOME, rng.choice(["None", "低"], 150))
    table["age"] = np.round(40 + 5 * second + rng.normal(0, 8, 150))
    table["=id"] = IDENTIFIERS + [f"p{row}" for row in range(145)]
    table.loc[1, "age"], table.loc[2, "q1"] = np.nan, -9
    path = tmp_path_factory.mktemp("data") / "survey.csv"
    table.to_csv(path, index=False, sep=";")
    return path


def fit_command(data_file, folder, *more):
    columns = ["--membership", "age", "--direct", "age", "--id", "=id", "--missing", "-9"]
    return ["fit", str(data_file), *columns, *SHORT, "--out", str(folder), *more]


def collapsed_command(data_file, folder, *more):
    model = ["--model", "lca", "--items", "q1,q2", "income", "--seed", "1", "--save-every", "15"]
    return ["fit", str(data_file), *model, *SHORT, "--out", str(folder), *more]


def saved_draws(folder):
    return groups_of(lca.load(folder / "draws.nc"))["posterior"]


@pytest.fixture(scope="module")
def folder(data_file, tmp_path_factory):
    path = tmp_path_factory.mktemp("results") / "new" / "folder"
    assert main(fit_command(data_file, path, "--seed", "1", "--save-every", "20")) == 0
    return path


@pytest.fixture
def without_report(monkeypatch):
    """Drawing the plots takes longer than sampling here."""
    monkeypatch.setattr("pymc_lca.cli.commands.write_report", lambda *_: None)


def test_the_csv_has_the_fits_probabilities_and_no_formula(folder):
    table = pd.read_csv(folder / "class_probabilities.csv")
    expected = lca.class_probabilities(lca.load(folder / "fit.nc"))
    assert table["row"].tolist() == list(range(1, 151))
    assert table["'=id"][:5].tolist() == ["'=1+1", "'+a", "'-b", "'@c", "Zoë"]
    assert table["left_out"].to_numpy().nonzero()[0].tolist() == [1]
    np.testing.assert_allclose(table.filter(like="class_"), expected.iloc[:, :-2], atol=1e-8)


def test_the_page_stands_alone_and_keeps_text_as_text(folder):
    page = Page(folder / "report.html")
    assert not page.tags & {"script", "link", "iframe"}
    assert all(address.startswith(("#", "data:image/svg+xml;")) for address in page.addresses)
    assert MARKUP in page.text
    assert {INCOME, "低"} <= page.plot_labels()
    assert "q1=-9" not in groups_of(lca.load(folder / "fit.nc"))["posterior"]["response"]


def test_the_page_has_the_results_the_verdict_and_the_warnings(folder):
    text = Page(folder / "report.html").text
    share = lca.class_shares(lca.load(folder / "fit.nc")).iloc[0]
    assert f"{share['mean']:.3f} ({share.lower:.3f}–{share.upper:.3f})" in text
    assert "The convergence checks failed" in text
    assert "1 of 150 rows were left out" in text
    assert re.search(r"Chains × draws\s+2 × 30", text)


def test_the_page_shows_the_odds_of_a_yes_and_says_how_it_was_made(folder):
    text, fit = Page(folder / "report.html").text, lca.load(folder / "fit.nc")
    odds_of_0 = lca.direct_odds_ratios(fit).loc[("age", "q2", "0"), "odds_ratio"]
    shown = re.search(r"q210([\d.]+) \(", text)[1]
    assert float(shown) == pytest.approx(1 / odds_of_0, abs=0.005)
    assert "averaged over everybody's covariates" in text
    assert "149 people to 4 items" in text
    assert "Class membership was regressed on age." in text
    assert "under a Poisson prior with rate 1 on 1 to 30" in text
    assert "Psychometrika" in text


def test_the_workbook_has_the_numbers_and_keeps_text_as_text(folder, tmp_path):
    fit = lca.load(folder / "fit.nc")
    names = ["=1+1", *(f"0{klass}" for klass in range(1, len(lca.class_shares(fit))))]
    command = ["report", str(folder / "fit.nc"), "--out", str(tmp_path / "tables.xlsx")]
    assert main([*command, "--class-names", *names, "--against", f"income={INCOME}"]) == 0
    book = openpyxl.load_workbook(tmp_path / "tables.xlsx")
    assert {cell.data_type for sheet in book for row in sheet for cell in row} <= {"s", "n", "b"}
    labels, *figures = zip(*list(book["Class shares"].values)[1:], strict=True)
    assert list(labels) == names
    np.testing.assert_allclose(figures, lca.class_shares(fit).T)
    direct = {row[1:3]: row[3] for row in book["Direct odds ratios"].values}
    assert (direct["q1", "1"], direct["income", "低"]) == ("0", INCOME)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--classes", "2", "--class-names", "a"], "2 classes, and there are 1 names"),
        (["--against", "q1=7"], "'q1' in --against has no level '7'"),
        (["--against", "q1"], "COLUMN=LEVEL"),
    ],
)
def test_bad_wording_is_refused_before_sampling(data_file, tmp_path, capsys, more, message):
    assert main(fit_command(data_file, tmp_path / "out", *more)) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.usefixtures("without_report")
def test_fit_names_the_classes_or_keeps_the_run_and_says_why_not(data_file, tmp_path, capsys):
    command = collapsed_command(data_file, tmp_path, "--max-classes", "2", "--class-names", "=a")
    assert main(command) == 0
    assert "classes keep their numbers" in capsys.readouterr().err
    assert main([*command, "b"]) == 0
    table = pd.read_csv(tmp_path / "class_probabilities.csv")
    assert list(table.filter(like="class_")) == ["class_=a", "class_b"]
    assert set(table["likeliest_class"]) == {"'=a", "b"}


@pytest.mark.parametrize("name", ["draws.nc", pytest.param("fit.nc", marks=pytest.mark.slow)])
def test_report_rebuilds_the_same_page(folder, tmp_path, name):
    assert main(["report", str(folder / name), "--out", str(tmp_path / "again.html")]) == 0
    assert Page(tmp_path / "again.html").text == Page(folder / "report.html").text


def test_report_takes_a_result_made_in_python(data_file, tmp_path):
    with pm.Model():
        lca.LCA(lca.read_table(data_file), ["q2", "income"], n_classes=1, select_items=True)
        raw = lca.sample(400, 10, 2, random_seed=1, cores=1, progressbar=False)
    lca.save(raw, tmp_path / "mine.nc")
    assert main(["report", str(tmp_path / "mine.nc")]) == 0
    text = Page(tmp_path / "report.html").text
    assert "1 class, a number that was fixed" in text
    assert "The convergence checks passed" in text
    assert "Item selection" in text


@pytest.mark.usefixtures("without_report")
def test_a_stopped_run_resumes_to_the_same_draws(data_file, tmp_path, monkeypatch, capsys):
    assert main(collapsed_command(data_file, tmp_path / "whole")) == 0

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    command = collapsed_command(data_file, tmp_path / "stopped")
    with monkeypatch.context() as patch:
        patch.setattr(running, "resume", interrupt)
        assert main(command) == 130
    assert saved_draws(tmp_path / "stopped").sizes["draw"] == 15
    assert main(command) == 0
    assert "Resuming from draw 15 of 30" in capsys.readouterr().err
    xr.testing.assert_equal(saved_draws(tmp_path / "stopped"), saved_draws(tmp_path / "whole"))


def command_without_draws(data_file, folder, *more):
    model = ["--model", "lca", "--items", "q1,q2", "income", "--classes", "2", "--seed", "1"]
    return ["fit", str(data_file), *model, "--chains", "2", "--out", str(folder), *more]


@pytest.mark.usefixtures("without_report")
def test_a_run_without_draws_ends_at_its_target_however_it_was_stopped(
    data_file, tmp_path, monkeypatch, capsys
):
    whole, stopped = (
        command_without_draws(data_file, tmp_path / name, "--save-every", "150") for name in "ab"
    )
    assert main(whole) == 0
    assert "Convergence checks: passed" in capsys.readouterr().out
    assert lca.check_convergence(lca.load(tmp_path / "a" / "draws.nc"))["ess"].min() >= 400
    with monkeypatch.context() as patch:
        patch.setattr(running, "resume", mock.Mock(side_effect=KeyboardInterrupt))
        assert main(stopped) == 130
    assert saved_draws(tmp_path / "b").sizes["draw"] == 150
    assert main(stopped) == main(stopped) == 0
    errors = capsys.readouterr().err
    assert "are already saved" in errors
    assert "Warning" not in errors
    xr.testing.assert_equal(saved_draws(tmp_path / "a"), saved_draws(tmp_path / "b"))


@pytest.mark.usefixtures("without_report")
def test_a_capped_run_says_so_and_a_higher_cap_extends_it(data_file, tmp_path, capsys):
    for cap in (40, 60):
        assert main(command_without_draws(data_file, tmp_path, "--max-draws", str(cap))) == 0
        assert f"reached --max-draws {cap} before" in capsys.readouterr().err
        assert saved_draws(tmp_path).sizes["draw"] == cap


@pytest.mark.usefixtures("without_report")
def test_a_folder_of_the_first_release_is_completed(data_file, tmp_path):
    """There, the same command meant 1,000 draws after 500 of tuning."""
    assert main(command_without_draws(data_file, tmp_path, "--draws", "20")) == 0
    record = {"draws": 1000, "tune": 500, "chains": 2, "sweeps": None, "seed": 1, "warnings": []}
    lca.save(with_record(lca.load(tmp_path / "draws.nc"), record), tmp_path / "draws.nc")
    before = saved_draws(tmp_path)
    assert main(command_without_draws(data_file, tmp_path)) == 0
    assert saved_draws(tmp_path).sizes["draw"] == 1000
    xr.testing.assert_equal(saved_draws(tmp_path).isel(draw=slice(20)), before)


def test_the_program_shows_its_help_without_importing_pymc():
    program = [sys.executable, "-X", "importtime", "-m", "pymc_lca.cli", "fit", "--help"]
    done = subprocess.run(program, capture_output=True, text=True, check=True)
    assert "--target-ess" in done.stdout
    assert not re.search(r"\| +(pymc|numpy|pandas)$", done.stderr, re.MULTILINE)


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_draws(data_file, tmp_path):
    command = collapsed_command(data_file, tmp_path / "killed", "--draws", "60")
    program = [sys.executable, "-m", "pymc_lca.cli", *command, "--cores", "2"]
    with subprocess.Popen(program, stdout=subprocess.PIPE) as process:
        while process.poll() is None and not (tmp_path / "killed" / "draws.nc").exists():
            time.sleep(0.05)
        process.kill()
        process.communicate(timeout=60)  # returns only once no worker is left to hold the pipe
    assert saved_draws(tmp_path / "killed").sizes["draw"] < 60
    assert main(command) == 0
    assert main(collapsed_command(data_file, tmp_path / "whole", "--draws", "60")) == 0
    xr.testing.assert_equal(saved_draws(tmp_path / "killed"), saved_draws(tmp_path / "whole"))


@pytest.mark.usefixtures("without_report")
def test_more_draws_extend_a_finished_run(data_file, folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    assert main(fit_command(data_file, copy, "--draws", "35")) == 0
    assert saved_draws(copy).sizes["draw"] == 35
    xr.testing.assert_equal(saved_draws(copy).isel(draw=slice(30)), saved_draws(folder))


def refusal(command, capsys):
    assert main(command) == 1
    *before, error = capsys.readouterr().err.splitlines()
    assert error.startswith("Error: ")
    assert all(line.startswith("Warning: ") for line in before)
    return error


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (["--classes", "2"], "n_classes was None"),
        (["--items", "q1", "q2"], "the items were"),
        (["--seed", "2"], "--seed was 1"),
        (["--chains", "3"], "--chains was 2"),
        (["--draws", "10"], "it has 30 draws"),
    ],
)
def test_a_folder_with_other_settings_is_left_alone(data_file, folder, capsys, change, cause):
    before = {file.name: file.read_bytes() for file in folder.iterdir()}
    assert cause in refusal(fit_command(data_file, folder, *change), capsys)
    assert before == {file.name: file.read_bytes() for file in folder.iterdir()}


def test_a_folder_with_other_data_is_refused(data_file, folder, tmp_path, capsys):
    table = lca.read_table(data_file)
    table.loc[7, "q2"] = 1 - table.loc[7, "q2"]
    table.to_csv(tmp_path / data_file.name, index=False)
    assert "the answers differ" in refusal(fit_command(tmp_path / data_file.name, folder), capsys)


def test_someone_elses_report_is_not_overwritten(data_file, tmp_path, capsys):
    (tmp_path / "report.html").write_text("mine")
    assert "has a report.html" in refusal(fit_command(data_file, tmp_path), capsys)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("fit absent.csv --out {out}", "There is no file 'absent.csv'"),
        ("fit {data} --items q1 q3 --out {out}", "Unknown column 'q3' in --items"),
        ("fit {data} --items q1 --id who --out {out}", "Unknown column 'who' in --id"),
        ("fit {data} --items q1 --membership age+ --out {out}", "the formula --membership"),
        ("fit {data} --model lca --direct age --out {out}", "takes no covariates"),
        ("fit {data} --items q1 --classes 40 --out {out}", "above --max-classes 30"),
        ("fit {data} --items q1 --encoding nonsense --out {out}", "nonsense"),
        ("fit {data} --items q1 --out {data}", "must be a folder"),
        ("report {data}", "not a pymc_lca result"),
        ("report {fit} --out {fit}", "must be an .html file"),
        ("report {fit} --classes 25", "pass the raw result"),
        ("demo nonsense", "Choose from three_class"),
    ],
)
def test_an_error_is_one_line(data_file, folder, tmp_path, capsys, command, cause):
    paths = {"data": data_file, "out": tmp_path / "out", "fit": folder / "fit.nc"}
    assert cause in refusal([word.format(**paths) for word in command.split()], capsys)
    assert not paths["out"].exists()


def test_a_bad_option_is_one_line(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["demo", "--draws", "0"])
    (line,) = capsys.readouterr().err.splitlines()
    assert "--draws: expected a whole number from 1" in line


def test_the_demo_prints_the_count_and_the_profiles(capsys):
    assert main(["demo", *SHORT]) == 0
    printed = capsys.readouterr().out
    assert float(re.search(r"^  3 +([\d.]+)", printed, re.MULTILINE)[1]) > 0.5
    assert re.search(r"Item +Answer +Class 0 +Class 1 +Class 2\n  y1 ", printed)
