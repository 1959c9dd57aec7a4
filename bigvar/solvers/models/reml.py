"""Restricted maximum likelihood for y ~ N(covariates, sum_k theta_k K_k + sigma^2 I)."""

from dataclasses import dataclass

import numpy as np

from bigvar.arrays import Floats, Indices
from bigvar.engine.requests import Plan, Together, shared
from bigvar.solvers.backends.backend import Backend, Inverse, Spectral
from bigvar.solvers.covariance.terms import Joined, Noise, Terms
from bigvar.solvers.models.newton import Derivatives, Maximum, average_information, maximize
from bigvar.solvers.sample import Sample

_START = 0.02, 0.95  # the limits of the signal's share at the start
_ROUGH = 0.15  # a solve's residual; the information is right to its square


@dataclass(frozen=True, kw_only=True)
class MixedFit(Maximum):
    """An entry a term, the noise last, in units of y's variance. The covariance is NaN for a term
    that the data say nothing of."""

    backend: Backend
    terms: Terms
    plain: Spectral  # with X as the only term

    @property
    def noise_se(self) -> float | None:
        return None if np.isnan(variance := self.covariance[-1, -1]) else float(np.sqrt(variance))

    def inverse(self) -> Plan[Inverse]:
        """P at the fit. Its first solution is P y."""
        variances = self.variances.copy()
        variances[-1] = max(variances[-1], self.backend.newton.least_noise)
        terms, y = (yield from self.backend.held(self.terms)), self.plain.sample.scaled_residual
        start = self.plain.solutions(float(np.clip(self.plain.likelihood.share, *_START)))
        return (yield from self.backend.inverse(terms, variances, y, start))


def reml(backend: Backend, sample: Sample, *terms: Terms) -> Plan[MixedFit]:
    """With no terms given, X is the only one. Otherwise X's come first, and Newton steps
    start from that fit."""
    return shared(_general if terms else _plain, backend, sample, *terms)


def _plain(backend: Backend, sample: Sample) -> Plan[MixedFit]:
    columns = backend.all_columns(sample)
    plain = yield from backend.spectral_at_maximum(columns, sample)
    terms = Joined(sample.view, (columns, Noise(sample.view)))
    return MixedFit(**vars(_one_term(plain)), backend=backend, terms=terms, plain=plain)


def _general(backend: Backend, sample: Sample, *signal: Terms) -> Plan[MixedFit]:
    terms = Joined(sample.view, (*signal, Noise(sample.view)))
    # Whatever pass the terms need at first is shared with the plain fit.
    plans = reml(backend, sample), terms.scales(), backend.held(terms)
    first, (means, counts), _ = yield Together(plans)
    plain, fitted = first.plain, np.flatnonzero(counts)
    share, total = float(np.clip(plain.likelihood.share, *_START)), sum(plain.likelihood.maximum)
    start = total * _start(share, means, counts, len(signal[0]))
    arguments = sample.scaled_residual, fitted, start, plain.solutions(share) / total
    found = yield from backend.run(_by_newton, terms, *arguments)
    return MixedFit(**vars(found), backend=backend, terms=terms, plain=plain)


def _start(share: float, means: Floats, counts: Floats, of_columns: int) -> Floats:
    """The first terms divide the plain fit's signal by their columns. Any others begin with half
    as much of its noise as the noise itself keeps."""
    start = np.where(counts > 0, 0.5, 0.0)
    start[:of_columns], start[-1] = 0.0, 1.0
    start *= (1 - share) / start.sum() / np.where(counts > 0, means, 1.0)
    sizes = counts[:of_columns]
    start[:of_columns] = share * sizes / (sizes @ means[:of_columns] or 1.0)
    return start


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
    backend: Backend, terms: Terms, y: Floats, fitted: Indices, start: Floats, solutions: Floats
) -> Plan[Maximum]:
    """Terms that are not `fitted` stay at 0."""
    solved, to_all = True, np.eye(len(terms))[fitted]

    def derivatives_at(variances: Floats) -> Plan[Derivatives]:
        nonlocal solutions, solved
        inverse = yield from backend.inverse(terms, variances @ to_all, y, solutions)
        solutions, solved = inverse.solutions, inverse.converged
        return (yield from derivatives(terms, inverse, fitted))

    found = yield from maximize(derivatives_at, start[fitted], backend.newton)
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
