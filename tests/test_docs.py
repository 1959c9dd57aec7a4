"""Runs each page's `sh` and `python` blocks, in order, in an empty folder."""

import re
import shlex

import pytest

from bigvar.catalog import METHODS
from bigvar.engine.clusters.configuration import read_cluster
from bigvar.pipeline.spec import read_pipeline
from tests.samples import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.M | re.S)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
def test_the_examples_run(page, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bigvar.catalog.METHODS", dict(METHODS))  # an example adds its own
    names = {"__name__": __name__}
    for kind, code in BLOCK.findall(page.read_text()):
        if kind == "python":
            exec(code, names)
        elif kind == "toml":  # its first line names the file
            path = tmp_path / code.split()[1]
            path.write_text(code)
            assert (read_cluster if "kind =" in code else read_pipeline)(path)
        for line in code.replace("\\\n", "").splitlines() if kind == "sh" else ():
            program, *words = shlex.split(line, comments=True)
            if program == "bigvar":
                status, _, err = command(*words)
                assert status == 0, (line, err)


def test_the_readme_shows_the_real_output(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    text = PAGES[0].read_text()
    outputs = [command(*line.split())[1] for line in re.findall(r"^bigvar (.*)", text, re.M)[:2]]
    assert outputs[1] in text


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
