"""Every warning has a code, and keeps it wherever it goes."""

import ast
import copy
import json
import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bigvar
from bigvar.engine.journal import Journal
from bigvar.estimators.checks.advice import as_told
from bigvar.files.keeping import keeping
from bigvar.pipeline.analyses import load_analyses
from bigvar.report.words import headline
from bigvar.results import Finding
from bigvar.warning_codes import Code, Coded
from tests import samples

SOURCES = {path: path.read_text() for path in (samples.ROOT / "bigvar").rglob("*.py")}
X, Y = samples.normal(np.random.default_rng(5), n=60, p=40)
FLAT = np.ones(60)  # a covariate that is dropped
NAIVE = ("dropped-covariates", "naive-bias")
OLD = {  # as earlier releases wrote them
    "uneven-effects": "the size of the effects depends on the columns' frequency or linkage, which "
    'may move this estimate by about 0.1; use reml with partition="maf-ld" (--partition maf-ld)',
    "signal-left": "rcv is too high and its interval does not hold; try the method auto",
    "large-effects": "the interval may not hold. Use the method auto",
    "out-of-range": "the likely cause is its sampling error. Try reml or auto",
    "unknown": "naive is biased low, because it selects and refits on the same rows",
}


@pytest.fixture(scope="module")
def naive():
    return bigvar.estimate(X, Y, "naive", covariates=FLAT)


def bare_texts(value):
    """The string literals that are this expression, or items of it, outside any call."""
    if isinstance(value, ast.JoinedStr) or isinstance(getattr(value, "value", None), str):
        yield value
    elif isinstance(value, ast.Tuple | ast.List | ast.BinOp | ast.Starred):
        for part in ast.iter_child_nodes(value):
            yield from bare_texts(part)
    elif isinstance(value, ast.IfExp):
        yield from (*bare_texts(value.body), *bare_texts(value.orelse))


def made_warnings(tree):
    """What is assigned to, appended to, passed as or returned by something named a warning."""

    def is_named(name):
        return re.search(r"warnings?$", name or "")

    for node in ast.walk(tree):
        match node:
            case ast.Assign([target]) | ast.AugAssign(target) | ast.AnnAssign(target):
                yield from [node.value] if is_named(ast.unparse(target)) else []
            case ast.keyword(name, value) if is_named(name):
                yield value
            case ast.Call(ast.Attribute(owner, "append" | "extend"), values):
                yield from values if is_named(ast.unparse(owner)) else []
            case ast.FunctionDef(name) if is_named(name):
                yield from (part.value for part in ast.walk(node) if isinstance(part, ast.Return))


def uncoded_lines(source):
    return [text.lineno for value in made_warnings(ast.parse(source)) for text in bare_texts(value)]


def test_no_warning_is_made_without_a_code():
    found = {path.name: lines for path, text in SOURCES.items() if (lines := uncoded_lines(text))}
    assert found == {}


@pytest.mark.parametrize(
    "source",
    [
        "design.warnings += ({},)",
        "warning = {}",
        "table.warnings.append({})",
        "Finding(warnings=others + ({},) if wide else ())",
        "def width_warnings(): return [{}]",
    ],
)
def test_an_uncoded_warning_would_be_seen(source):
    assert uncoded_lines(source.format("f'{n} rows'")) == [1]
    assert uncoded_lines(source.format("'rows'")) == [1]
    assert uncoded_lines(source.format("Coded(Code.FEW_CASES, 'rows')")) == []


def test_every_code_is_given_to_some_warning():
    given = re.findall(r"(?:Coded|UnevenEffects|warn)\(\s*Code\.(\w+)", "".join(SOURCES.values()))
    assert set(Code.__members__) - set(given) == {"UNKNOWN"}


def test_the_docs_list_every_code_once():
    page = (samples.ROOT / "docs/warnings.md").read_text()
    assert sorted(re.findall(r"^\| `([\w-]+)` \|.+\|.+\|$", page, re.M)) == sorted(Code)


def test_results_hold_plain_strings(naive):
    screening = bigvar.screen(X, Y, covariates=FLAT)
    analysis = bigvar.information_criteria(X, Y, covariates=FLAT, sigma2="naive")
    assert (naive.warning_codes, analysis.warning_codes) == (NAIVE, NAIVE)
    assert screening.warning_codes == NAIVE[:1]
    for result in (naive, screening, analysis):
        assert {type(text) for text in result.warnings + result.warning_codes} == {str}


def test_an_analysis_takes_the_codes_of_the_estimate_that_it_is_given(naive):
    assert bigvar.information_criteria(X, Y, sigma2=naive).warning_codes == NAIVE
    later = replace(naive, warning_codes=("of-a-later-release", "naive-bias"))
    assert bigvar.information_criteria(X, Y, sigma2=later).warning_codes == (
        "unknown",
        "naive-bias",
    )


def test_codes_follow_their_texts_through_replace_and_copies(naive):
    dropped, biased = naive.warnings
    for result in (naive, pickle.loads(pickle.dumps(naive)), copy.deepcopy(naive)):
        assert replace(result, sigma2=1.0).warning_codes == NAIVE
        assert replace(result, warnings=(biased, dropped)).warning_codes == NAIVE[::-1]
        assert replace(result, warnings=("mine", biased)).warning_codes == ("unknown", "naive-bias")
        assert replace(result, warnings=()).warning_codes == ()


def test_codes_come_back_from_workers(client, rng):
    x, y = samples.normal(rng, n=300, p=200, signals=200)
    assert bigvar.estimate(x, y, "rcv").warning_codes == ("signal-left",)  # made in a Compute


def test_the_journal_keeps_codes_and_knows_the_old_warnings(tmp_path):
    journal = Journal(tmp_path, "key")
    warnings = Coded(Code.FEW_CASES, "few"), OLD["signal-left"]
    journal.save("fit-1", Finding(sigma2=1.0, warnings=warnings))
    loaded = journal.load("fit-1").warnings
    assert (loaded, [text.code for text in loaded]) == (warnings, ["few-cases", "signal-left"])


def test_a_text_design_that_was_parsed_before_keeps_its_codes(tmp_path, monkeypatch):
    monkeypatch.setattr("bigvar.text.grid.LARGE_BYTES", 0)
    path = samples.write_csv(tmp_path / "x.csv", X)
    path.write_bytes(path.read_bytes().replace(b"c0", b"c\xe9"))
    with keeping(tmp_path / "kept"):
        assert bigvar.screen(path, Y).warning_codes == ("not-utf8",)
        monkeypatch.setattr("bigvar.designs.formats.text_table._parse", None)
        assert bigvar.screen(path, Y).warning_codes == ("not-utf8",)


@pytest.mark.parametrize(
    ("words", "key", "codes"),
    [
        (["estimate", "--method", "naive"], "estimates", NAIVE),
        (["screen"], "screenings", NAIVE[:1]),
        (["spurious", "--draws", "20"], "analyses", NAIVE[:1]),
    ],
)
def test_commands_print_them(tmp_path, command, words, key, codes):
    np.save(tmp_path / "x.npy", X)
    y = samples.write_table(tmp_path / "y.csv", {"y": Y, "flat": FLAT})
    out = command(words[0], tmp_path / "x.npy", y, *words[1:], "--covariate", "flat", "--json")[1]
    assert json.loads(out)[key][0]["warning_codes"] == list(codes)


def test_they_are_stored_and_reported(tmp_path, naive):
    [with_liability] = bigvar.load_result(samples.ROOT / "tests/stored/v2/shares")
    estimates = bigvar.Estimates((naive, with_liability), 1)
    bigvar.save_result(estimates, tmp_path)
    loaded = bigvar.load_result(tmp_path)
    assert [estimate.warning_codes for estimate in loaded] == [NAIVE, ("unknown",)]
    assert loaded.run["warning_codes"] == [*NAIVE, "unknown"]
    for frame in (estimates.to_frame(), pd.read_csv(tmp_path / "estimates.tsv", sep="\t")):
        assert list(frame)[-2:] == ["liability_high", "warning_codes"]
        assert frame["warning_codes"][0] == "dropped-covariates | naive-bias"
    bigvar.write_report(naive, tmp_path / "report.html")
    assert re.search(r"comparison\. <code.*>naive-bias<", (tmp_path / "report.html").read_text())


def test_a_file_with_too_few_codes_is_damaged(tmp_path, naive):
    bigvar.save_result(naive, tmp_path)
    file = tmp_path / "result.json"
    file.write_text(file.read_text().replace('"dropped-covariates", ', ""))
    with pytest.raises(bigvar.InputError, match="damaged"):
        bigvar.load_result(tmp_path)


def test_the_headline_goes_by_the_code_and_not_the_text():
    [parted] = bigvar.load_result(samples.ROOT / "tests/stored/v2/shares")
    auto = replace(parted, method="auto", shares=None)
    coded = replace(auto, warnings=(Coded(Code.UNEVEN_EFFECTS, "in other words"),))
    assert headline([coded, parted]) is parted
    assert headline([replace(auto, warnings=(OLD["uneven-effects"],)), parted]).method == "auto"


def test_advice_is_dropped_by_code_where_auto_has_run(naive):
    advised = Coded(Code.SIGNAL_LEFT, "too high; try the method auto")
    other = Coded(Code.SIMILAR_LABELS, "a label; try the method auto")
    told, _ = as_told([replace(naive, warnings=(advised, other)), replace(naive, method="auto")])
    assert told.warnings == ("too high; auto's estimate allows for that", other)
    assert told.warning_codes == ("signal-left", "similar-labels")


def test_an_old_result_gets_codes_and_keeps_its_headline(tmp_path):
    stored = json.loads((samples.ROOT / "tests/stored/v2/shares/result.json").read_text())
    [parted] = stored["estimates"]
    auto = parted | {"method": "auto", "shares": None, "warnings": list(OLD.values())}
    (tmp_path / "result.json").write_text(json.dumps(stored | {"estimates": [auto, parted]}))
    loaded = bigvar.load_result(tmp_path)
    assert (loaded[0].warnings, loaded[0].warning_codes) == (tuple(OLD.values()), tuple(OLD))
    assert (headline(loaded).method, loaded.run["warning_codes"]) == ("reml", ["unknown"])


def test_old_analyses_get_codes(tmp_path):
    stored = json.loads((samples.ROOT / "tests/stored/v1/results/inference.json").read_text())
    stored["analyses"][0]["warnings"] = list(OLD.values())
    (tmp_path / "inference.json").write_text(json.dumps(stored))
    assert load_analyses(tmp_path)[0].warning_codes == tuple(OLD)


def test_an_old_pickle_gets_codes(naive):
    old = copy.copy(naive)
    del vars(old)["warning_codes"]
    vars(old)["warnings"] = tuple(OLD.values())
    assert pickle.loads(pickle.dumps(old)).warning_codes == tuple(OLD)
