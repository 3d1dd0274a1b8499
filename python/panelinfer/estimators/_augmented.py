"""The ridge-augmented synthetic control (Ben-Michael, Feller and Rothstein 2021)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._checks import check_choice, check_flag, check_number
from .._errors import InputError
from .._messages import advise
from .._types import FloatArray, IntArray
from ..kernels.internal import Design, ResidualPath, constrained_path, rank_set, ridge_simplex
from ._base import Estimator, Model, Traits, linear_model, with_fixed_part
from ._jobs import Jobs
from ._sample import Sample, design_of, resolution_of
from ._spectrum import donor_products, principal_axes, projected_blocks

# The penalties tried, as multiples of the donors' largest squared singular value.
_GRID = 10 ** (-0.4 * np.arange(21))
# The most cells in a copy of the donors, and in the weights and gaps of folds fitted together.
_MOST_CELLS, _FOLD_CELLS = 1 << 22, 1 << 20


@dataclass(frozen=True, kw_only=True)
class AugmentedSC(Estimator):
    """The synthetic control, corrected by a ridge regression of its gaps on the donors.

    The weights sum to one but may be negative (Ben-Michael, Feller and Rothstein 2021). `penalty`
    is the ridge's λ, in the outcome's units squared, or a rule that holds out one pre-period at a
    time: "cv_min" takes the least error, and "cv" the largest λ within a standard error of that.
    `intercept` allows a constant gap. `as_published` fits it once, not in each fold, as R's
    augsynth does: the other periods then reveal the one held out, which favours a tiny λ.
    """

    penalty: str | float = "cv"
    intercept: bool = False
    as_published: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.penalty, str):
            check_choice(self.penalty, advise("`penalty`, if not a number,"), ("cv", "cv_min"))
        else:
            check_number(self.penalty, "penalty", low=0, strict=True)
        check_flag(self.intercept, "intercept")
        check_flag(self.as_published, "as_published")

    def train(self, sample: Sample, periods: IntArray) -> Model:
        if isinstance(self.penalty, str) and periods[-1] >= sample.n_pre:
            return self._tuned(sample, periods).train(sample, periods)
        donors, y = _Donors(design_of(sample, periods, intercept=self.intercept)), sample.y[periods]
        weights = ridge_simplex(donors.design, y[:, None])[:, 0]
        details: dict[str, object] = {}
        if isinstance(self.penalty, str):
            penalty, details["cv_error"] = self._choose(donors, y, weights)
        else:
            penalty = float(self.penalty)
        gaps = donors.design.project(y - sample.combine(weights)[periods])
        return linear_model(
            sample,
            periods,
            weights + donors.correction(gaps, penalty),
            intercept=self.intercept,
            details={"penalty": penalty, **details},
            tuned=replace(self, penalty=penalty),
        )

    def _tuned(self, sample: Sample, periods: IntArray) -> "AugmentedSC":
        """With λ chosen on the untreated periods, so that a refit on all keeps that of the fit."""
        if not isinstance(self.penalty, str):
            return self
        self._require_folds(len(periods := periods[periods < sample.n_pre]), 0)
        return replace(self, penalty=self.train(sample, periods).details["penalty"])

    def _require_folds(self, n_periods: int, n_fixed: int) -> None:
        if n_periods < (least := max(3, n_fixed + 2)):
            raise InputError(
                f"cross-validation needs {least} training periods before the intervention, but "
                f"has {n_periods}" + advise("; give `penalty=` a number")
            )

    def _choose(
        self, donors: "_Donors", y: FloatArray, start: FloatArray
    ) -> tuple[float, pd.Series]:
        """λ, and the mean squared error of each one tried."""
        self._require_folds(*donors.design.basis.shape)
        # Donors that are all alike leave nothing to correct, at any penalty.
        grid = _GRID * (donors.variances[0] if len(donors.variances) else 1.0)
        squares = donors.held_out_errors(y, start, grid, refits_basis=not self.as_published) ** 2
        means = squares.mean(axis=1)
        best = means.argmin()
        # Errors that differ only by rounding are tied, and the largest penalty wins.
        bar = means[best] * (1 + 1e-9) + 1e-24 * (y @ y)
        if self.penalty == "cv":
            # Scaled, since the fourth powers of the outcome may overflow.
            scale = means[best] or 1.0
            bar += scale * (squares[best] / scale).std(ddof=1) / squares.shape[1] ** 0.5
        errors = pd.Series(means, pd.Index(grid, name="penalty"), name="cv_error")
        return float(grid[(means <= bar).argmax()]), errors

    def train_many(self, batches: Sequence[Jobs]) -> list[Model] | None:
        largest = max(jobs.sample.n_periods * jobs.sample.n_donors for jobs in batches)
        # Cross-validation is most of a fit, and jobs can share none of it.
        if isinstance(self.penalty, str) or largest > _MOST_CELLS:
            return None
        models, plain = [], np.empty((0, 0))
        for jobs in batches:
            sample, periods, x = jobs.sample, jobs.periods, jobs.sample.x
            design = design_of(sample, periods, intercept=self.intercept)
            targets = jobs.targets[periods]
            starts = plain if plain.shape[1] == len(jobs) else None
            plain = ridge_simplex(design, targets, without_columns=jobs.without, starts=starts)
            trained = x[periods]
            gaps = design.project(targets - trained @ plain)
            centred = design.project(trained - trained.mean(axis=1, keepdims=True))
            weights = plain + _corrections(centred, gaps, jobs.without, self.penalty)
            prediction, _, _ = with_fixed_part(
                sample, periods, jobs.targets, x @ weights, intercept=self.intercept
            )
            models.append(Model(prediction, np.nan_to_num(weights) if jobs.wants_weights else None))
        return models

    def residual_path(self, sample: Sample, direction: FloatArray) -> ResidualPath | None:
        if isinstance(self.penalty, str) and direction[: sample.n_pre].any():
            return None
        penalty = float(self._tuned(sample, np.arange(sample.n_pre)).penalty)
        donors = _Donors(design_of(sample, intercept=self.intercept))
        knots, gaps, slopes = constrained_path(donors.design, sample.y, direction, "simplex", 1.0)
        return ResidualPath(knots, donors.left_of(gaps, penalty), donors.left_of(slopes, penalty))

    def period_sets(self, sample: Sample, min_rank: int) -> list[tuple[FloatArray, int]]:
        before = np.arange(sample.n_pre)
        tuned, last = self._tuned(sample, before), np.append(np.zeros(len(before)), 1.0)
        sets = []
        for period in range(sample.n_pre, sample.n_periods):
            alone = sample.take(np.append(before, period), sample.n_pre)
            path = tuned.residual_path(alone, last)
            assert path is not None
            sets.append(rank_set(path, min_rank, resolution_of(alone)))
        return sets

    @property
    def traits(self) -> Traits:
        least = 3 if isinstance(self.penalty, str) else 2
        return Traits(name="Augmented synthetic control", least_periods=least, keeps_tuning=True)


class _Donors:
    """The donors in the training periods. A is their design less its mean in each period."""

    def __init__(self, design: Design) -> None:
        self.design = design
        n_periods, n_donors = design.shape
        self._mean = sum(block.sum(axis=1, keepdims=True) for block in design.blocks()) / n_donors
        # A factor of A·Aᵀ. That product would have too few digits for the least penalties.
        factor = np.empty((n_periods, 0))
        for block in self._blocks():
            factor = np.hstack([factor, block])
            if factor.shape[1] > 2 * n_periods:
                factor = np.transpose(np.linalg.qr(factor.T, mode="r"))
        axes, singular = principal_axes(factor)
        is_clear = singular > 1e-14 * np.linalg.norm(self._mean) * n_donors**0.5
        self.axes, self.variances = axes[:, is_clear], singular[is_clear] ** 2

    def _blocks(self) -> Iterator[FloatArray]:
        mean = self.design.project(np.asarray(self._mean))
        return (block - mean for block in projected_blocks(self.design))

    def correction(self, gaps: FloatArray, penalty: float) -> FloatArray:
        """Aᵀ·G·gaps, where G = (A·Aᵀ + λ)⁻¹."""
        dual = self.axes @ (gaps @ self.axes / (self.variances + penalty))
        weights = donor_products(self._blocks(), dual)
        return weights - weights.mean()

    def left_of(self, gaps: FloatArray, penalty: float) -> FloatArray:
        """What the correction leaves of each column of `gaps`."""
        shares = self.variances / (self.variances + penalty)
        return gaps - (self.axes * shares) @ (self.axes.T @ gaps)

    def held_out_errors(
        self, y: FloatArray, start: FloatArray, grid: FloatArray, *, refits_basis: bool
    ) -> FloatArray:
        """Penalties × folds: each period's error under the weights from the other periods.

        It is (G·r)_t / G_tt for the gaps r of that fold's synthetic control. Refitting the basis B
        in each fold takes B·Bᵀ/λ off G.
        """
        design = self.design
        if not refits_basis and design.basis.size:
            design, y = Design(design.dense(), None, None, design.basis[:, :0]), design.project(y)
        free = 1 - (design.basis**2).sum(axis=1)
        # No fold can predict a period that has a regressor of its own.
        folds = np.flatnonzero(free[:-1] > 1e-9)
        if len(folds) < 2:
            raise InputError(
                "the regressors leave fewer than 2 periods to cross-validate on"
                + advise("; give `penalty=` a number")
            )
        kept = grid[:, None] / (self.variances + grid[:, None])
        errors, width = [], max(16, _FOLD_CELLS // sum(design.shape))
        for some in np.split(folds, range(width, len(folds), width)):
            starts = np.broadcast_to(start[:, None], (len(start), len(some)))
            weights = ridge_simplex(design, y[:, None], without_rows=some[:, None], starts=starts)
            gaps, first = np.tile(y[:, None], len(some)), 0
            for block in design.blocks():
                gaps -= block @ weights[first : (first := first + block.shape[1])]
            gaps = design.project(gaps)
            along, own = self.axes.T @ gaps * self.axes[some].T, self.axes[some].T ** 2
            numerators, denominators = kept @ along, kept @ own
            if len(self.variances) + design.basis.shape[1] < len(y):
                numerators += gaps[some, np.arange(len(some))] - along.sum(axis=0)
                denominators += np.maximum(free[some] - own.sum(axis=0), 0)
            errors.append(numerators / denominators)
        return np.hstack(errors)


def _corrections(
    centred: FloatArray, gaps: FloatArray, without: IntArray, penalty: float
) -> FloatArray:
    """Donors × jobs: the δ with Σδ = 0, and 0 on a job's `without`, that minimises
    ‖gaps − centred·δ‖² + λ‖δ‖². NaN where rounding would decide it.
    """
    n_donors = centred.shape[1]
    # A row for Σδ makes that direction the stiffest, so that taking it out costs no digits.
    stiffness = float(np.linalg.norm(centred)) or 1.0
    stacked = np.vstack([centred, np.full(n_donors, stiffness / n_donors**0.5)])
    left, singular, right = np.linalg.svd(stacked, full_matrices=False)
    singular[singular < 1e-12 * singular[0]] = 0
    changes = (right.T * (singular / (singular**2 + penalty))) @ (left[:-1].T @ gaps)
    if without.size:
        # λ·(AᵀA + λ)⁻¹ within Σδ = 0 is how δ gives way when a donor is held at 0.
        kept = penalty / (singular**2 + penalty)
        is_complete = len(right) == n_donors
        scaled = right.T * (kept if is_complete else kept - 1)
        uniform = penalty / (stiffness**2 + penalty) / n_donors
        rows = right.T[without]
        held = scaled[without] @ rows.transpose(0, 2, 1) - uniform
        if not is_complete:
            held += np.eye(without.shape[1])
        is_clear = np.linalg.eigvalsh(held)[:, 0] > (1e-9 * kept.max() if is_complete else 1e-6)
        held[~is_clear] = np.eye(without.shape[1])
        jobs = np.arange(len(without))[:, None]
        forces = np.linalg.solve(held, changes[without, jobs][..., None])
        changes -= scaled @ (rows * forces).sum(axis=1).T - uniform * forces.sum(axis=(1, 2))
        changes[without, jobs] = 0
        changes[:, ~is_clear] = np.nan
    # Rounding leaves a sum that the level of the outcome would magnify.
    is_kept = np.ones(changes.shape, bool)
    np.put_along_axis(is_kept.T, without, False, axis=1)
    return changes - is_kept * changes.sum(axis=0) / (n_donors - without.shape[1])
