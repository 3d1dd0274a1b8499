"""Matrix completion."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._checks import check_choice, check_flag, check_number
from .._messages import advise
from .._types import FloatArray, IntArray
from ..kernels.internal import Design, complete_series, orthonormal_basis
from ._base import Estimator, Model, Traits, fixed_part
from ._sample import Sample
from ._spectrum import compress, principal_axes, projected_blocks

# Multiples of the donors' largest singular value.
_GRID = 10.0 ** (-np.arange(13) / 3)


@dataclass(frozen=True, kw_only=True)
class MatrixCompletion(Estimator):
    """Fills in the treated unit's untreated outcomes from a low-rank panel (Athey et al. 2021).

    Minimises ½·RSS + λ·‖L‖, where L is the fitted panel, ‖L‖ its nuclear norm, and RSS runs over
    the donors' cells and the treated unit's training periods. `penalty` is λ, in the outcome's
    units, or "cv" to choose it by predicting five blocks of those periods. `fixed_effects` adds
    unit and period effects that are not penalised.
    """

    penalty: str | float = "cv"
    fixed_effects: bool = True

    def __post_init__(self) -> None:
        if isinstance(self.penalty, str):
            check_choice(self.penalty, advise("`penalty`, if not a number,"), ("cv",))
        else:
            check_number(self.penalty, "penalty", low=0, strict=True)
        check_flag(self.fixed_effects, "fixed_effects")

    def train(self, sample: Sample, periods: IntArray) -> Model:
        if np.count_nonzero(periods[1:] == periods[:-1]):
            # A period that a bootstrap draws twice is two rows of the panel.
            rows = np.sort(np.append(periods, np.setdiff1d(np.arange(sample.n_periods), periods)))
            model = self.train(sample.take(rows, 0), np.flatnonzero(np.isin(rows, periods)))
            return replace(model, prediction=model.prediction[np.diff(rows, prepend=-1) > 0])
        panel = _ReducedPanel(sample, self.fixed_effects)
        prediction, coefficients, penalty, rank = panel.complete(sample.y, periods, self.penalty)
        return Model(
            prediction,
            coefficients=coefficients,
            details={"penalty": penalty, "rank": rank},
            tuned=replace(self, penalty=penalty),
        )

    def prepare_residuals(self, sample: Sample) -> Callable[[FloatArray], FloatArray]:
        panel, periods = _ReducedPanel(sample, self.fixed_effects), np.arange(sample.n_periods)
        return lambda y: y - panel.complete(y, periods, self.penalty)[0]

    @property
    def traits(self) -> Traits:
        return Traits(name="Matrix completion")


class _ReducedPanel:
    """The panel with its donors rotated into at most as many columns as periods.

    The nuclear norm ignores a rotation. Period effects are one more: it turns the panel less each
    period's mean into the donors less their mean, and √share times the treated unit less that mean.
    """

    def __init__(self, sample: Sample, fixed_effects: bool) -> None:
        n_donors = sample.n_donors
        self._sample, self._fixed_effects = sample, fixed_effects
        self._share = n_donors / (n_donors + 1) if fixed_effects else 1.0
        self._period_effects = sample.combine(np.full(n_donors, fixed_effects / n_donors))
        basis = orthonormal_basis(sample.regressors[:, :0], intercept=fixed_effects)
        design = Design(sample.panel.values, sample.rows, sample.donor_columns, basis)
        common = design.project(self._period_effects)[:, None]
        self._axes, self._singular = principal_axes(
            compress(block - common for block in projected_blocks(design))
        )
        self._fixed = np.hstack([basis, design.project(sample.regressors)])

    def complete(
        self, y: FloatArray, periods: IntArray, penalty: str | float
    ) -> tuple[FloatArray, FloatArray, float, int]:
        """The prediction of y, the regressors' coefficients, λ, and the panel's rank."""
        sample, target = self._sample, y - self._period_effects
        mean, root = target[periods].mean(), math.sqrt(self._share)
        if isinstance(penalty, str):
            largest = self._singular.max(initial=0) or np.linalg.norm(target[periods] - mean)
            penalties = (largest or 1.0) * _GRID
        else:
            penalties = np.array([float(penalty)])
        series = root * (target - self._fixed_effects * mean)
        found = complete_series(self._axes, self._singular, series, self._fixed, periods, penalties)
        low_rank = found.low_rank / root
        gaps = (target - low_rank)[periods]
        level, coefficients = fixed_part(sample, periods, gaps, intercept=self._fixed_effects)
        prediction = self._period_effects + level + sample.regressors @ coefficients + low_rank
        prediction[periods] += (1 - self._share) * (y - prediction)[periods]
        return prediction, coefficients, float(penalties[found.chosen]), found.rank
