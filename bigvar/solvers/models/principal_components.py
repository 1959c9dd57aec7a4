"""The principal components of X: the leading eigenvectors of K."""

import numpy as np

from bigvar.engine.requests import Plan, shared
from bigvar.solvers.backends.backend import Backend, Eigenvectors
from bigvar.solvers.backends.quadrature import RESOLUTION
from bigvar.solvers.covariance.terms import ROUNDING, Terms


def principal_components(backend: Backend, term: Terms, count: int) -> Plan[Eigenvectors]:
    """Fewer than asked for if X has no more. The term has more dimensions than `count`."""
    return shared(_components, backend, term, count, lasting=True)


def _components(backend: Backend, term: Terms, count: int) -> Plan[Eigenvectors]:
    values, vectors, converged = yield from backend.leading(term, count)
    kept = values > max(RESOLUTION * values[0], ROUNDING)
    # A sign is a matter of rounding, unless it is fixed.
    signs = np.where(vectors @ np.cos(np.arange(vectors.shape[1])) < 0, -1.0, 1.0)
    return Eigenvectors(values[kept], (signs[:, None] * vectors)[kept], converged)
