import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import minimize
from scipy.stats import chi2, multivariate_normal

import bigvar
from bigvar.simulate.designs import autoregressive, autoregressive_variance
from tests import direct, samples

DENSE = ["dicker", "dicker-identity", "ridge", "reml", "auto"]


@pytest.fixture(params=[samples.normal, samples.genotypes])
def problem(request, rng):
    """Raw data, and X and y in coordinates of the m projected dimensions."""
    x, _ = request.param(rng, n=90, p=110, missing=0.03)
    z = rng.standard_normal((90, 2))
    y = direct.prepared(x, z[:, 0])[0] @ rng.normal(0, 0.1, 110) + z[:, 0] + rng.normal(size=90)
    basis = null_space(direct.with_intercept(90, z).T)
    prepared, centred, _, deviations = direct.prepared(x, y, z)

    def fit(method, **options):
        return bigvar.estimate(samples.in_blocks(x, 17), y, method, z, **options)

    return fit, basis.T @ prepared[:, np.isfinite(deviations)], basis.T @ centred


def test_dicker_follows_the_formulas(problem):
    fit, x, y = problem
    (m, p), form = x.shape, np.sum((y @ x) ** 2)
    s = x.T @ x / m
    m1, m2 = np.trace(s) / p, np.trace(s @ s) / p - np.trace(s) ** 2 / (p * m)
    general = (1 + p * m1**2 / ((m + 1) * m2)) * (y @ y) / m - m1 / (m * (m + 1) * m2) * form
    assert fit("dicker").sigma2 == pytest.approx(general)
    assert fit("dicker-identity").sigma2 == pytest.approx(
        ((p + m + 1) * y @ y - form) / (m * (m + 1))
    )


@pytest.mark.parametrize("eta", [None, 0.5])
def test_ridge_follows_the_formula(problem, eta):
    fit, x, y = problem
    m, p = x.shape
    default = 0.1 * np.abs(y @ x).max() / (m * p) / np.sqrt(y @ y / m)
    inverse = np.linalg.inv(x @ x.T / m + (eta or default) * np.eye(m))
    assert fit("ridge", eta=eta).sigma2 == pytest.approx(y @ inverse @ y / np.trace(inverse))


def test_reml_maximises_the_normal_likelihood(problem):
    fit, x, y = problem
    k, identity = x @ x.T / x.shape[1], np.eye(len(y))

    def deviance(signal, noise):
        return -2 * multivariate_normal(cov=signal * k + noise * identity).logpdf(y)

    settings = {"method": "Nelder-Mead", "options": {"xatol": 1e-7, "fatol": 1e-10}}
    best = minimize(lambda logs: deviance(*np.exp(logs)), [0, 0], **settings)
    signal, noise = np.exp(best.x)
    result = fit("reml")
    assert result.sigma2 == pytest.approx(noise, rel=1e-5)
    for end in result.ci:
        profile = minimize(lambda log, end=end: deviance(np.exp(log[0]), end), [0], **settings)
        assert profile.fun - best.fun == pytest.approx(chi2.ppf(0.95, 1), abs=1e-3)
    parts = [np.linalg.solve(signal * k + noise * identity, a) for a in (k, identity)]
    information = [[np.trace(a @ b) / 2 for a in parts] for b in parts]
    assert result.se == pytest.approx(np.sqrt(np.linalg.inv(information)[1, 1]), rel=1e-4)


@pytest.mark.parametrize("rho", [0, 0.6])
@pytest.mark.slow
def test_standard_errors_and_coverage_by_simulation(rng, rho):
    names, results = ["dicker", "reml", "ridge", "dicker-identity"][: 3 if rho else 4], []
    for _ in range(40):
        x, b = autoregressive(rng, 200, 300, rho), rng.standard_normal((6, 300))
        b /= np.sqrt([autoregressive_variance(row, rho) for row in b])[:, None]
        results += bigvar.estimate_many(x, x @ b.T + rng.standard_normal((200, 6)), names)
    for name in names:
        of_method = [result for result in results if result.method == name]
        assert np.mean([r.ci[0] < 1 < r.ci[1] for r in of_method]) > 0.91
        assert np.mean([r.se for r in of_method]) == pytest.approx(
            np.std([r.sigma2 for r in of_method]), rel=0.2
        )


def test_probes_take_one_pass_and_add_little_error(rng):
    x = autoregressive(rng, 300, 400, 0.9)
    y = x @ rng.normal(0, 0.1, 400) + rng.standard_normal(300)
    exact = bigvar.estimate(x, y, "dicker")
    probed = [bigvar.estimate(x, y, "dicker", seed=seed, probes=32) for seed in range(100)]
    errors = np.array([result.sigma2 - exact.sigma2 for result in probed])
    assert abs(errors.mean()) < 0.4 * errors.std()
    assert errors.std() < 0.2 * exact.se
    assert np.mean([result.se for result in probed]) == pytest.approx(exact.se, rel=0.1)
    assert probed[0].passes == 1


def test_without_room_for_the_gram_matrix(rng, monkeypatch):
    """No method takes another route, which would give another number on another machine."""
    x, y = samples.normal(rng, n=1000, p=50)
    monkeypatch.setenv("BIGVAR_MEMORY", "20MB")
    for method in ("reml", "ridge", "auto", "dicker"):
        assert bigvar.estimate(x, y, method, exact=False).sigma2 == pytest.approx(1, abs=0.25)
    monkeypatch.setattr("bigvar.designs.matrix.MatrixDesign.read", None)  # refused before any read
    for method in ("reml", "ridge", "auto", "dicker"):
        with pytest.raises(bigvar.InputError, match=r"needs about \d+ MB.*turn exact off"):
            bigvar.estimate(x, y, method)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("method", ["dicker", "reml", "ridge", "auto"])
@pytest.mark.parametrize("p", [1, 3])
def test_components_that_leave_nothing_of_x(rng, method, exact, p):
    x, y = rng.standard_normal((60, p)), rng.standard_normal(60)
    found = bigvar.estimate(x, y, method, pcs=p, exact=exact)
    assert found.sigma2 == pytest.approx(direct.refit(x, y)[0] / (59 - p), rel=1e-5)
    assert (found.ci, found.warning_codes) == (None, ("no-column-varies",))


@pytest.mark.parametrize("copies", [1, 20])
def test_dicker_on_a_single_direction(copies):
    """It is then least squares, but for its divisor."""
    covered = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        x = rng.standard_normal((100, 1))
        y = x[:, 0] + rng.standard_normal(100)
        found = bigvar.estimate(np.tile(x, copies), y, "dicker")
        assert found.sigma2 == pytest.approx(direct.refit(x, y)[0] / 98, rel=0.05)
        covered += found.ci[0] < 1 < found.ci[1] < found.ci[0] + y.var()
    assert covered >= 27


def test_one_gram_matrix_serves_all_methods_and_responses(rng, monkeypatch):
    from bigvar.solvers.covariance import column_scans

    calls, add = [], column_scans.add_outer_products
    monkeypatch.setattr(
        column_scans, "add_outer_products", lambda *args: calls.append(1) or add(*args)
    )
    x, _ = samples.normal(rng)
    passes = bigvar.estimate_many(x, rng.standard_normal((60, 3)), DENSE).passes
    assert (len(calls), passes) == (1, 2)  # the second gathers auto's columns


def test_worker_processes_give_the_same(tmp_path, rng, cluster):
    from distributed import Client

    x, y = samples.genotypes(rng, n=100, p=1500)
    expected = bigvar.estimate_many(x, y, DENSE)
    design = samples.in_blocks(samples.write_zarr(tmp_path / "x.zarr", x + 9, (100, 99)), 99)
    with Client(cluster):
        found = bigvar.estimate_many(design, y, DENSE)
    assert [r.sigma2 for r in found] == pytest.approx([r.sigma2 for r in expected], rel=1e-6)
    assert found.passes <= 15


def test_boundaries_and_uninformative_data_are_flagged(rng):
    x, _ = samples.normal(rng, n=60, p=20)
    exact = bigvar.estimate(x, x.sum(axis=1), "reml")
    assert "no noise" in exact.warnings[-1]
    assert np.isnan([exact.fixed.se[0], exact.fixed.p_value[0]]).all()
    assert (
        "no signal"
        in bigvar.estimate(x, direct.residual(rng.normal(size=60), x), "reml").warnings[-1]
    )
    for result in bigvar.estimate_many(
        *samples.normal(rng, p=20_000, signals=0), ["reml", "dicker"]
    ):
        assert "can hardly tell" in result.warnings[0]


@pytest.mark.slow
def test_the_mouse_trait_is_dense(reference):
    stem = reference / "mouse_hs1940/mouse_hs1940"
    y = np.genfromtxt(f"{stem}.pheno.txt")[:, 0]
    rcv, dicker, auto = bigvar.estimate_many(f"{stem}.bed", y, ["rcv", "dicker", "auto"])
    assert "try the method auto" in rcv.warnings[0]
    assert dicker.sigma2 == pytest.approx(-0.28, abs=0.005)
    assert "negative" in dicker.warnings[-1]
    assert "related samples" in dicker.warnings[-1]
    assert auto.ci[0] < 0.34 < auto.ci[1] < 0.45


@pytest.mark.parametrize("splits", [1, 10])
@pytest.mark.slow
def test_the_warning_is_rare_when_screening_succeeds(rng, splits):
    x = rng.standard_normal((150, 400))
    ys = 2 * x[:, :2].sum(axis=1)[:, None] + rng.standard_t(8, (150, 200))
    assert np.mean([bool(r.warnings) for r in bigvar.estimate_many(x, ys, splits=splits)]) <= 0.05


@pytest.mark.parametrize("screen", ["sis", "dcsis"])
def test_the_warning_fires_on_a_dense_signal_at_no_extra_pass(tmp_path, rng, screen):
    x, y = samples.normal(rng, n=600, p=300, signals=300)
    design = samples.in_blocks(samples.write_zarr(tmp_path / "x.zarr", x, (600, 50)), 50)
    loud, quiet = (
        bigvar.estimate(design, y, screen=screen, check_sparsity=on) for on in (True, False)
    )
    assert "signal is left outside" in loud.warnings[0]
    assert (quiet.warnings, loud.passes) == ((), 1)
    assert quiet.sigma2 == pytest.approx(loud.sigma2)


@pytest.mark.parametrize(("signals", "effect"), [(0, 0), (3, 1), (300, 0.1)])
def test_auto_is_near_the_truth_sparse_or_dense(rng, signals, effect):
    x = rng.standard_normal((400, 300))
    noise = rng.standard_normal(400)
    y = 50 + effect * x[:, :signals].sum(axis=1) + noise
    result = bigvar.estimate(x, y, "auto")
    assert result.ci[0] < noise.var() < result.ci[1] < 2 * result.ci[0]
    assert result.sigma2 == pytest.approx(noise.var(), abs=0.2 if signals > 3 else 0.04)
    assert bigvar.estimate(x, 1000 * y, "auto").sigma2 == pytest.approx(1e6 * result.sigma2)
    if signals == 3:
        assert sorted(result.selected) == [0, 1, 2]


def test_auto_finds_a_strong_column_that_correlation_hides(rng):
    x, y = samples.hidden_column(rng, p=3000)
    result = bigvar.estimate(x, y, "auto")
    assert sorted(result.selected) == [0, 700]
    assert result.sigma2 == pytest.approx(0.25, rel=0.3)


@pytest.mark.parametrize("unit", [1e-50, 1e50])
def test_the_unit_of_y_does_not_matter(rng, unit):
    x, y = samples.normal(rng)
    plain, scaled = (bigvar.estimate_many(x, v, ["reml", "dicker", "rcv"]) for v in (y, unit * y))
    for ours, theirs in zip(plain, scaled, strict=True):
        assert np.divide([theirs.se, *theirs.ci], unit**2) == pytest.approx([ours.se, *ours.ci])
