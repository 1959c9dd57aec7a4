import json
import os
import shutil
import subprocess
import sys
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bigvar
from bigvar.files.writing import locked
from bigvar.pipeline import stages
from bigvar.pipeline.plan import plan
from bigvar.pipeline.spec import read_pipeline
from tests import samples

X, Y = samples.genotypes(np.random.default_rng(7), n=90, p=120)
IDS = samples.sample_ids(90)
SPEC = """
[data]
x = "x.bed"
y = "y.csv"
[convert]
[screen]
[estimate]
size = 5
[inference.criteria]
[report]
"""
ALL = ["convert", "screen", "estimate", "inference", "report"]


@pytest.fixture
def spec(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "bigvar.display.painter.Painter.picture", lambda *_: None
    )  # drawing is slow
    monkeypatch.setattr("bigvar.report.page.render", lambda *_, answer, **__: answer)
    samples.write_bed(tmp_path / "x.bed", X)
    samples.write_table(tmp_path / "y.csv", {"y": Y}, IDS)
    (tmp_path / "run.toml").write_text(SPEC)
    return tmp_path / "run.toml"


def test_only_what_changed_is_done_again(spec, monkeypatch):
    folder, out = spec.parent, spec.parent / "run-results"
    assert bigvar.run_pipeline(spec) == ALL
    [stored] = bigvar.load_result(out)
    assert stored.sigma2 == pytest.approx(bigvar.estimate(X, Y, size=5).sigma2)
    assert stages.load_analyses(out)[0].figures["sigma2"] == stored.sigma2
    monkeypatch.chdir(folder)
    os.utime(folder / "x.bed")
    assert bigvar.run_pipeline("run.toml") == []
    spec.write_text(SPEC.replace("size = 5", "size = 6"))
    assert bigvar.run_pipeline(spec) == ["estimate", "inference", "report"]
    samples.write_table(folder / "y.csv", {"y": -Y}, IDS)
    assert bigvar.run_pipeline(spec) == ALL[1:]
    (out / "screen.tsv").unlink()
    assert bigvar.run_pipeline(spec) == ["screen"]
    samples.write_bed(folder / "x.bed", X[::-1])
    assert bigvar.run_pipeline(spec) == ALL


def test_a_label_column_of_one_stage_outdates_the_others(spec):
    samples.write_table(spec.with_name("y.csv"), {"y": Y, "family": np.arange(90) // 3}, IDS)
    bigvar.run_pipeline(spec, stages=["convert", "screen"])
    spec.write_text(SPEC.replace("size = 5", 'groups = "family"'))
    assert bigvar.run_pipeline(spec, stages=["convert", "screen"]) == ["screen"]
    assert set(pd.read_csv(spec.parent / "run-results/screen.tsv", sep="\t")["response"]) == {"y"}


def test_a_large_file_changed_under_its_old_time_is_noticed(spec, monkeypatch):
    monkeypatch.setattr("bigvar.files.fingerprints.HASHED_BYTES", 0)
    bed = spec.with_name("x.bed")
    bigvar.run_pipeline(spec, stages=["convert"])
    assert bigvar.run_pipeline(spec, stages=["convert"]) == []
    before = bed.stat()
    bed.write_bytes(bed.read_bytes()[:-9] + bytes(9))
    os.utime(bed, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert bigvar.run_pipeline(spec, stages=["convert"]) == ["convert"]


def test_stages_one_at_a_time(spec, command):
    status, _, err = command("run", spec, "--stage", "estimate")
    assert (status, "needs convert, which is not up to date" in err) == (2, True)
    for stage in ALL:
        status, _, err = command("run", spec, "--stage", stage)
        assert (status, f"{stage}: done" in err) == (0, True)
        assert not {"\r", "\x1b"} & set(err)
    assert bigvar.run_pipeline(spec) == []


def test_the_dry_run_shows_the_plan_and_writes_nothing(spec, command):
    status, out, _ = command("run", spec, "--dry-run")
    assert (status, "90 samples x 120 columns" in out) == (0, True)
    size = sum(path.stat().st_size for path in spec.parent.glob("x.*"))
    assert f"estimate to run 1 {size / 1000:.3g} kB" in " ".join(out.split())
    assert not spec.with_name("run-results").exists()


@pytest.mark.parametrize("flags", [["--dry-run"], []])
@pytest.mark.parametrize(
    ("lines", "said"),
    [
        ('kinship = "absent.tsv"', "kinship"),
        ('partition = "absent.tsv"', "maf-ld"),
        ('annotations = "absent.tsv"', "annotations"),
        ('cis = "absent.tsv"', "cis"),
        ('[predict]\nx = "x.npy"\ncovariate_file = "absent.tsv"', "covariate_file"),
        ('[predict]\nx = "x.npy"\nkeep_samples = "absent.tsv"', "[predict]"),
        ('[predict]\nx = ["x.npy", "absent.tsv"]', "x in [predict]"),
    ],
)
def test_an_absent_file_is_named_before_any_work(tmp_path, rng, command, lines, said, flags):
    np.save(tmp_path / "x.npy", rng.standard_normal((30, 40)))
    np.savetxt(tmp_path / "y.csv", rng.standard_normal(30))
    (tmp_path / "run.toml").write_text(
        'format_version = 1\n[data]\nx = "x.npy"\ny = "y.csv"\n[convert]\n'
        f'[estimate]\nmethods = ["reml"]\n{lines}\n'
    )
    status, _, err = command("run", tmp_path / "run.toml", *flags)
    assert (status, said in err, "absent.tsv" in err) == (2, True, True)
    assert not list(tmp_path.rglob("design.zarr"))


@pytest.mark.parametrize("x", ["out/simulated.bed", "{}/out/simulated", "out/design.zarr"])
def test_new_samples_may_be_what_an_earlier_stage_writes(tmp_path, monkeypatch, command, x):
    (tmp_path / "run.toml").write_text(
        '[simulate]\nn = 50\np = 60\nformat = "bed"\n[convert]\n[estimate]\nmethods = ["reml"]\n'
        f'[predict]\nx = "{x.format(tmp_path)}"\n'
    )
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    out = "../out" if "{}" in x else tmp_path / "out"
    for flags in (["--dry-run"], []):
        assert command("run", "../run.toml", "--out", out, *flags)[0] == 0
    assert len(pd.read_csv(tmp_path / "out/predictions.tsv", sep="\t")) == 50


def test_a_stage_does_not_need_the_files_of_another(spec, command):
    spec.write_text(SPEC + '[predict]\nx = "to-come.bed"\n')
    for flags in (["--dry-run"], []):
        assert command("run", spec, "--stage", "convert", *flags)[0] == 0
        assert "did you mean 'convert'" in command("run", spec, "--stage", "covert", *flags)[2]


def test_a_dry_run_looks_for_the_genotypes_of_a_mosaic(tmp_path, command):
    (tmp_path / "run.toml").write_text('[simulate]\nn = 50\np = 60\nmosaic = "real"\n[estimate]\n')
    status, _, err = command("run", tmp_path / "run.toml", "--dry-run")
    assert (status, "real does not exist" in err) == (2, True)
    samples.write_bed(tmp_path / "real.bed", X)
    assert command("run", tmp_path / "run.toml", "--dry-run")[0] == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("size", "sise", r"unknown key in \[estimate\] 'sise'; did you mean 'size'"),
        ("[screen]", "[scren]", "did you mean 'screen'"),
        ("size = 5", 'size = "5"', "estimate.size must be a whole number"),
        ("size = 5", 'methods = ["laso"]', "did you mean 'lasso'"),
        ("size = 5", "lam = 0.1", "lam does not apply to rcv"),
        ('y = "y.csv"', "", "data.y is missing"),
        ("[data]", "[data", "not valid TOML"),
        ("[data]", "format_version = 2\n[data]", "format version 2.*upgrade"),
    ],
)
def test_a_bad_file_is_refused_before_anything_runs(spec, old, new, message):
    spec.write_text(SPEC.replace(old, new))
    with pytest.raises(bigvar.InputError, match=message):
        bigvar.run_pipeline(spec)
    assert not spec.with_name("run-results").exists()


def test_out_records_how_the_result_was_made(spec, command):
    folder = spec.parent
    words = ["estimate", folder / "x.bed", folder / "y.csv", "--seed", 4, "--out", folder / "out"]
    assert command(*words, "--method", "naive")[0] == 0
    assert {path.name for path in (folder / "out").glob("[!.]*")} == {
        "result.json", "estimates.tsv", "selected.tsv", "report.html"
    }  # fmt: skip
    stored = json.loads((folder / "out/result.json").read_text())
    assert (stored["format_version"], stored["seed"], stored["passes"]) == (3, 4, 1)
    assert [Path(file["path"]).name for file in stored["inputs"]] == [
        "x.bed",
        "x.bim",
        "x.fam",
        "y.csv",
    ]
    assert (stored["versions"]["numpy"], stored["settings"]["methods"]) == (
        np.__version__,
        ["naive"],
    )
    assert "biased low" in stored["warnings"][0]
    table = pd.read_csv(folder / "out/selected.tsv", sep="\t")
    assert table["column"].tolist() == bigvar.estimate(X, Y, "naive").selected.tolist()
    for holder in ("estimate", "command"):
        with locked(folder / f"out/.{holder}.lock", ""):
            status, _, err = command(*words)
        assert (status, "another run" in err) == (2, True)
    assert bigvar.load_result(folder / "out")[0].method == "naive"


def test_inputs_that_change_during_a_run_give_no_result(spec, monkeypatch):
    def meddling(*args, **kwargs):
        samples.write_table(spec.with_name("y.csv"), {"y": -Y}, IDS)
        return bigvar.estimate_many(*args, **kwargs)

    monkeypatch.setattr(stages, "estimate_many", meddling)
    with pytest.raises(bigvar.InputError, match="inputs changed while"):
        bigvar.run_pipeline(spec)
    assert not (spec.parent / "run-results/result.json").exists()


def assert_same(ours, theirs):
    assert type(ours) is type(theirs) or isinstance(ours, float)
    if is_dataclass(ours):
        for name in {field.name for field in fields(ours)} - {"residuals"}:
            assert_same(getattr(ours, name), getattr(theirs, name))
    elif isinstance(ours, tuple):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


def test_everything_but_the_residuals_reads_back(spec, tmp_path):
    methods = ["rcv", "lasso", "auto", "dicker"]
    results = bigvar.estimate_many(spec.with_name("x.bed"), Y, methods, model="additive")
    bigvar.save_result(results, tmp_path / "saved")
    loaded = bigvar.load_result(tmp_path / "saved")
    assert_same(results.estimates, loaded.estimates)
    assert loaded.run["settings"]["model"] == "additive"


def example(folder, name):
    return Path(shutil.copy(samples.ROOT / "pipelines" / name, folder))


def test_the_quick_start(tmp_path):
    spec = example(tmp_path, "quick-start.toml")
    spec.write_text(spec.read_text().replace("20000", "1000"))
    assert bigvar.run_pipeline(spec, out=tmp_path / "out") == ["simulate", "estimate", "report"]
    assert bigvar.load_result(tmp_path / "out")["y1", "rcv"].sigma2 == pytest.approx(1, abs=0.2)


def test_the_genome_wide_example(tmp_path, rng):
    (tmp_path / "genotypes").mkdir()
    for number, part in enumerate(np.split(X, 2, axis=1), 1):
        samples.write_bed(tmp_path / f"genotypes/chr{number}.bed", part, chromosome=number)
    samples.write_table(tmp_path / "traits.tsv", {"FID": IDS, "IID": IDS, "y": Y}, None, "\t")
    samples.write_table(tmp_path / "covariates.tsv", {"age": rng.normal(size=90)}, IDS, "\t")
    assert bigvar.run_pipeline(example(tmp_path, "genome-wide.toml")) == ALL
    out = tmp_path / "genome-wide-results"
    table = pd.read_parquet(out / "associate.y.parquet")
    assert (len(table), set(table["chromosome"])) == (bigvar.load_result(out)[0].p, {"1", "2"})
    assert "Strongest associations" in (out / "report.html").read_text()


@pytest.mark.slow
def test_the_additive_example(tmp_path, rng):
    x = pd.DataFrame(rng.standard_normal((90, 40)), IDS, [f"g{j}" for j in range(40)])
    x.T.to_csv(tmp_path / "expression.csv")
    (3 * x["g7"] ** 2 + rng.standard_normal(90)).to_csv(tmp_path / "traits.tsv", sep="\t")
    bigvar.run_pipeline(example(tmp_path, "additive.toml"))
    assert bigvar.load_result(tmp_path / "additive-results")[0].components[0].name == "g7"


@pytest.mark.slow
def test_the_snakemake_workflow(tmp_path):
    (tmp_path / "run.toml").write_text("[simulate]\nn = 100\np = 200\n[convert]\n[estimate]\n")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    words = [
        "-s",
        samples.ROOT / "pipelines/Snakefile",
        "--cores",
        "1",
        "--config",
        "pipeline=run.toml",
    ]
    environment = os.environ | {"PATH": path, "XDG_CACHE_HOME": str(tmp_path)}
    subprocess.run(
        [sys.executable, "-m", "snakemake", *words], cwd=tmp_path, env=environment, check=True
    )
    assert bigvar.load_result(tmp_path / "run-results")[0].n == 100
    assert bigvar.run_pipeline(tmp_path / "run.toml") == []


def test_a_dry_run_follows_the_route(tmp_path, rng):
    x, y = samples.normal(rng, n=3000, p=10)
    np.save(tmp_path / "x.npy", x)
    np.save(tmp_path / "y.npy", y)
    needs = {}
    for exact in ("true", "false"):
        (tmp_path / "run.toml").write_text(
            'out = "out"\n[data]\nx = "x.npy"\ny = "y.npy"\n'
            f'[estimate]\nmethods = ["reml"]\nexact = {exact}\n'
        )
        [needs[exact]] = plan(read_pipeline(tmp_path / "run.toml"))[2]
    assert needs["true"].passes == 1 < needs["false"].passes
    assert needs["true"].worker_bytes > needs["false"].worker_bytes + 8 * 3000**2


def test_the_keys_for_untidy_tables(spec, rng):
    folder, batch, age = spec.parent, np.arange(90) % 4, rng.normal(size=90)
    y = {"partner": np.roll(IDS, 1), "own": IDS, "y": np.append(-999, Y[1:])}
    samples.write_table(folder / "y.csv", y)
    samples.write_table(folder / "a.csv", {"batch": batch}, IDS)
    samples.write_table(folder / "b.csv", {"age": age[::-1]}, IDS[::-1])
    keys = 'id_column = "own"\nmissing = [-999]\ncovariate_file = ["a.csv", "b.csv"]\n'
    keys += 'responses = ["y"]\ncategorical = ["batch"]\n'
    spec.write_text(SPEC.replace("[convert]", f"{keys}[convert]"))
    bigvar.run_pipeline(spec)
    covariates = np.column_stack([np.eye(4)[batch][:, 1:], age])
    expected = bigvar.estimate(X, np.append(np.nan, Y[1:]), covariates=covariates, size=5)
    assert bigvar.load_result(folder / "run-results")[0].sigma2 == pytest.approx(expected.sigma2)
    spec.write_text(spec.read_text().replace('categorical = ["batch"]\n', ""))
    assert bigvar.run_pipeline(spec) == ALL[1:]
