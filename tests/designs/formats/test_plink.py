import numpy as np
import pytest

import bigvar
from tests import direct, samples


@pytest.fixture
def bed(tmp_path, rng):
    return samples.write_bed(tmp_path / "a.b.bed", samples.genotypes(rng)[0])


def test_missing_calls_in_a_real_file(reference):
    design = bigvar.open_design(reference / "plink/some_missing.bed")
    expected = direct.impute(np.load(reference / "plink/some_missing.val.npy"))
    np.testing.assert_allclose(samples.contents(design), expected)
    assert design.column_names([2, 0]) == ["sid_2", "sid_0"]


def test_a_sample_major_file(reference):
    design = bigvar.open_design(reference / "plink/smallmode0.bed")
    stored = np.fromfile(reference / "plink/smallmode0.bed", np.uint8)[3:]
    value = {0: 2, 1: np.nan, 2: 1, 3: 0}
    expected = [[value[byte >> 2 * j & 3] for j in range(design.shape[1])] for byte in stored]
    np.testing.assert_allclose(samples.contents(design), direct.impute(expected))


def test_the_prefix_is_enough(bed):
    assert bigvar.open_design(bed.with_suffix("")).shape == (61, 200)


def test_names_come_from_any_page_of_the_bim(bed, monkeypatch):
    monkeypatch.setattr("bigvar.text.line_index._PAGE_BYTES", 100)
    bim = bed.with_suffix(".bim")
    bim.write_bytes(bim.read_bytes().replace(b"\n", b"\r\n") + b"\r\n")
    assert bigvar.open_design(bed).column_names([199, 0, 57]) == ["rs1_199", "rs1_0", "rs1_57"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:-5], "truncated: it has 3,198 bytes.*need 3,203"),
        (lambda data: data + b"\0", "too long"),
        (lambda data: b"chr" + data[3:], "does not start like"),
    ],
)
def test_a_damaged_bed(bed, damage, message):
    bed.write_bytes(damage(bed.read_bytes()))
    with pytest.raises(bigvar.InputError, match=message):
        bigvar.open_design(bed)


def test_a_lost_fam(bed):
    bed.with_suffix(".fam").unlink()
    with pytest.raises(bigvar.InputError, match=r"needs a\.b\.fam"):
        bigvar.open_design(bed)
