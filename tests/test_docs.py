"""Runs each page's `sh` and `python` blocks, in order, in an empty folder."""

import re
import shlex

import pytest
import yaml

from bigvar.catalog import METHODS
from bigvar.engine.clusters.configuration import read_cluster
from bigvar.estimators.papers import TITLES
from bigvar.pipeline.spec import read_pipeline
from tests.samples import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_OUTPUT = ("README.md", "example.md")
BLOCK = re.compile(r"^```(sh|python|toml|text)\n(.*?)^```", re.M | re.S)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=pytest.mark.slow if page.name in WITH_OUTPUT else ())
        for page in PAGES
        if BLOCK.search(page.read_text())
    ],
)
def test_the_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, command, request):
    monkeypatch.chdir(tmp_path)
    if page.name == "example.md":
        for file in (request.getfixturevalue("reference") / "mouse_hs1940").iterdir():
            (tmp_path / file.name).symlink_to(file)
    monkeypatch.setattr("bigvar.catalog.METHODS", dict(METHODS))  # an example adds its own
    names, out = {"__name__": __name__}, ""
    for kind, code in BLOCK.findall(page.read_text()):
        if kind == "python":
            exec(code, names)
        elif kind == "text" and page.name in WITH_OUTPUT:
            assert set(code.splitlines()) <= set(out.splitlines())
        elif kind == "toml":  # its first line names the file
            path = tmp_path / code.split()[1]
            path.write_text(code)
            assert (read_cluster if "kind =" in code else read_pipeline)(path)
        for line in code.replace("\\\n", "").splitlines() if kind == "sh" else ():
            program, *words = shlex.split(line, comments=True)
            if program == "bigvar":
                status, out, err = command(*words)
                assert status == 0, (line, err)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_citation_file_has_the_papers_that_the_methods_cite():
    cited = yaml.safe_load((ROOT / "CITATION.cff").read_text())["references"]
    assert {own["title"] for own in cited} == set(TITLES.values())
