"""The one place that chooses a backend. It asks nothing of the machine, so no result does."""

from bigvar.solvers.backends.backend import Backend
from bigvar.solvers.backends.dense import DenseBackend
from bigvar.solvers.backends.krylov import KrylovBackend

MOST_GRAM_ROWS = 4000  # its decomposition takes seconds here, and grows like the cube


def choose_backend(n: int, exact: bool | None, seed: int = 0) -> Backend:
    has_gram = n <= MOST_GRAM_ROWS if exact is None else exact
    return DenseBackend(seed) if has_gram else KrylovBackend(seed)
