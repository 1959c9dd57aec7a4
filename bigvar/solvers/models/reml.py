"""Restricted maximum likelihood for y ~ N(covariates, sum_k theta_k K_k + sigma^2 I)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bigvar.arrays import Floats, Indices
from bigvar.engine.requests import Plan, Together, shared
from bigvar.solvers.backends.backend import Backend, Inverse, Spectral
from bigvar.solvers.backends.probes import solved_probes
from bigvar.solvers.covariance.terms import Joined, Noise, Terms
from bigvar.solvers.models.newton import Derivatives, Maximum, average_information, maximize
from bigvar.solvers.sample import Sample

_START = 0.02, 0.95  # the limits of the signal's share at the start
_MOST_SHARED = 0.8  # of the plain fit's noise, that further terms may start with
_ROUGH = 0.15  # a solve's residual; the information is right to its square


@dataclass(frozen=True, kw_only=True)
class MixedFit(Maximum):
    """An entry a term, the noise last, in units of y's variance. The covariance is NaN for a term
    that the data say nothing of."""

    backend: Backend
    terms: Terms
    plain: Spectral  # with X as the only term
    noises: int = 1  # so many of the last terms are noise on rows of their own

    @property
    def noise_se(self) -> float | None:
        return None if np.isnan(variance := self.covariance[-1, -1]) else float(np.sqrt(variance))

    def inverse(self) -> Plan[Inverse]:
        """P at the fit. Its first solution is P y."""
        variances, noise = self.variances.copy(), slice(-self.noises, None)
        variances[noise] = np.maximum(variances[noise], self.backend.newton.least_noise)
        terms, y = (yield from self.backend.held(self.terms)), self.plain.sample.scaled_residual
        start = self.plain.solutions(_starting_share(self.plain))
        return (yield from self.backend.inverse(terms, variances, y, start))


def reml(
    backend: Backend, sample: Sample, *terms: Terms, noise: Sequence[Terms] = ()
) -> Plan[MixedFit]:
    """With no terms given, X is the only one. Otherwise X's come first, and Newton steps start
    from that fit. `noise` takes the place of I, and its terms must sum to that."""
    if not terms:
        return shared(_plain, backend, sample)
    return shared(_general, backend, sample, terms, tuple(noise) or (Noise(sample.view),))


def _plain(backend: Backend, sample: Sample) -> Plan[MixedFit]:
    columns = backend.all_columns(sample)
    plain = yield from backend.spectral_at_maximum(columns, sample)
    terms = Joined(sample.view, (columns, Noise(sample.view)))
    return MixedFit(**vars(_one_term(plain)), backend=backend, terms=terms, plain=plain)


def _general(
    backend: Backend, sample: Sample, signal: Sequence[Terms], noise: Sequence[Terms]
) -> Plan[MixedFit]:
    terms, noises = Joined(sample.view, (*signal, *noise)), sum(map(len, noise))
    # Whatever pass the terms need at first is shared with the plain fit.
    plans = reml(backend, sample), _start(backend, sample, signal, noise), terms.scales()
    first, start, (_, counts), _ = yield Together([*plans, backend.held(terms)])
    plain, y, fitted = first.plain, sample.scaled_residual, np.flatnonzero(counts)
    solutions = plain.solutions(_starting_share(plain)) / sum(plain.likelihood.maximum)
    arguments = y, fitted, start, solutions, int(np.count_nonzero(counts[-noises:]))
    found = yield from backend.run(_by_newton, terms, *arguments)
    return MixedFit(**vars(found), backend=backend, terms=terms, plain=plain, noises=noises)


def _starting_share(plain: Spectral) -> float:
    return float(np.clip(plain.likelihood.share, *_START))


def _start(
    backend: Backend, sample: Sample, signal: Sequence[Terms], noise: Sequence[Terms]
) -> Plan[Floats]:
    """X's terms divide the plain fit's signal by their columns, and the rest divide its noise."""
    y, errors = sample.scaled_residual[None], Joined(sample.view, tuple(noise))
    plans = reml(backend, sample), signal[0].scales(), errors.scales(), errors.forms(y, y)
    guesses = (_by_moments(part, sample) for part in signal[1:])
    first, (means, counts), of_noise, squares, *further = yield Together([*plans, *guesses])
    share, total = _starting_share(first.plain), sum(first.plain.likelihood.maximum)
    of_columns, left = total * share * counts / (counts @ means or 1.0), total * (1 - share)
    others, parts = np.hstack([np.empty((2, 0)), *further])
    kept = min(_MOST_SHARED * left / (parts.sum() or 1.0), 1.0)
    left -= kept * parts.sum()
    on_its_rows = squares.ravel() / (sample.m * np.where(of_noise.counts, of_noise.means, 1.0))
    by_noise = np.maximum(left + on_its_rows - 1, (1 - _MOST_SHARED) * left)
    return np.concatenate([of_columns, kept * others, by_noise])


def _by_moments(terms: Terms, sample: Sample) -> Plan[Floats]:
    """Each term's variance if it were the only one, and that times its mean eigenvalue t.

    It is y'A y / tr A^2, with A = K - t I.
    """
    probes = solved_probes(sample.view, sample.seed).projected
    vectors = np.vstack([sample.scaled_residual, probes])
    (means, _), products = yield Together([terms.scales(), terms.each_times(vectors)])
    products = products - means[:, None, None] * vectors
    squared_traces = np.sum(products[:, 1:] ** 2, axis=(1, 2)) / len(probes)
    forms = products[:, 0] @ vectors[0]
    variances = np.maximum(forms, 0.0) / np.where(
        squared_traces * means > 0, squared_traces, np.inf
    )
    return np.array([variances, variances * means])


def _one_term(spectral: Spectral) -> Maximum:
    """The fast path: the whole likelihood is known, and theta is g over K's mean eigenvalue."""
    likelihood, units = spectral.likelihood, np.array([1 / spectral.mean, 1.0])
    covariance = by_probes = np.full((2, 2), np.nan)
    if influences_at := likelihood.influences(*likelihood.maximum):
        influences = units[:, None] * influences_at(likelihood.values)
        by_probes = spectral.probe_covariance(influences)
        covariance = likelihood.covariance(influences) + by_probes
    variances = units * likelihood.maximum
    return Maximum(variances, variances, covariance, by_probes, 0, not spectral.unfinished)


def _by_newton(
    backend: Backend,
    terms: Terms,
    y: Floats,
    fitted: Indices,
    start: Floats,
    solutions: Floats,
    noises: int,
) -> Plan[Maximum]:
    """Terms that are not `fitted` stay at 0."""
    solved, to_all = True, np.eye(len(terms))[fitted]

    def derivatives_at(variances: Floats) -> Plan[Derivatives]:
        nonlocal solutions, solved
        inverse = yield from backend.inverse(terms, variances @ to_all, y, solutions)
        solutions, solved = inverse.solutions, inverse.converged
        return (yield from derivatives(terms, inverse, fitted))

    found = yield from maximize(derivatives_at, start[fitted], backend.newton, noises)
    variances = found.variances @ to_all, found.unbounded @ to_all
    whole, by_probes = to_all.T @ [found.covariance, found.probe_covariance] @ to_all
    whole += np.diag(np.where(to_all.any(axis=0), 0.0, np.nan))
    return Maximum(*variances, whole, by_probes, found.steps, found.converged and solved)


def derivatives(terms: Terms, inverse: Inverse, fitted: Indices) -> Plan[Derivatives]:
    """One pass gives every tr P K_k and K_k P y, and a short solve the information."""
    solution = inverse.solutions[:1]
    (traces, errors), products = yield Together([inverse.traces(), terms.each_times(solution)])
    traces, working = traces[fitted], products[fitted, 0].astype(np.float64)  # the K_k P y
    solved, _ = yield from inverse.solve(working, _ROUGH)  # cut short, it only widens the errors
    squares = working @ solution[0]
    information = average_information(squares, traces, working @ solved.T)
    return Derivatives(squares, traces, errors[np.ix_(fitted, fitted)], information)
