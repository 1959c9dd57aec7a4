"""What users stored with an earlier release must still open."""

import json
import pickle
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bigvar
from bigvar.engine.clusters.configuration import read_cluster
from bigvar.engine.journal import Journal
from bigvar.pipeline.analyses import load_analyses, load_correlations
from bigvar.pipeline.storage import plain
from tests import samples

STORED = samples.ROOT / "tests/stored"


@pytest.fixture
def v1(tmp_path):
    return shutil.copytree(STORED / "v1", tmp_path / "v1")


def test_a_converted_store(v1):
    store, bed = bigvar.open_design(v1 / "store.zarr"), bigvar.open_design(v1 / "simulated.bed")
    np.testing.assert_array_equal(samples.stored_values(store), samples.stored_values(bed))
    assert (store.samples, store.column_names()) == (bed.samples, bed.column_names())
    assert store.loci(np.arange(8)) == replace(bed.loci(np.arange(8)), other_alleles=["."] * 8)


def test_results_and_their_report(v1, command):
    rcv, lasso = stored = bigvar.load_result(v1 / "results")
    options = {"model": "additive", "size": 2, "splits": 2, "seed": 3}
    again = bigvar.estimate_many(
        v1 / "store.zarr", v1 / "simulated.y.tsv", ["rcv", "lasso"], **options
    )
    assert [e.sigma2 for e in stored] == pytest.approx([e.sigma2 for e in again])
    [truth] = json.loads((v1 / "simulated.truth.json").read_text())["responses"]["y1"]["columns"]
    assert rcv.components[0].column == lasso.selected[0] == truth
    assert (lasso.certificate.converged, rcv.score_profile.chromosomes[0]) == (True, "1")
    assert load_analyses(v1 / "results")[0].figures["draws"] == 20
    assert command("report", v1 / "results")[0] == 0


def test_a_result_with_shares(tmp_path, command):
    folder = shutil.copytree(STORED / "v2/shares", tmp_path / "shares")
    [estimate] = stored = bigvar.load_result(folder)
    table = pd.read_csv(folder / "estimates.shares.tsv", sep="\t")
    assert estimate.shares.label.tolist() == table["label"].tolist() == ["a", "b"]
    np.testing.assert_allclose(estimate.shares.share, table["share"], rtol=1e-5)
    assert (estimate.liability.prevalence, estimate.pcs.shape, list(stored.skipped)) == (
        0.2,
        (40, 2),
        ["flat"],
    )
    assert estimate.explained_ci[0] <= estimate.explained <= estimate.explained_ci[1]
    assert command("report", folder)[0] == 0


def test_a_result_with_warning_codes(tmp_path, command):
    folder = shutil.copytree(STORED / "v3/warned", tmp_path / "warned")
    naive, rcv = bigvar.load_result(folder)
    [analysis] = load_analyses(folder)
    assert naive.warning_codes == analysis.warning_codes == ("dropped-covariates", "naive-bias")
    assert (rcv.warning_codes, rcv.warnings) == (naive.warning_codes[:1], naive.warnings[:1])
    assert command("report", folder)[0] == 0


@pytest.fixture
def whole(tmp_path):
    return shutil.copytree(STORED / "v3-whole", tmp_path / "whole")


def assert_holds(today, stored):
    """A later release may add keys."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(today[key], value)
    elif isinstance(stored, list):
        for pair in zip(today, stored, strict=True):
            assert_holds(*pair)
    else:
        assert today == stored


@pytest.mark.parametrize(
    ("name", "field"),
    [
        ("results", "chains"),
        ("serial", "tau"),
        ("annotations", "shares"),
        ("weights", "mean_sigma2"),
        ("cis", "window"),
    ],
)
def test_a_result_of_version_3_loses_nothing(whole, command, name, field):
    results = bigvar.load_result(whole / name)
    assert getattr(results[0], field)
    bigvar.save_result(results, whole / "again")
    today, stored = (json.loads((whole / f / "result.json").read_text()) for f in ("again", name))
    of_the_writing = "created", "versions", "format_version", "effects"
    assert_holds(today, {key: stored[key] for key in stored if key not in of_the_writing})
    assert command("report", whole / name)[0] == 0


@pytest.mark.parametrize("name", ["inference.json", "correlations.json", "predictions.json"])
def test_analyses_of_version_2_lose_nothing(name):
    folder = STORED / "v3-whole/results"
    stored = json.loads((folder / name).read_text())["analyses"]
    assert_holds(plain(load_analyses(folder, name)), stored)


def test_stored_analyses_and_effects_agree_with_the_tables_beside_them(whole):
    folder = whole / "results"
    by_kind = {(a.kind, a.response): a for a in load_analyses(folder)}
    found = {
        "associate.y2": by_kind["associate", "y2"].to_frame(),
        "prediction-error.y1": by_kind["prediction-error", "y1"].to_frame(),
        "correlations": load_correlations(folder).to_frame(),
        "predictions": bigvar.predict(folder, folder / "design.zarr").to_frame(),
    }
    for name, frame in found.items():
        table = pd.read_csv(folder / f"{name}.tsv", sep="\t")
        if "column" in table:  # only the strongest are kept, in their own order
            table = table.set_index("column").loc[frame["column"]]
        numbers = table.select_dtypes(float).columns
        assert len(numbers) >= 2
        np.testing.assert_allclose(frame[numbers].astype(float), table[numbers], rtol=1e-5)


def test_the_stamps_of_every_stage_hold(whole, monkeypatch):
    monkeypatch.setattr("bigvar.pipeline.dependencies.RESULTS_REVISION", 5)
    assert bigvar.run_pipeline(whole / "pipeline.toml") == []


def test_a_finished_pipeline_does_again_only_what_was_corrected(v1):
    before = bigvar.load_result(v1 / "results")
    assert bigvar.run_pipeline(v1 / "pipeline.toml") == ["estimate", "inference"]
    after = bigvar.load_result(v1 / "results")
    assert [e.sigma2 for e in after] == pytest.approx([e.sigma2 for e in before])
    assert read_cluster(v1 / "cluster.toml").workers.maximum == 3


def test_the_log_says_when_an_upgrade_is_why_a_stage_runs(v1, capsys):
    pipeline = v1 / "pipeline.toml"
    bigvar.run_pipeline(pipeline)
    assert "estimate: started again, as this release corrects" in capsys.readouterr().err
    pipeline.write_text(pipeline.read_text().replace("[estimate]", "[estimate]\npcs = 1"))
    bigvar.run_pipeline(pipeline, stages=["estimate"])
    assert "estimate: started\n" in capsys.readouterr().err


def test_stamps_hold_unless_a_result_is_corrected(v1, monkeypatch):
    monkeypatch.setattr("bigvar.pipeline.dependencies.RESULTS_REVISION", 1)
    assert bigvar.run_pipeline(v1 / "pipeline.toml") == []


def test_a_journal_from_before_a_correction_gives_today_s_answer(v1):
    bigvar.run_pipeline(v1 / "interrupted.toml")
    resumed, data = (
        bigvar.load_result(v1 / "interrupted"),
        (v1 / "store.zarr", v1 / "simulated.y.tsv"),
    )
    whole = bigvar.estimate_many(*data, ["rcv", "scaled", "auto"], splits=1)
    assert [e.sigma2 for e in resumed] == pytest.approx([e.sigma2 for e in whole])


@pytest.fixture
def answered(monkeypatch):
    """The names of the journal's entries that a run uses."""
    names, look_up = [], Journal.look_up

    def noted(journal, name, work):
        found = look_up(journal, name, work)
        if found[0] is not None:
            names.append(name)
        return found

    monkeypatch.setattr(Journal, "look_up", noted)
    return names


def finish_under_its_key(tmp_path, monkeypatch, capsys, name, revision):
    """As if no result had been corrected since, it must end as a run from the start does."""
    monkeypatch.setattr("bigvar.pipeline.dependencies.RESULTS_REVISION", revision)
    pipeline = shutil.copytree(STORED, tmp_path / "copy") / f"{name}.toml"
    bigvar.run_pipeline(pipeline)
    assert "estimate: resuming" in capsys.readouterr().err
    bigvar.run_pipeline(pipeline, out=tmp_path / "afresh")
    resumed, afresh = map(bigvar.load_result, (pipeline.with_suffix(""), tmp_path / "afresh"))
    assert [e.sigma2 for e in resumed] == pytest.approx([e.sigma2 for e in afresh], rel=1e-10)


@pytest.mark.parametrize(
    ("name", "revision"),
    [
        ("v1/interrupted", 1),
        ("v1-journals/additive", 1),
        ("v1-journals/forward", 1),
        ("v2/interrupted", 1),
    ],
)
def test_entries_that_do_not_name_their_work_are_never_used(
    tmp_path, monkeypatch, capsys, answered, name, revision
):
    finish_under_its_key(tmp_path, monkeypatch, capsys, name, revision)
    assert answered == []


def test_a_journal_of_version_3_resumes(tmp_path, monkeypatch, capsys, answered):
    finish_under_its_key(tmp_path, monkeypatch, capsys, "v3-journal/interrupted", 3)
    entries = sorted(path.stem for path in (STORED / "v3-journal").rglob("*.npz"))
    assert (sorted(answered), len(entries)) == (entries, 4)


@pytest.mark.parametrize("name", ["v1-journals/additive", "v1-journals/forward", "v2/interrupted"])
def test_a_cut_off_run_finishes_with_the_unbroken_answer(tmp_path, name):
    pipeline = shutil.copytree(STORED, tmp_path / "copy") / f"{name}.toml"
    bigvar.run_pipeline(pipeline)
    bigvar.run_pipeline(pipeline, out=tmp_path / "afresh")
    resumed, afresh = map(bigvar.load_result, (pipeline.with_suffix(""), tmp_path / "afresh"))
    assert [e.sigma2 for e in resumed] == pytest.approx([e.sigma2 for e in afresh], rel=1e-10)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("path", sorted(STORED.rglob("*.pickle")), ids=lambda path: path.stem)
def test_a_pickled_model_loads_and_predicts(path):
    name, expected = path.stem, np.load(path.with_name("expected.npz"))
    model = pickle.loads(path.read_bytes())
    apply = model.transform if name == "screener" else model.predict
    np.testing.assert_allclose(apply(expected["x"]), expected[name])
    if f"{name}_std" in expected:
        np.testing.assert_allclose(
            apply(expected["x"], return_std=True)[1], expected[f"{name}_std"]
        )
    if name != "screener":
        assert model.estimate_.to_frame()["sigma2"][0] == model.sigma2_
        assert name in model.estimate_._repr_html_()


def test_a_pickle_from_before_a_field_was_added_gets_its_default(rng, tmp_path):
    x, y = samples.normal(rng)
    results, tests = bigvar.estimate_many(x, y), bigvar.associate(x, y)
    del vars(results)["skipped"], vars(tests)["points"], tests.table["neg_log10_p"]
    results, tests = pickle.loads(pickle.dumps((results, tests)))
    bigvar.save_result(results, tmp_path)
    assert (results.skipped, replace(tests).points) == ({}, {})
    with pytest.raises(bigvar.InputError, match="run associate again"):
        tests.plot_manhattan()


@pytest.mark.parametrize(
    ("file", "opened", "read"),
    [
        ("results/result.json", "results", bigvar.load_result),
        ("store.zarr/zarr.json", "store.zarr", bigvar.open_design),
    ],
)
def test_a_newer_format_is_refused(v1, file, opened, read):
    (v1 / file).write_text(
        (v1 / file).read_text().replace('"format_version": 1', '"format_version": 99')
    )
    with pytest.raises(bigvar.InputError, match=r"format version 99.*upgrade"):
        read(v1 / opened)
