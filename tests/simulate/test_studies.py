"""Small seeded versions of the papers' studies."""

import runpy
import sys
from argparse import Namespace
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bigvar.simulate import designs
from bigvar.simulate.comparison import run
from bigvar.simulate.study import grid, replicate
from tests.samples import ROOT

FOLDER = ROOT / "pipelines/studies"
STUDIES = {
    f"{path.stem} {name}": study
    for path in sorted(FOLDER.glob("*.py"))
    for name, study in runpy.run_path(str(path)).get("STUDIES", {}).items()
}


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.slow
def test_a_study_s_first_case_is_near_the_printed_figures(tmp_path, client, name):
    study = replace(STUDIES[name], cases=STUDIES[name].cases[:1])
    count = 20 if study.printed else 2
    summary = run("study", study, Namespace(replications=count, seed=0, out=tmp_path, cluster=None))
    assert np.isfinite(summary[["ours", "error"]]).all(axis=None)
    assert (tmp_path / "study.png").stat().st_size > 1000
    if study.printed:
        assert (summary["ours"] - summary["printed"]).abs().median() < 0.15


@pytest.mark.slow
def test_the_tall_table_study(tmp_path, rng, monkeypatch):
    x = rng.standard_normal((1000, 10))
    pd.DataFrame(np.column_stack([x[:, 0] + 3 * rng.normal(size=1000), x])).to_csv(
        tmp_path / "t.csv", index=False
    )
    monkeypatch.setattr(
        sys, "argv", ["", f"{tmp_path}/t.csv", "--replications", "2", "--out", str(tmp_path)]
    )
    runpy.run_path(str(FOLDER / "tall_table.py"), run_name="__main__")
    summary = pd.read_csv(tmp_path / "tall-table.tsv", sep="\t")
    assert len(summary) == 6 * 8
    assert summary.query("n == 120")["ours"].max() < 5


def draw(random, scale):
    return {"value": scale * random.random()}


def test_replications_do_not_depend_on_where_they_run(cluster):
    from distributed import Client

    few = replicate(draw, grid(scale=[1, 2]), 3)
    with Client(cluster):
        many = replicate(draw, grid(scale=[2, 1]), 12)
    assert len(few.merge(many)) == 6
    assert many["value"].is_unique


@pytest.mark.parametrize("kind", ["autoregressive", "equicorrelated"])
def test_the_designs_have_their_covariance(rng, kind):
    x, b = getattr(designs, kind)(rng, 40_000, 6, 0.6), rng.standard_normal(6)
    apart = np.abs(np.subtract.outer(range(6), range(6)))
    covariance = 0.6 ** (apart if kind == "autoregressive" else apart > 0)
    np.testing.assert_allclose(np.cov(x.T), covariance, atol=0.03)
    assert getattr(designs, f"{kind}_variance")(b, 0.6) == pytest.approx(b @ covariance @ b)


@pytest.mark.slow
def test_the_cohort_study(tmp_path, monkeypatch, capsys):
    words = "--rows 300 --columns 400 --causal 3 all --replications 2 --exact --out"
    monkeypatch.setattr(sys, "argv", ["", *words.split(), str(tmp_path)])
    runpy.run_path(str(FOLDER / "cohorts.py"), run_name="__main__")
    frame = pd.read_csv(tmp_path / "cohort-300x400-100.replications.tsv", sep="\t")
    assert len(frame) == 2 * 2 * 4
    assert frame.query("method == 'auto'")["error"].abs().max() < 0.5
    assert "auto, exact" in capsys.readouterr().out


@pytest.mark.slow
def test_the_study_on_real_designs(reference, rng):
    study = runpy.run_path(str(FOLDER / "real_designs.py"))
    assert study["drawn"](rng, "wheat").shape[0] == 400
    assert study["silence"](rng, "wheat", "p/2") == {
        "too high": True,
        "warns": True,
        "too high in silence": False,
        "scaled warns": True,
    }
