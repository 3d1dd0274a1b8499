"""Coefficients and clustered standard errors, once the units are sorted into groups."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._types import FloatArray, IntArray
from ..kernels.internal import GroupingProblem
from ._curves import unit_blocks
from ._problem import first_unidentified


class Estimates(NamedTuple):
    slopes: FloatArray  # covariates × (1 if common, else groups)
    slopes_se: FloatArray
    effects: FloatArray  # periods × groups
    effects_se: FloatArray
    objective: float

    def order(self, *, time_effects: bool, unit_effects: bool) -> IntArray:
        """The groups by rising mean time effect (last effect, given unit effects), or first slope.

        Ties go to the effects in time order, or to the later slopes.
        """
        level = self.effects[-1] if unit_effects else self.effects.mean(axis=0)
        keys = [level, *self.effects] if time_effects else list(self.slopes)
        return np.lexsort(keys[::-1])

    def reordered(self, order: IntArray) -> "Estimates":
        tables = [table[:, order] if table.shape[1] > 1 else table for table in self[:4]]
        return Estimates(tables[0], tables[1], tables[2], tables[3], self.objective)


class _Regression:
    """Least squares on a run of periods."""

    def __init__(
        self, problem: GroupingProblem, assignment: IntArray, titles: Sequence[str], where: str = ""
    ) -> None:
        moments = problem.moments(assignment, int(assignment.max()) + 1)
        sizes = [problem.n_units] if problem.time_effects else moments.counts
        for size, products in zip(sizes, moments.scatter, strict=True):
            if (covariate := first_unidentified(products, size * problem.n_periods)) is not None:
                within = "the groups" if problem.time_effects else f"a group of size {size:.0f}"
                raise InputError(
                    f"{titles[covariate]} is constant or collinear within {within}{where}, so its "
                    "slope is not identified; ask for fewer groups or leave it out"
                )
        mixing = problem.basis[:-1, :-1]
        self.problem, self.assignment, self.counts = problem, assignment, moments.counts
        # Series × fits: the negated slopes and then 1, in the data's own units.
        self.weights = problem.basis @ moments.weights().T / problem.basis[-1, -1]
        # Series × periods × groups.
        self.means = np.einsum("pq,gpt->qtg", np.linalg.inv(problem.basis), moments.means)
        self.bread = mixing @ np.linalg.inv(moments.scatter[:, :-1, :-1]) @ mixing.T

    def deviations(self, units: slice, members: FloatArray) -> FloatArray:
        """Series × periods × units, net of the model's effects."""
        variables = self.problem.part(units=units).variables()
        if not self.problem.time_effects:
            return variables
        means = self.means @ members.T
        return np.subtract(variables, means, out=means)

    def residuals(self, units: slice, deviations: FloatArray, weights: FloatArray) -> FloatArray:
        if self.problem.time_effects:
            return np.tensordot(weights[:, 0], deviations, axes=1)
        return np.einsum("pi,pti->ti", weights[:, self.assignment[units]], deviations)

    def influence(self, units: slice, deviations: FloatArray) -> FloatArray:
        """Covariates × units: each unit's share (X'X)⁻¹·X_i'u_i of the error in its slopes."""
        residuals = self.residuals(units, deviations, self.weights)
        scores = np.einsum("kti,ti->ki", deviations[:-1], residuals)
        if self.problem.time_effects:
            return self.bread[0] @ scores
        return np.einsum("ijk,ki->ji", self.bread[self.assignment[units]], scores)


def estimate(
    problem: GroupingProblem, assignment: IntArray, titles: Sequence[str], *, jackknife: bool
) -> Estimates:
    """Least squares given the groups, with errors clustered by unit.

    The half-panel jackknife (Dhaene and Jochmans, 2015) takes twice the slopes less their mean over
    the halves of the panel. Each unit's influence is combined in the same way.
    """
    if not problem.n_covariates:
        return _group_means(problem, assignment)
    full = _Regression(problem, assignment, titles)
    n_periods, n_groups = full.means.shape[1:]
    cuts = sorted({n_periods // 2, (n_periods + 1) // 2}) if jackknife else []
    halves = [
        _Regression(problem.part(periods=periods), assignment, titles, " in half of the periods")
        for cut in cuts
        for periods in (slice(cut), slice(cut, None))
    ]
    weights = full.weights
    if halves:
        weights = 2 * weights - np.mean([half.weights for half in halves], axis=0)

    # Sums over each group's units, with u the residuals and h the influence: u², u·h and h·h'.
    objective, squares = 0.0, np.zeros((n_periods, n_groups))
    mixed = np.zeros((problem.n_covariates, n_periods, n_groups))
    outer = np.zeros((problem.n_covariates, problem.n_covariates, n_groups))
    for units in unit_blocks(problem.n_units, n_periods * len(problem.series) + n_groups):
        members = (np.arange(n_groups)[:, None] == assignment[units]).astype(float).T
        deviations = full.deviations(units, members)
        residuals = full.residuals(units, deviations, full.weights)
        objective += float(np.vdot(residuals, residuals))
        influence = full.influence(units, deviations)
        if halves:
            parts = [half.influence(units, half.deviations(units, members)) for half in halves]
            influence = 2 * influence - np.mean(parts, axis=0)
            residuals = full.residuals(units, deviations, weights)
        outer += (influence[:, None] * influence) @ members
        if problem.time_effects:
            squares += np.square(residuals) @ members
            mixed += (influence[:, None] * residuals) @ members

    counts = full.counts
    if not problem.time_effects:
        zeros = np.zeros_like(squares)
        slopes_se = _standard_errors(np.einsum("kkg->kg", outer), counts)
        return Estimates(-weights[:-1], slopes_se, zeros, zeros, objective)
    # An effect is ȳ − x̄'θ, so unit i moves it by u_i/n, if it is a member, less x̄'h_i.
    covariance, means = outer.sum(axis=2), full.means[:-1]
    variances = squares / counts**2 - 2 * (means * mixed).sum(axis=0) / counts
    variances += np.einsum("jtg,jk,ktg->tg", means, covariance, means)
    return Estimates(
        -weights[:-1],
        _standard_errors(covariance.diagonal()[:, None], counts.sum(keepdims=True)),
        np.tensordot(weights[:, 0], full.means, axes=1),
        _standard_errors(variances, counts),
        objective,
    )


def _group_means(problem: GroupingProblem, assignment: IntArray) -> Estimates:
    """With no covariate the effects are means, and one pass finds them and their errors."""
    counts, means, _, squares = problem.moments(assignment, int(assignment.max()) + 1)
    errors, no_slopes = _standard_errors(squares / counts**2, counts), np.empty((0, 1))
    return Estimates(no_slopes, no_slopes, means[:, 0].T, errors, float(squares.sum()))


def _standard_errors(variances: FloatArray, clusters: FloatArray) -> FloatArray:
    """With the usual n/(n − 1); one cluster says nothing of the variance, so that gives NaN."""
    return np.sqrt(
        np.maximum(variances, 0) * clusters / np.where(clusters > 1, clusters - 1, np.nan)
    )
