import shutil
from dataclasses import replace

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

import bigvar
from bigvar.catalog import METHODS
from bigvar.cli import _COMMANDS
from bigvar.screening.selection import SELECTORS
from tests import direct, samples

HOSTILE = "<img src=x onerror=alert(1)>$\\frac$"
X, Y = samples.genotypes(np.random.default_rng(11), n=120, p=150)
FRAME = pd.DataFrame(X, columns=[f"{HOSTILE}{j}" for j in range(150)])


@pytest.fixture(scope="module")
def results():
    return bigvar.estimate_many(
        FRAME, {HOSTILE: Y}, ["rcv", "naive", "lasso", "dicker"], model="additive"
    )


@pytest.fixture(scope="module")
def report(results, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    bigvar.write_report(results, path)
    return path


def test_the_answer_comes_first_and_names_are_escaped(results, report):
    page = report.read_text()
    places = [
        page.index(text)
        for text in (f"is {results[0].sigma2:#.3g} (95%", "biased low", "<img", "Methods")
    ]
    assert places == sorted(places)
    assert "<img src=x" not in page
    assert "Chen, Fan and Li (2018)" in page
    assert f"{np.isnan(X).sum():,} missing entries" in page
    assert "2 columns were constant" in page


def test_only_what_applies_is_shown(tmp_path):
    bigvar.write_report(bigvar.estimate(X, Y, "reml"), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert not any(text in page for text in ("Diagnostics", "Columns selected", "Fan, Guo"))
    assert page.count("<img") == 1  # of the terms
    assert METHODS["reml"].about.sentence in page


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
@pytest.mark.parametrize("width", [1200, 400])
@pytest.mark.slow
def test_in_a_browser(report, width):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, events = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
        page.on("request", lambda request: events.append(request.url))
        page.on("dialog", lambda dialog: events.append(dialog.message))
        page.goto(report.as_uri())
        assert HOSTILE in page.inner_text(".answer")
        are_drawn = page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")
        assert len(are_drawn) >= 7 and all(are_drawn)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert [event for event in events if not event.startswith("data:")] == [report.as_uri()]
        browser.close()


@pytest.mark.slow
def test_fifty_responses_make_a_small_page_with_an_overview(tmp_path):
    result = bigvar.estimate(X, Y)
    many = bigvar.Estimates(tuple(replace(result, response=f"trait {i}") for i in range(50)), 1)
    bigvar.write_report(many, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "Across the 50 responses" in page
    assert page.count('<details class="response">') == 50
    assert len(page) < 5e6


def test_scores_are_thinned_to_the_best_of_each_stretch(tmp_path, rng, monkeypatch):
    monkeypatch.setattr("bigvar.screening.ranking._STRETCHES", 10)
    design = samples.in_blocks(samples.write_bed(tmp_path / "x.bed", X), 7)
    result = bigvar.estimate(design, Y)
    np.testing.assert_allclose(
        result.score_profile.scores, direct.correlations(X, Y).reshape(10, 15).max(axis=1)
    )
    assert result.score_profile.positions.tolist() == (result.score_profile.columns + 1).tolist()
    assert result.plot_scores().get_xlabel() == "chromosome"


def test_plots_return_axes_with_the_numbers(results):
    rcv, _, lasso, dicker = results
    np.testing.assert_array_equal(rcv.plot_by_size().lines[0].get_ydata(), rcv.by_size.rcv)
    np.testing.assert_array_equal(lasso.plot_cv().lines[0].get_ydata(), lasso.cv.error)
    np.testing.assert_array_equal(rcv.plot_residuals().lines[1].get_ydata(), np.sort(rcv.residuals))
    ax = plt.subplots()[1]
    assert results.plot(ax) is rcv.plot_splits(ax) is bigvar.screen(X, Y).plot(ax) is ax
    rcv.plot_components(2)[1].figure.canvas.draw()
    with pytest.raises(bigvar.InputError, match="dicker estimate has no cv"):
        dicker.plot_cv()


def test_notebook_views(results):
    others = (
        bigvar.open_design(FRAME),
        bigvar.screen(FRAME, Y),
        bigvar.confidence_intervals(FRAME, Y),
    )
    for shown in (results, results[0], *others):
        assert "&lt;img src=x" in shown._repr_html_()
        assert "<img" not in shown._repr_html_()
    assert results.to_frame()["sigma2"].tolist() == [estimate.sigma2 for estimate in results]


@pytest.mark.slow
def test_the_notebook_runs(tmp_path):
    notebook = nbformat.read(samples.ROOT / "pipelines/notebook.ipynb", 4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert "Intervals for coefficients" in (tmp_path / "report.html").read_text()


def test_the_report_command_and_the_help(tmp_path, command):
    bigvar.save_result(bigvar.estimate(X, Y, "dicker"), tmp_path)
    assert command("report", tmp_path)[0] == 0
    assert "Dicker" in (tmp_path / "report.html").read_text()
    listed = command("methods")[1]
    assert all(f"\n{name} " in listed for name in (*METHODS, *SELECTORS))
    for name in _COMMANDS:
        assert f"example:\n  bigvar {name}" in command(name, "--help")[1]


def test_a_disagreement_is_explained_and_auto_is_advised_only_if_it_did_not_run(tmp_path, rng):
    x, y = samples.normal(rng, n=300, p=200, signals=200)
    pages = {}
    for other in ("auto", "reml"):
        bigvar.write_report(bigvar.estimate_many(x, y, ["rcv", other]), tmp_path / "report.html")
        pages[other] = (tmp_path / "report.html").read_text()
        assert f"Beside {other}, rcv is higher" in pages[other]
        assert "counts the effects that it misses as noise" in pages[other]
    for advice in ("try the method auto", "Run auto"):
        assert advice in pages["reml"]
        assert advice not in pages["auto"]
    bigvar.write_report(bigvar.estimate_many(X, Y, ["rcv", "auto"]), tmp_path / "report.html")
    assert "disagree" not in (tmp_path / "report.html").read_text()
