import json

import numpy as np
import pandas as pd
import pytest

import bigvar
from tests import samples


@pytest.mark.parametrize("words", [["x.zarr"], ["x.zarr", "--genotypes"], ["x.bed"]])
def test_the_truth_describes_the_files(tmp_path, command, words, monkeypatch):
    monkeypatch.setattr("bigvar.designs.formats.store._CHUNK_BYTES", 20_000)
    target = tmp_path / words[0]
    settings = ["--n", 600, "--p", 150, "--sigma2", 2, "--snr", 3, "--rho", 0.5, "--missing", 0.02]
    assert command("simulate", target, *words[1:], *settings)[0] == 0
    x = samples.contents(bigvar.open_design(target))
    y = pd.read_csv(tmp_path / "x.y.tsv", sep="\t")["y1"]
    truth = json.loads((tmp_path / "x.truth.json").read_text())["responses"]["y1"]
    signal = x[:, truth["columns"]] @ truth["coefficients"]
    assert signal.var(ddof=1) == pytest.approx(6)
    assert np.mean((y - signal + signal.mean()) ** 2) == pytest.approx(truth["oracle"])
    assert truth["oracle"] == pytest.approx(2, rel=0.2)
    assert np.diag(np.corrcoef(x.T), 1).min() > 0.1  # across the blocks' edges too
    assert np.isclose(x, x.mean(axis=0), atol=1e-9, rtol=0).mean() == pytest.approx(0.02, abs=0.003)


def test_nothing_is_overwritten_unasked(tmp_path, command):
    words = ["simulate", tmp_path / "x.zarr", "--n", 10, "--p", 10]
    command(*words)
    status, _, err = command(*words)
    assert (status, "exists already" in err) == (2, True)
    assert command(*words[:-1], 12, "--overwrite")[0] == 0
    assert bigvar.open_design(tmp_path / "x.zarr").shape == (10, 12)
    assert sorted(p.name for p in tmp_path.iterdir()) == ["x.truth.json", "x.y.tsv", "x.zarr"]
