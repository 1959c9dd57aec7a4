"""New files that have the fitted columns in another order, under other names, or not at all."""

import numpy as np
import pandas as pd
import pytest

import bigvar
from tests import samples

N, P = 120, 200
TURNED = str.maketrans("ACGT", "TGCA")


def written(path, x, variants):
    samples.write_bed(path, x)
    variants.to_csv(path.with_suffix(".bim"), sep="\t", header=False, index=False)
    return path


class Case:
    def __init__(self, folder, pairs=("AG", "CT", "AC", "TG")):
        rng = np.random.default_rng(1)
        self.folder, self.x = (
            folder,
            rng.binomial(2, rng.uniform(0.1, 0.9, P), (N, P)).astype(float),
        )
        self.y = samples.with_signal(rng, self.x, P, 4)
        self.x[rng.random((N, P)) < 0.02] = np.nan
        self.variants = pd.DataFrame({"chromosome": 1 + np.arange(P) // 100})
        self.variants = self.variants.assign(name=[f"rs{j}" for j in range(P)], cm=0)
        self.variants["position"] = 1 + np.arange(P) % 100
        self.variants[["counted", "other"]] = [list(pairs[j % len(pairs)]) for j in range(P)]
        bed = written(folder / "old.bed", self.x, self.variants)
        self.fit = bigvar.estimate(bed, self.y, "reml", effects=True)
        self.expected = bigvar.predict(self.fit, bed).table

    def swap(self, columns):
        self.x[:, columns] = 2 - self.x[:, columns]
        self.variants.iloc[columns, 4:] = self.variants.iloc[columns, [5, 4]].to_numpy()

    def turn(self, columns):
        self.variants.iloc[columns, 4:] = self.variants.iloc[columns, 4:].map(
            lambda allele: allele.translate(TURNED)
        )

    def predicted(self, order=slice(None)):
        bed = written(self.folder / "new.bed", self.x[:, order], self.variants.iloc[order])
        return bigvar.predict(self.fit, bed)

    def assert_same(self, found):
        for name in ("prediction", "low", "signal"):
            np.testing.assert_allclose(found.table[name], self.expected[name], atol=1e-10)


@pytest.fixture
def case(tmp_path):
    return Case(tmp_path)


@pytest.mark.parametrize("names", ["kept", "other", "dots", "twice"])
def test_order_swaps_and_strands_change_nothing(case, rng, names):
    case.swap(np.arange(0, P, 3))
    case.turn(np.arange(0, P, 5))
    if names == "kept":
        case.variants["position"] += 1000  # another build
    else:
        new = {"other": [f"x{j}" for j in range(P)], "dots": ".", "twice": np.arange(P) // 2}
        case.variants["name"] = new[names]
        case.variants["chromosome"] = "chr" + case.variants["chromosome"].astype(str)
    found = case.predicted(rng.permutation(P))
    case.assert_same(found)
    counts = [found.figures[name] for name in ("matched", "swapped", "turned", "absent")]
    assert counts == [P, 67, 40, 0] and not found.warnings
    assert ("by name" if names == "kept" else "by place") in found.notes[-1]


@pytest.mark.parametrize(("every", "outcome"), [(1, ""), (3, "left out"), (11, "as written")])
def test_palindromic_variants_follow_the_others(tmp_path, every, outcome):
    case = Case(tmp_path, pairs=["AG"] * 9 + ["AT"])
    case.swap(np.arange(0, P, 7))
    case.turn([j for j in range(0, P, every) if every < 11 or j % 10 < 9])
    found = case.predicted()
    if outcome == "left out":
        assert found.figures["absent"] == 20
    else:
        case.assert_same(found)
    assert [outcome in text for text in found.warnings if "strand" in text] == [True] * bool(
        outcome
    )


def test_an_allele_that_no_new_sample_has_may_be_unknown(case):
    case.x[:, :2] = 0
    case.swap([1])
    case.x[:, 1] = 0
    case.expected = case.predicted().table
    case.variants.iloc[:2, 4] = "0"
    case.assert_same(case.predicted())


def test_absent_columns_count_as_missing_calls_and_widen_the_intervals(case):
    case.variants.iloc[:20, 4:] = [["A", "AT"]] * 20
    found, whole = case.predicted(np.arange(P - 40)), case.expected
    assert found.figures["absent"] == 60 and found.warning_codes == ("absent-columns",)
    assert "20 have other alleles" in found.warnings[0]
    assert (found.table["se"] > whole["se"]).mean() > 0.9
    case.x[:, :20] = case.x[:, -40:] = np.nan
    case.expected = bigvar.predict(case.fit, case.x).table
    case.assert_same(found)


def test_a_few_weak_columns_are_not_missed(case):
    found = case.predicted(np.sort(np.argsort(np.abs(case.fit.effects))[10:]))
    assert found.figures["absent"] == 10 and not found.warnings


def test_with_most_absent_it_refuses_and_the_remedy_works(case):
    with pytest.raises(bigvar.InputError, match=r"lacks 110 of the 200.*keep_columns"):
        case.predicted(np.arange(90))
    names = list(case.variants["name"][:90])
    design = bigvar.open_design(case.folder / "old.bed", keep_columns=names)
    case.fit = bigvar.estimate(design, case.y, "reml", effects=True)
    assert case.predicted(np.arange(90)).figures["matched"] == 90


def test_a_namesake_on_another_chromosome_is_another_variant(case):
    case.variants["chromosome"] += 2
    with pytest.raises(bigvar.InputError, match="lacks 200 of"):
        case.predicted()


def test_two_sides_with_names_are_never_matched_by_position(rng):
    x, y = samples.normal(rng)
    fit = bigvar.estimate(pd.DataFrame(x).add_prefix("a"), y, "reml", effects=True)
    with pytest.raises(bigvar.InputError, match="name them alike"):
        bigvar.predict(fit, pd.DataFrame(x).add_prefix("b"))
    assert "by position" in bigvar.predict(fit, x).notes[-1]
    with pytest.raises(bigvar.InputError, match="same columns in the same order"):
        bigvar.predict(fit, x[:, 1:])


def test_a_filtered_fit_of_a_bare_array_takes_the_whole_one_or_the_filtered(rng):
    (x, y), kept = samples.normal(rng), np.arange(0, 200, 2)
    fit = bigvar.estimate(bigvar.open_design(x, keep_columns=kept), y, "reml", effects=True)
    expected = (x - x.mean(axis=0))[:, kept] @ fit.effects
    for new in (x, x[:, kept], pd.DataFrame(x).add_prefix("g")):
        np.testing.assert_allclose(bigvar.predict(fit, new).table["signal"], expected)


def test_a_sparse_fit_needs_only_its_own_columns(rng):
    x, y = samples.normal(rng, n=100)
    frame = pd.DataFrame(x).add_prefix("g")
    fit = bigvar.estimate(frame, y, "scaled", effects=True)
    few, every = (bigvar.predict(fit, new) for new in (frame[list(fit.selected_names)], frame))
    pd.testing.assert_frame_equal(few.to_frame(), every.to_frame())


def test_a_table_with_features_in_rows_is_turned(rng, tmp_path):
    x, y = samples.normal(rng)
    frame = pd.DataFrame(x, samples.sample_ids(60)).add_prefix("g")
    fit = bigvar.estimate(frame, y, "reml", effects=True)
    frame.T.to_csv(tmp_path / "new.csv")
    found, expected = (bigvar.predict(fit, new).to_frame() for new in (tmp_path / "new.csv", frame))
    pd.testing.assert_frame_equal(found, expected, atol=1e-5)


@pytest.mark.parametrize("recoded", [lambda x: 2 - x, lambda x: x - 1, lambda x: x * 3])
def test_another_coding_is_warned_of(rng, recoded):
    x = rng.binomial(2, rng.uniform(0.05, 0.5, 300), (200, 300)).astype(float)
    fit = bigvar.estimate(x[:150], samples.with_signal(rng, x[:150], 100, 3), "reml", effects=True)
    assert not bigvar.predict(fit, x[150:]).warnings
    assert bigvar.predict(fit, recoded(x[150:])).warning_codes == ("unlike-samples",)


def with_alleles(path, x, pairs):
    bim = samples.write_bed(path, x).with_suffix(".bim")
    bim.write_text("".join(f"1 v{j} 0 {j + 1} {a} {b}\n" for j, (a, b) in enumerate(pairs)))
    return path


def test_a_sparse_fit_tells_the_strand_by_variants_that_it_does_not_use(rng, tmp_path):
    x = rng.binomial(2, 0.3, (120, 60)).astype(float)
    y, old = 2 * (x[:, 0] + x[:, 1]) + rng.normal(size=120), ["AT"] + ["AC"] * 59
    fit = bigvar.estimate(with_alleles(tmp_path / "x.bed", x, old), y, size=2, effects=True)
    expected = bigvar.predict(fit, tmp_path / "x.bed")
    assert expected.figures["matched"] == 2
    for pairs in (["TA"] + ["TG"] * 59, ["AT", "TG"] + ["AC"] * 58):
        found = bigvar.predict(fit, with_alleles(tmp_path / "new.bed", x, pairs))
        np.testing.assert_allclose(found.table["signal"], expected.table["signal"], atol=1e-9)
    assert found.warning_codes == ("ambiguous-strand",)


def test_the_allele_in_a_raw_files_names_counts(rng, tmp_path):
    x = rng.binomial(2, 0.3, (60, 30)).astype(float)
    y, bed = samples.with_signal(rng, x, 10, 3), with_alleles(tmp_path / "x.bed", x, ["AC"] * 30)
    is_swapped = np.arange(30) % 3 == 0
    plain = pd.DataFrame(x, columns=[f"v{j}_A" for j in range(30)])
    raw = pd.DataFrame(np.where(is_swapped, 2 - x, x))
    raw.columns = [f"v{j}_{'AC'[int(swapped)]}" for j, swapped in enumerate(is_swapped)]
    for old, new in ((bed, raw), (raw, bed), (plain, raw)):
        fit = bigvar.estimate(old, y, "reml", effects=True)
        found, expected = (bigvar.predict(fit, design).table["signal"] for design in (new, old))
        np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("raw_is_new", [True, False])
@pytest.mark.parametrize(
    ("turned", "absent"),
    [(range(20), [*range(20), 29, 39, 49, 59]), ([2], [2]), ([], [])],
)
def test_a_raw_file_on_the_other_strand(rng, tmp_path, raw_is_new, turned, absent):
    x = rng.binomial(2, 0.3, (80, 60)).astype(float)
    pairs, is_swapped = (["AG", "CT", "AC"] * 3 + ["AT"]) * 6, np.arange(60) % 4 == 1
    counted = [pair[int(swapped)] for pair, swapped in zip(pairs, is_swapped, strict=True)]
    names = [f"v{j}_{a.translate(TURNED) if j in turned else a}" for j, a in enumerate(counted)]
    raw = pd.DataFrame(np.where(is_swapped, 2 - x, x), columns=names)
    bed = with_alleles(tmp_path / "x.bed", x, pairs)
    old, new = (bed, raw) if raw_is_new else (raw, bed)
    fit = bigvar.estimate(old, samples.with_signal(rng, x, 60, 4), "reml", effects=True)
    fitted = x.copy() if raw_is_new else raw.to_numpy().copy()
    fitted -= fitted.mean(axis=0)
    fitted[:, list(absent)] = 0
    found = bigvar.predict(fit, new)
    np.testing.assert_allclose(found.table["signal"], fitted @ fit.effects, atol=1e-9)
    assert ("ambiguous-strand" in found.warning_codes) == bool(turned)


def test_a_sparse_fit_to_a_raw_file_notices_the_other_strand(rng, tmp_path):
    x = rng.binomial(2, 0.3, (120, 60)).astype(float)
    raw = pd.DataFrame(x, columns=[f"v{j}_A" for j in range(60)])
    fit = bigvar.estimate(raw, 2 * x[:, 0] + rng.normal(size=120), size=1, effects=True)
    same = bigvar.predict(fit, with_alleles(tmp_path / "x.bed", x, ["AT"] + ["AC"] * 59))
    np.testing.assert_allclose(same.table["signal"], (x - x.mean(axis=0)) @ fit.effects)
    with pytest.raises(bigvar.InputError, match="may be on the other strand"):
        bigvar.predict(fit, with_alleles(tmp_path / "new.bed", x, ["TA"] + ["TG"] * 59))


def test_a_raw_variant_that_names_no_allele_is_absent(rng, tmp_path):
    x = rng.binomial(2, 0.3, (60, 30)).astype(float)
    bed = with_alleles(tmp_path / "x.bed", x, ["AC"] * 30)
    fit = bigvar.estimate(bed, samples.with_signal(rng, x, 10, 3), "reml", effects=True)
    raw = pd.DataFrame(x[x[:, 0] == 2], columns=[f"v{j}_A" for j in range(30)])
    found = bigvar.predict(fit, raw.drop(columns="v0_A").assign(v0_0=0.0))
    expected = (raw.to_numpy() - x.mean(axis=0))[:, 1:] @ fit.effects[1:]
    np.testing.assert_allclose(found.table["signal"], expected, atol=1e-9)


def test_a_complement_is_no_swap_where_the_other_allele_is_unknown(rng):
    x = rng.binomial(2, 0.3, (60, 30)).astype(float)
    old = pd.DataFrame(x, columns=[f"v{j}_A" for j in range(30)])
    fit = bigvar.estimate(old, x[:, :4].sum(axis=1) + rng.normal(size=60), "reml", effects=True)
    found = bigvar.predict(fit, old.rename(columns={"v0_A": "v0_T"}))
    without = bigvar.predict(fit, old.drop(columns="v0_A"))
    np.testing.assert_allclose(found.table["signal"], without.table["signal"])
    assert (found.figures["swapped"], found.warning_codes) == (0, ("absent-columns",))


def test_columns_labelled_by_numbers_are_matched_by_those(rng):
    x, y = samples.normal(rng, p=30)
    x, order = pd.DataFrame(x), np.r_[0, 2, 1, 3:30]
    for old, new in ((x, x[order]), (x[order], x)):
        fit = bigvar.estimate(old, y + x[1], "reml", effects=True)
        found, expected = (bigvar.predict(fit, design).table["signal"] for design in (new, old))
        np.testing.assert_allclose(found, expected)


def test_one_estimate_that_lacks_its_columns_does_not_stop_the_others(rng):
    x = pd.DataFrame(rng.normal(size=(80, 20))).add_prefix("g")
    y = 3 * x[["g0", "g1"]].set_axis(["a", "b"], axis=1) + rng.normal(size=(80, 2))
    found = bigvar.predict(bigvar.estimate_many(x, y, size=1, effects=True), x.drop(columns="g1"))
    assert np.isnan(found.table["prediction"]).tolist() == [False] * 80 + [True] * 80
    assert "on b in rcv" in found.warnings[0] and "no predictions" in found.warnings[0]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda x: x.assign(g0=2 - x["g0"]), "mean is far from the fitted one for 1 of the"),
        (lambda x: x.assign(g0=np.nan), "no value at all in 1 of the columns, such as g0"),
        (lambda x: x.mask((x.index == 7)[:, None] & (x > -1)), "no value in the fit's columns (7)"),
        (lambda x: x.mask(np.eye(*x.shape, dtype=bool), -9), "holds -9"),
    ],
)
def test_new_entries_are_questioned(rng, spoil, words):
    x = pd.DataFrame(rng.binomial(2, 0.2, (100, 40)).astype(float)).add_prefix("g")
    fit = bigvar.estimate(x, 2 * x["g0"] + rng.normal(size=100), "reml", effects=True)
    assert not bigvar.predict(fit, x).warnings
    assert any(words in warning for warning in bigvar.predict(fit, spoil(x)).warnings)
