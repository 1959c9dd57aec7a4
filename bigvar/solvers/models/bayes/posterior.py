"""The posterior of `auto`, which has a sampler for each backend."""

from bigvar.engine.requests import Plan
from bigvar.solvers.backends.backend import Backend
from bigvar.solvers.backends.dense import DenseBackend
from bigvar.solvers.models.bayes.anchoring import anchored_posterior
from bigvar.solvers.models.bayes.by_gram import Posterior, gram_posterior
from bigvar.solvers.sample import Sample


def posterior_for(backend: Backend, sample: Sample) -> Plan[Posterior | None]:
    """None if no column varies."""
    if isinstance(backend, DenseBackend):
        return gram_posterior(backend, sample)
    return anchored_posterior(backend.all_columns(sample), sample)
