"""The test to use, the inflation, and the rest of what `associate` gives."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bigvar
from bigvar.analyses.associations.chromosomes import groups_to_leave_out
from tests import samples
from tests.analyses.associations.genotypes import on_chromosomes, related


@pytest.mark.slow
@pytest.mark.parametrize("mixed", [None, "reml"])
@pytest.mark.parametrize("kind", ["skewed", "two-valued"])
def test_bonferroni_holds_for_rare_columns(kind, mixed):
    rng, runs, p = np.random.default_rng(8), 60, 1500
    x = rng.poisson(rng.uniform(0.005, 0.1, p), (300, p))
    y = (
        rng.lognormal(size=(300, runs))
        if kind == "skewed"
        else 1.0 * (rng.random((300, runs)) < 0.1)
    )
    found = bigvar.associate_many(x, y, mixed=mixed, sigma2=1.0)
    ours, by_t = (
        sum(np.nanmax(result.table[name]) > np.log10(p / 0.05) for result in found)
        for name in ("neg_log10_p", "t_neg_log10_p")
    )
    assert ours <= 6 and by_t > 30


def test_for_normal_errors_the_test_to_use_is_about_the_t_test(rng):
    x = rng.binomial(2, 0.3, (2000, 300))
    found = bigvar.associate(x, 0.5 * x[:, 0] + rng.normal(size=2000), sigma2=1.0)
    table = found.to_frame()
    assert table["neg_log10_p"][0] > 30
    np.testing.assert_allclose(table["neg_log10_p"], table["t_neg_log10_p"], rtol=0.02)
    p = 10 ** -table["neg_log10_p"]
    np.testing.assert_allclose(10 ** -table["neg_log10_bh"], stats.false_discovery_control(p))
    expected = np.median(stats.chi2.isf(p, 1)) / stats.chi2.median(1)
    assert found.figures["inflation"] == pytest.approx(expected, rel=1e-3)


def test_inflation_is_blamed_on_relatives_only_where_there_are_some(rng):
    x = related(rng, 500, 2000)
    found = bigvar.associate(x, samples.with_signal(rng, x, 1000, 2), sigma2="reml")
    [warning] = [text for text in found.warnings if "mixed=" in text]
    assert "gives only the error variance" in warning
    x = rng.binomial(2, 0.3, (2000, 1000))
    found = bigvar.associate(x, samples.with_signal(rng, x, 1000, 2), sigma2=1.0)
    assert found.figures["inflation"] > 1.8 and not found.warnings


def test_the_table_has_both_alleles_the_frequency_and_n(tmp_path, rng):
    x, y = samples.genotypes(rng, p=40)
    y[:5] = np.nan
    bed = on_chromosomes(tmp_path, x, np.arange(40) // 20 + 1)
    bigvar.convert(bed, tmp_path / "x.zarr")
    for source in (bed, tmp_path / "x.zarr"):
        table = bigvar.associate(source, y, sigma2=1.0).to_frame()
        assert set(zip(table["allele"], table["other_allele"], strict=True)) == {("A", "C")}
        assert table["n"].tolist() == np.sum(~np.isnan(x[5:]), axis=0).tolist()
        np.testing.assert_allclose(table["frequency"], pd.DataFrame(x[5:]).mean() / 2)


def test_only_counts_of_alleles_have_a_frequency(rng):
    y = rng.normal(size=50)
    for x, copies in (
        (rng.binomial(1, 0.3, (50, 9)), 1),
        (rng.uniform(0, 2, (50, 9)), 2),
        (rng.normal(size=(50, 9)), np.nan),
    ):
        found = bigvar.associate(x.astype(float), y, sigma2=1.0).table["frequency"]
        np.testing.assert_allclose(found, x.mean(axis=0) / copies)


def test_many_scaffolds_stay_whole(tmp_path, rng):
    scaffolds = np.sort(rng.integers(0, 300, 900))
    bed = on_chromosomes(tmp_path, rng.binomial(2, 0.3, (8, 900)), [f"s{k}" for k in scaffolds])
    _, groups = groups_to_leave_out(bigvar.open_design(bed))
    assert len(groups) == 48
    assert pd.Series(groups.numbers).groupby(scaffolds).nunique().max() == 1


def test_many_responses_share_their_passes_and_get_a_file_each(tmp_path, rng):
    x = related(rng, 120, 200)
    y = pd.DataFrame({name: samples.with_signal(rng, x, 50) for name in "abc"})
    y.loc[:9, "c"] = np.nan
    many = bigvar.associate_many(x, y, tmp_path / "t.tsv", "reml")
    for found, name in zip(many, y, strict=True):
        alone = bigvar.associate(x, y[name], mixed="reml")
        assert (found.response, found.passes) == (name, alone.passes)
        written = pd.read_csv(tmp_path / f"t.{name}.tsv", sep="\t")
        np.testing.assert_allclose(written["neg_log10_p"], alone.table["neg_log10_p"], atol=1e-6)
        assert found.table["neg_log10_p"][0] == pytest.approx(written["neg_log10_p"].max())
    with pytest.raises(bigvar.InputError, match="no number or Estimate for b, c"):
        bigvar.associate_many(x, y, sigma2={"a": 1.0})


def test_the_command_prints_the_inflation_and_takes_terms(tmp_path, rng, command):
    x = related(rng, 120, 200)
    columns = {name: samples.with_signal(rng, x, 50) for name in "ab"}
    columns["cage"] = [f"c{row % 30}" for row in range(120)]
    table = samples.write_table(tmp_path / "y.csv", columns, samples.sample_ids(120))
    words = "associate", on_chromosomes(tmp_path, x, np.arange(200) // 50 + 1), table
    words += "--mixed", "reml", "--random", "cage", "--out", tmp_path / "t.tsv", "--overwrite"
    status, out, _ = command(*words)
    assert status == 0 and out.count("inflation") == 2 and "mixed_effect" in out
    first, _ = json.loads(command(*words, "--json")[1])["analyses"]
    assert first["figures"]["chromosomes"] == 4 and "points" not in first


def test_the_plots_show_the_strongest_tests_and_are_in_the_report(tmp_path, rng):
    x = rng.binomial(2, 0.3, (200, 5000))
    y = x[:, 4321] + rng.normal(size=200)
    found = bigvar.associate(on_chromosomes(tmp_path, x, np.arange(5000) // 1000 + 1), y)
    highest = found.table["neg_log10_p"].max()
    marked = found.plot_manhattan().collections[1].get_offsets()
    assert marked[:, 1].tolist() == [pytest.approx(highest, abs=1e-3)]
    expected, observed = found.plot_qq().lines[1].get_data()
    assert observed[0] == pytest.approx(highest, abs=1e-3)
    np.testing.assert_allclose(observed[expected < 2], expected[expected < 2], atol=0.2)
    bigvar.write_report(bigvar.estimate(x, y), tmp_path / "r.html", analyses=[found])
    page = (tmp_path / "r.html").read_text()
    assert "The tests against chance" in page and "v4321" in page
    with pytest.raises(bigvar.InputError, match="no tests to plot"):
        bigvar.spurious_correlation(x, draws=2).plot_qq()


def test_the_false_discovery_proportion_sees_a_factor_that_y_met_by_chance(rng):
    factor = rng.normal(size=300)
    x = rng.normal(size=(300, 2000)) + np.outer(factor, rng.normal(size=2000))
    noise = rng.normal(size=300)
    y = noise + (0.19 - noise @ factor / (factor @ factor)) * factor
    table = bigvar.associate(x, y, sigma2=1.0, factors=1).to_frame()
    found = table[table["neg_log10_bh"] > -np.log10(0.05)]
    assert len(found) > 100 and found["fdp"].median() > 0.8
    with pytest.raises(bigvar.InputError, match="leave out factors"):
        bigvar.associate(x, y, mixed="reml", factors=1)


@pytest.mark.parametrize("is_given", [False, True])
def test_a_warning_about_sigma2_says_that_it_concerns_only_z(rng, is_given):
    x = rng.standard_normal((400, 300))
    y = x.sum(axis=1) / 10 + rng.standard_normal(400)
    found = bigvar.associate(x, y, sigma2=bigvar.estimate(x, y) if is_given else "rcv")
    said = found.warnings[found.warning_codes.index("signal-left")]
    assert said.startswith("only sigma2 and the z columns are affected")
    with_truth = bigvar.associate(x, y, sigma2=1.0).table
    np.testing.assert_allclose(found.table["neg_log10_p"], with_truth["neg_log10_p"], rtol=1e-9)
    assert not np.allclose(found.table["z"], with_truth["z"])
