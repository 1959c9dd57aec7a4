"""Each analysis by the name of its command and of its table in a pipeline file."""

from collections.abc import Callable

from bigvar.analyses.association import associate
from bigvar.analyses.criteria import information_criteria
from bigvar.analyses.intervals import confidence_intervals
from bigvar.analyses.prediction import prediction_error
from bigvar.analyses.spurious import spurious_correlation
from bigvar.results import Analysis

ANALYSES: dict[str, Callable[..., Analysis]] = {
    "intervals": confidence_intervals,
    "associate": associate,
    "criteria": information_criteria,
    "prediction-error": prediction_error,
    "spurious": spurious_correlation,
}
