"""Information criteria for the number of groups. Each is per cell, and lower is better."""

import numpy as np
import pandas as pd

from .._errors import InputError
from ..kernels.internal import GroupingProblem
from ._curves import magnitude
from ._problem import ROUNDING
from ._search import Partition

CRITERIA = ("icl", "bic", "ssp")


def compare(problem: GroupingProblem, criterion: str, found: list[Partition]) -> pd.DataFrame:
    """The objective and the criterion of each partition, by number of groups."""
    sizes = [np.bincount(partition.assignment) for partition in found]
    objectives = [partition.objective / problem.basis[-1, -1] ** 2 for partition in found]
    n_groups, n_units = np.array([len(counts) for counts in sizes]), problem.n_units
    n_periods = problem.n_periods - problem.unit_effects
    n_cells = n_units * n_periods
    if problem.time_effects:
        n_coefficients = n_groups * n_periods + problem.n_covariates
    else:
        n_coefficients = n_groups * problem.n_covariates
    # Perfect fits differ by rounding alone. The floor makes them tie, so the smallest wins.
    floor = ROUNDING * max(objectives) / n_cells + (ROUNDING * magnitude(problem.series[-1])) ** 2
    variance = np.maximum(np.array(objectives) / n_cells, floor or 1.0)

    if criterion == "icl":
        # After Biernacki, Celeux and Govaert (2000): the likelihood of outcomes and memberships.
        # Splitting n units of pure noise with p coefficients gains about (2/π)·(√n + √p)², which
        # the entropy (1.39·n) and 3 a coefficient always outweigh. BIC's log(N·T) would hide
        # plain groups in a long panel, and alone would not keep pace with n.
        entropy = np.array([counts @ np.log(n_units / counts) for counts in sizes])
        penalty = 2 * entropy + 3 * n_coefficients + (n_groups - 1) * np.log(n_units)
        values = np.log(variance) + penalty / n_cells
    elif criterion == "bic":
        # Bonhomme and Manresa (2015), with the noise variance taken from the largest model.
        n_parameters = n_coefficients + n_units
        if n_parameters[-1] >= n_cells:
            raise InputError(
                f"criterion 'bic' has no degrees of freedom left at {n_groups[-1]} groups"
            )
        noise = variance[-1] * n_cells / (n_cells - n_parameters[-1])
        values = variance + noise * n_parameters * np.log(n_cells) / n_cells
    else:
        # Su, Shi and Phillips (2016).
        values = np.log(variance) + 2 / 3 * n_coefficients / np.sqrt(n_units * problem.n_periods)
    index = pd.Index(n_groups, name="n_groups")
    return pd.DataFrame({"objective": objectives, criterion: values}, index=index)
