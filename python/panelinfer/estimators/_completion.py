"""Matrix completion."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._checks import check_choice, check_flag, check_number
from .._errors import ConvergenceError
from .._messages import advise
from .._types import FloatArray, IntArray
from ..kernels.internal import orthonormal_basis
from ._base import Estimator, Model, Traits, contiguous_folds, fixed_part
from ._sample import Sample, design_of
from ._spectrum import compress, principal_axes, projected_blocks

# Multiples of the donors' largest singular value.
_GRID = 10.0 ** (-np.arange(13) / 3)
_MAX_STEPS = 5000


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
        panel = _ReducedPanel(sample, self.fixed_effects)
        penalty = panel.validate(periods) if isinstance(self.penalty, str) else float(self.penalty)
        low_rank, rank = panel.complete(periods, penalty, np.zeros(sample.n_periods), 1e-11)
        fixed, coefficients = panel.fixed(periods, low_rank)
        prediction = panel.period_effects + fixed + low_rank
        prediction[periods] += (1 - panel.share) * (sample.y - prediction)[periods]
        return Model(
            prediction,
            coefficients=coefficients,
            details={"penalty": penalty, "rank": rank},
            tuned=replace(self, penalty=penalty),
        )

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
        self.sample, self.fixed_effects = sample, fixed_effects
        self.share = n_donors / (n_donors + 1) if fixed_effects else 1.0
        self.period_effects = sample.combine(np.full(n_donors, fixed_effects / n_donors))
        self.target = sample.y - self.period_effects
        basis = orthonormal_basis(sample.regressors[:, :0], intercept=fixed_effects)
        self.design = design_of(sample, intercept=False)._replace(basis=basis)
        common = self.design.project(self.period_effects)[:, None]
        axes, self.singular = principal_axes(
            compress(block - common for block in projected_blocks(self.design))
        )
        self.donors = axes * self.singular

    def fixed(self, periods: IntArray, low_rank: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The treated unit's effect plus its regressors' part, and their coefficients."""
        gaps = (self.target - low_rank)[periods]
        level, coefficients = fixed_part(self.sample, periods, gaps, intercept=self.fixed_effects)
        return level + self.sample.regressors @ coefficients, coefficients

    def complete(
        self, periods: IntArray, penalty: float, low_rank: FloatArray, tolerance: float
    ) -> tuple[FloatArray, int]:
        """From a guess at the treated unit's low-rank part: the solution, and the panel's rank.

        Each step takes the singular vectors of the panel as filled in so far, and regresses the
        treated unit on those above λ with ridge penalties λ/(σ − λ). That minimises a quadratic
        bound on the objective, and needs far fewer steps than soft-thresholding.
        """
        observed = design_of(self.sample, periods, intercept=self.fixed_effects)
        target = observed.project(self.target[periods])
        close = tolerance * abs(target).max()
        for _ in range(_MAX_STEPS):
            filled = low_rank.copy()
            filled[periods] += target - observed.project(low_rank[periods])
            column = math.sqrt(self.share) * self.design.project(filled)
            axes, singular = principal_axes(np.column_stack([column, self.donors]))
            axes, excess = axes[:, singular > penalty], singular[singular > penalty] - penalty
            x = observed.project(axes[periods])
            coef = np.linalg.solve(x.T @ x + np.diag(penalty / excess + 1e-15), target @ x)
            previous, low_rank = low_rank, axes @ coef
            if abs(low_rank - previous).max() <= close:
                return low_rank, len(excess)
        raise ConvergenceError(
            f"matrix completion did not settle at the penalty {penalty:.3g}; give a larger one"
        )

    def validate(self, periods: IntArray) -> float:
        """The penalty that best predicts blocks of `periods`, going down until errors rise."""
        spread = float(np.linalg.norm(self.target[periods] - self.target[periods].mean()))
        largest = float(self.singular[0]) if len(self.singular) else spread or 1.0
        folds = contiguous_folds(periods)
        guesses = [np.zeros(self.sample.n_periods) for _ in folds]
        best, least = 0, math.inf
        for position, penalty in enumerate(largest * _GRID):
            error = 0.0
            for k, (training, held_out) in enumerate(folds):
                guesses[k] = self.complete(training, penalty, guesses[k], 1e-3)[0]
                gaps = self.target - guesses[k] - self.fixed(training, guesses[k])[0]
                error += float(gaps[held_out] @ gaps[held_out])
            # Below every singular value the predictions barely change, and the larger λ is kept.
            if error < (1 - 1e-3) * least:
                best, least = position, error
            elif position >= best + 3:
                break
        return largest * float(_GRID[best])
