"""Best-subset selection."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._checks import check_choice, check_integer
from .._errors import InputError
from .._messages import advise
from .._types import FloatArray, IntArray
from ..kernels.internal import Design, best_subsets
from ._base import Estimator, Model, Traits, linear_model
from ._criteria import CRITERIA, size_charge
from ._least_squares import independent_coefficients
from ._sample import Sample, design_of

_N_SPLITS = 200


@dataclass(frozen=True, kw_only=True)
class BestSubset(Estimator):
    """Least squares on the exact best set of donors (Hsiao, Ching and Wan 2012).

    `criterion` is "aicc", "aic", "bic", "mbic", or "cv" for leave-many-out cross-validation among
    the best models of each size (Du and Zhang 2015), on random splits from the integer `seed`.
    A model has from 1 to `max_donors` donors, and at least four fewer than there are periods; with
    `criterion=None` it has the most allowed. A search that needs more than `max_nodes` nodes is
    refused.
    """

    criterion: str | None = "aicc"
    max_donors: int | None = None
    max_nodes: int = 10_000_000
    seed: int = 0

    def __post_init__(self) -> None:
        if self.criterion is not None:
            check_choice(self.criterion, "criterion", (*CRITERIA, "cv"))
        if self.max_donors is not None:
            check_integer(self.max_donors, "max_donors")
        elif self.criterion is None:
            raise InputError(advise("best subset needs a criterion or `max_donors=`"))
        check_integer(self.max_nodes, "max_nodes", low=1)
        check_integer(self.seed, "seed")

    def train(self, sample: Sample, periods: IntArray) -> Model:
        design, y = design_of(sample, periods, intercept=True), sample.y[periods]
        if len(y) < design.basis.shape[1] + 4:
            raise InputError(
                f"best subset needs {design.basis.shape[1] + 4} training periods, but there are "
                f"{len(y)}" + advise('; use `method="sc"` or `method="did"`')
            )
        charges = self._charges(design)
        found = best_subsets(
            design, y, charges, each_size=self.criterion == "cv", max_nodes=int(self.max_nodes)
        )
        if found is None:
            raise InputError(
                f"the best subset of {sample.n_donors} donors in {len(y)} periods is beyond the "
                f"budget of {self.max_nodes:,}"
                + advise(
                    ' nodes; use `method="forward"`, or fewer donors, or give BestSubset a low '
                    "`max_donors` or a higher `max_nodes`"
                )
            )
        details: dict[str, object] = {}
        if self.criterion == "cv":
            scores = self._validation_errors(design, y, [subset for subset, _ in found])
            sizes = pd.Index([len(subset) for subset, _ in found], name="donors")
            details["cv_error"] = pd.Series(scores, sizes, name="mean squared error")
        else:
            scores = np.array([rss * np.exp(charges[len(subset)]) for subset, rss in found])
        chosen = found[int(np.argmax(scores <= scores.min() * (1 + 1e-10)))][0]

        weights = np.zeros(sample.n_donors)
        weights[chosen] = independent_coefficients(design.project(design.take(chosen)), y)
        details["selected"] = sample.panel.units.take(sample.donor_columns[chosen]).tolist()
        tuned = replace(self, criterion=None, max_donors=len(chosen))
        return linear_model(sample, periods, weights, details=details, tuned=tuned)

    def _charges(self, design: Design) -> FloatArray:
        """For each size allowed, what the criterion adds to log RSS."""
        (n_periods, n_donors), n_fixed = design.shape, design.basis.shape[1]
        most = min(n_donors, n_periods - n_fixed - 3)
        if self.max_donors is not None:
            most = min(most, self.max_donors)
        if self.criterion == "cv":
            most = min(most, _split_size(n_periods, n_fixed) - n_fixed - 1)
        if self.criterion in (None, "cv"):
            return np.zeros(most + 1)
        charges = size_charge(
            str(self.criterion),
            np.arange(most + 1),
            n_periods=n_periods,
            n_donors=n_donors,
            n_fixed=n_fixed,
        )
        return charges / n_periods

    def _validation_errors(
        self, design: Design, y: FloatArray, subsets: list[IntArray]
    ) -> FloatArray:
        """By subset, the mean squared error in the many periods left out of each random split."""
        n_periods, size = len(y), _split_size(*design.basis.shape)
        draws = np.random.default_rng(self.seed).random((_N_SPLITS, n_periods))
        kept, target = np.argsort(draws, axis=1)[:, :size], design.project(y)
        errors = []
        for subset in subsets:
            q = np.linalg.qr(np.hstack([design.basis, design.project(design.take(subset))]))[0]
            parts = q[kept].transpose(0, 2, 1)
            # The ridge matters only where a split misses every period in which a dummy is on.
            grams = parts @ q[kept] + 1e-12 * np.eye(q.shape[1])
            gaps = target - np.linalg.solve(grams, parts @ target[kept, None])[..., 0] @ q.T
            np.put_along_axis(gaps, kept, 0, axis=1)
            errors.append((gaps**2).sum() / (_N_SPLITS * (n_periods - size)))
        return np.array(errors)

    @property
    def traits(self) -> Traits:
        return Traits(
            name="Best subset", least_periods=5, weights="least_squares", has_free_weights=True
        )


def _split_size(n_periods: int, n_fixed: int) -> int:
    """The periods a split trains on: n^¾ as in Shao (1993), and one more for each regressor."""
    return min(n_periods - 1, max(3, int(n_periods**0.75 + 1e-9)) + n_fixed - 1)
