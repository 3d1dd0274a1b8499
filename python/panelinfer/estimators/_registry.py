"""From what a user passes as `method` to an estimator."""

from .._checks import check_choice
from .._errors import InputError
from .._messages import named
from ._anchored import Anchored
from ._augmented import AugmentedSC
from ._autoregression import Autoregression
from ._averaging import ModelAveraging
from ._base import Estimator
from ._best_subset import BestSubset
from ._blend import Blend
from ._completion import MatrixCompletion
from ._did import DiffInDiff
from ._external import ExternalRegressor, is_regressor
from ._factor import FactorModel
from ._factor_augmented import FactorAugmented
from ._forward import ForwardSelection
from ._lasso import Lasso
from ._least_squares import LeastSquares, Ridge
from ._synthetic import ConstrainedLasso, SyntheticControl
from ._synthetic_did import SyntheticDiD

METHODS: dict[str, Estimator] = {
    "did": DiffInDiff(),
    "sc": SyntheticControl(),
    "anchored_sc": Anchored(SyntheticControl()),
    "blend": Blend(),
    "anchored_blend": Anchored(Blend()),
    "demeaned_sc": SyntheticControl(intercept=True),
    "modified_sc": SyntheticControl(intercept=True, sum_to_one=False),
    "augmented_sc": AugmentedSC(),
    "sdid": SyntheticDiD(),
    "constrained_lasso": ConstrainedLasso(),
    "forward": ForwardSelection(),
    "best_subset": BestSubset(),
    "lasso": Lasso(),
    "elastic_net": Lasso(l1_ratio=0.5),
    "adaptive_lasso": Lasso(weights="adaptive"),
    "ols": LeastSquares(),
    "ridge": Ridge(),
    "mma": ModelAveraging(),
    "jma": ModelAveraging(criterion="jackknife"),
    "equal_average": ModelAveraging(criterion="equal"),
    "factor": FactorModel(),
    "matrix_completion": MatrixCompletion(),
    "autoregression": Autoregression(),
    "factor_augmented": FactorAugmented(),
}


def resolve_method(method: object, argument: str = "method") -> Estimator:
    if isinstance(method, Estimator):
        return method
    if isinstance(method, str):
        return METHODS[check_choice(method, argument, METHODS)]
    if isinstance(method, type) and (issubclass(method, Estimator) or is_regressor(method)):
        raise InputError(
            named(argument) + f" must be an instance, not a class: write {method.__name__}()"
        )
    if is_regressor(method):
        return ExternalRegressor(method)
    raise InputError(
        named(argument)
        + f" must be a name, an estimator or an object with fit and predict, not {method!r}"
    )
