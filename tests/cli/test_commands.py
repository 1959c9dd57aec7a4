import json
import subprocess
import sys

import numpy as np
import pytest

import bigvar
from tests import samples

X, Y = samples.genotypes(np.random.default_rng(2), n=80)
AGE, FAMILY = np.linspace(20, 60, 80), np.arange(80) // 4


@pytest.fixture
def files(tmp_path):
    columns = {"height": Y, "age": AGE, "family": FAMILY, "half": FAMILY % 2}
    table = samples.write_table(tmp_path / "y.csv", columns, samples.sample_ids(80))
    return samples.write_bed(tmp_path / "x.bed", X), table


def test_json_agrees_with_python(command, files):
    words = ["--covariate", "age", "--groups", "family", "--response", "height", "--seed", 3]
    status, out, err = command(
        "estimate", *files, *words, "--method=rcv", "--method=naive", "--json"
    )
    rcv, naive = json.loads(out)["estimates"]
    expected = bigvar.estimate(X, Y, covariates=AGE, groups=FAMILY, seed=3)
    assert (status, json.loads(out)["passes"]) == (0, 1)
    assert list(rcv)[:8] == ["response", "method", "sigma2", "se", "ci", "n", "p", "warnings"]
    assert rcv["explained_ci"] == pytest.approx(expected.explained_ci)
    assert [rcv["sigma2"], *rcv["ci"]] == pytest.approx([expected.sigma2, *expected.ci])
    assert naive["se"] is None
    assert "biased low" in err


def test_columns_with_another_role_are_not_responses(command, files):
    words = ["--covariate", "age", "--groups", "family", "--split", "half", "--json"]
    [only] = json.loads(command("estimate", *files, *words)[1])["estimates"]
    assert only["sigma2"] == pytest.approx(
        bigvar.estimate(X, Y, covariates=AGE, split=FAMILY % 2).sigma2
    )


def test_screen_lists_the_best_columns(command, files):
    status, out, _ = command("screen", *files, "--response", "height", "--size", 4)
    expected = bigvar.screen(X, Y, size=4)
    rows = [line.split() for line in out.splitlines()[1:]]
    assert status == 0
    assert [row[1] for row in rows] == [f"rs1_{column}" for column in expected.selected]
    assert float(rows[0][4]) == pytest.approx(expected.scores.max(), abs=1e-6)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--response", "hieght"], "did you mean 'height'"),
        (["--size", "many"], "invalid int value"),
        (["--size", 50], "no degrees of freedom"),
    ],
)
def test_bad_input_is_one_line_and_status_2(command, files, words, message):
    status, out, err = command("estimate", *files, *words)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_column_s_number_is_shown_as_it_is_typed(tmp_path, rng, command):
    x = rng.standard_normal((40, 1300))
    np.save(tmp_path / "x.npy", x)
    np.savetxt(tmp_path / "y.csv", y := rng.standard_normal(40))
    files = tmp_path / "x.npy", tmp_path / "y.csv"
    out = command("intervals", *files, "--form", "debiased", "--columns", "1277")[1]
    page = bigvar.confidence_intervals(x, y, form="debiased", columns=[1277])._repr_html_()
    assert ("1277" in out, "1,277" in out + page) == (True, False)


@pytest.mark.parametrize(
    ("name", "words", "takes_terms"),
    [
        ("intervals", ["--sigma2", "reml"], False),
        ("criteria", ["--sigma2", "reml"], False),
        ("associate", ["--mixed", "reml", "--out", "tests.tsv"], True),
        ("prediction-error", ["--method", "reml"], True),
    ],
)
def test_the_help_lists_terms_where_they_are_taken(
    command, files, monkeypatch, tmp_path, name, words, takes_terms
):
    monkeypatch.chdir(tmp_path)
    status, _, err = command(name, *files, "--response", "height", "--random", "family", *words)
    assert (status == 0, "is for estimate and" not in err) == (takes_terms,) * 2
    listed = command(name, "--help")[1]
    assert ("--random" in listed) == takes_terms
    assert ("--annotations" in listed) == (name == "prediction-error")


def test_help_imports_no_heavy_library():
    code = "import sys, bigvar.cli; bigvar.cli.build_parser(); assert 'numpy' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
