"""From what a user passes as `method` to an estimator."""

from .._checks import check_choice
from .._errors import InputError
from ._base import Estimator
from ._did import DiffInDiff
from ._forward import ForwardSelection
from ._lasso import Lasso
from ._synthetic import ConstrainedLasso, SyntheticControl

METHODS: dict[str, Estimator] = {
    "did": DiffInDiff(),
    "sc": SyntheticControl(),
    "demeaned_sc": SyntheticControl(intercept=True),
    "modified_sc": SyntheticControl(intercept=True, sum_to_one=False),
    "constrained_lasso": ConstrainedLasso(),
    "forward": ForwardSelection(),
    "lasso": Lasso(),
    "elastic_net": Lasso(l1_ratio=0.5),
    "adaptive_lasso": Lasso(weights="adaptive"),
}


def resolve_method(method: object) -> Estimator:
    if isinstance(method, Estimator):
        return method
    if isinstance(method, str):
        return METHODS[check_choice(method, "method", METHODS)]
    raise InputError(f"method must be a name or an estimator, not {method!r}")
