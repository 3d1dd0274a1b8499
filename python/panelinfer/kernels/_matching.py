"""Synthetic control weights that match predictors."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from .._backend import kernel
from .._types import FloatArray
from .reference.regression import matching as twin

_EVOLVED_FITS = 20_000


class Match(NamedTuple):
    """The `importances` give the `weights`. None of those searched gives below `lower_bound`."""

    weights: FloatArray
    importances: FloatArray
    mspe: float
    lower_bound: float
    optimal: bool


class MatchingProblem(NamedTuple):
    """Standardised `predictors`, and `outcomes`: a column a donor, less the treated unit's."""

    predictors: FloatArray
    outcomes: FloatArray

    def given(self, importances: FloatArray) -> Match:
        """The weights that match best, and of those the ones with the least MSPE."""
        importances = importances / importances.max()
        weights = kernel(twin.matched_weights)(self.predictors, self._short(), importances[:, None])
        mspe = self._mspe(weights[:, 0])
        return Match(weights[:, 0], importances / importances.sum(), mspe, mspe, True)

    def nested(self, max_nodes: int, seed: int) -> Match:
        """The importances with the least MSPE. Past the budget, evolution tries to do better."""
        outcomes = self._short()
        weights, v, bound, optimal = kernel(twin.nested_matching)(
            self.predictors, outcomes, max_nodes
        )
        mspe = self._mspe(weights) if weights.size else math.inf
        bound /= len(self.outcomes)
        if not optimal:
            evolved = self.given(_evolve(self.predictors, outcomes, seed))
            if evolved.mspe < mspe:
                weights, v, mspe, _, _ = evolved
            optimal = mspe <= bound * (1 + 1e-8)
        return Match(weights, v, mspe, mspe if optimal else bound, optimal)

    def _mspe(self, weights: FloatArray) -> float:
        return float(np.mean((self.outcomes @ weights) ** 2))

    def _short(self) -> FloatArray:
        """Outcomes that give the same loss, with no more rows than donors."""
        n_periods, n_donors = self.outcomes.shape
        return np.linalg.qr(self.outcomes)[1] if n_periods > n_donors else self.outcomes


def _evolve(predictors: FloatArray, outcomes: FloatArray, seed: int) -> FloatArray:
    """Differential evolution on log₁₀ v, with ten members for each predictor."""
    outcomes, n_predictors = outcomes / (abs(outcomes).max() or 1.0), len(predictors)

    def losses(logs: FloatArray) -> FloatArray:
        weights = kernel(twin.matched_weights)(predictors, outcomes, 10**logs)
        return ((outcomes @ weights) ** 2).sum(axis=0)

    found = scipy.optimize.differential_evolution(
        losses,
        [(-8, 0)] * n_predictors,
        strategy="rand1bin",
        maxiter=math.ceil(_EVOLVED_FITS / (10 * n_predictors)) - 1,
        popsize=10,
        tol=1e-9,
        mutation=0.5,
        recombination=0.9,
        seed=np.random.default_rng(seed),
        polish=False,
        updating="deferred",
        x0=np.full(n_predictors, -4.0),
        vectorized=True,
    )
    return 10**found.x
