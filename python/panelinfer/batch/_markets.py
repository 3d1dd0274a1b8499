"""Market selection: search for the units whose treatment would be easiest to detect."""

import copy
import functools
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._checks import check_integer, check_seed
from .._errors import DataWarning, InferenceWarning, InputError, warn
from .._format import label, number, sized
from .._format import share as as_share
from .._messages import advise, named
from .._types import FloatArray, IntArray, Seed
from ..estimators import Selection, Treated
from ..panel import Panel, locate_span
from ._market_rules import Ledger, check_counts, check_share, eligible_units, ledger_of, located
from ._market_search import Members, Score, Search, most_correlated
from ._markets_result import Markets
from ._ranking import Figures, Trials, as_table, best_first, held_out_windows
from ._readout import Readout, following_periods, method_name, period_labels
from ._rehearsal import Rehearsal, check_rehearsal, explained
from ._windows import Experiment

# A z-test at level 0.9 has 80% power against this many standard errors.
_ERRORS_TO_DETECT = 2.5
_COLUMNS = [
    *("markets", "duration", "mde", "power", "false_positive_rate", "investment", "share"),
    *("att", "lift", "pvalue", "correlation", "rmse", "error"),
]


def select_markets(
    panel: Panel,
    *,
    durations: int | Sequence[int],
    sizes: int | Sequence[int] = (2, 3),
    include: Any = (),
    exclude: Any = (),
    share: tuple[float, float] = (0, 1),
    cost: float = 1,
    budget: float | None = None,
    effects: ArrayLike | None = None,
    relative: bool = True,
    test: str = "analyze",
    method: Any = None,
    level: float = 0.9,
    target: float = 0.8,
    n_candidates: int = 50,
    n_swaps: int = 5,
    n_windows: int = 20,
    min_pre: int | None = None,
    q: float | Literal["mean"] = 1,
    permutations: str = "moving_block",
    donors: Any = None,
    exclude_donors: Any = None,
    begin: Any = None,
    end: Any = None,
    skip: Any = None,
    regressors: Any = None,
    log: bool = False,
    seed: Seed = 0,
    executor: Any = None,
) -> Markets:
    """Search for the markets to treat in an experiment, and say what it can be expected to detect.

    The search starts from each market with those most correlated with it, and improves the best
    sets by single swaps. Those that are predicted best are then ranked as by `power`. All of that
    uses the earlier windows alone, and the figures that are reported come from the later ones.
    Arguments that are not listed here are those of `power`.

    Args:
        panel: The data before the experiment. Units that are treated in it are not chosen.
        durations: The numbers of treated periods to consider.
        sizes: The numbers of markets to consider.
        include: Markets that must be treated.
        exclude: Markets that must not be treated. They remain donors.
        share: Bounds on the treated markets' share of the panel's total outcome.
        cost: The investment that adds one unit of the outcome.
        budget: The most to invest. Sets that need more in the earlier windows are dropped.
        relative: Whether effects are lifts, so that 0.05 is 5%; else they are by market and period.
        test: "analyze" plans for what `analyze` will run, and "conformal" for `conformal_test`.
        method: By default, the estimator of `analyze`, or "sc" for the conformal test.
        n_candidates: The most sets to rank, shared evenly among the sizes.
        n_swaps: The most swaps by which a set is improved.
        permutations: As for `conformal_test`. "iid" is far slower.
        seed: For the placebos, permutations and swaps that are drawn.
    """
    rehearsal = check_rehearsal(
        test=test,
        method=method,
        effects=effects,
        relative=relative,
        log=log,
        level=level,
        target=target,
        n_windows=n_windows,
        min_pre=min_pre,
        q=q,
        permutations=permutations,
        seed=seed,
        executor=executor,
    )
    sizes, durations = check_counts(sizes, "sizes"), check_counts(durations, "durations")
    n_candidates = check_integer(n_candidates, "n_candidates", low=1)
    n_swaps, bounds = check_integer(n_swaps, "n_swaps", high=1000), check_share(share)
    selection = Selection(
        panel,
        begin=begin,
        end=end,
        skip=skip,
        exclude_donors=exclude_donors,
        log=log,
        regressors=regressors,
    )
    eligible, included = eligible_units(selection, include, exclude, sizes)
    rows, pool = selection.rows, selection.pool(donors, len(selection.rows))
    selection.require(np.union1d(eligible, pool), len(rows), np.array(included, np.intp))
    ledger = ledger_of(panel, rows, eligible, cost, budget, rehearsal.relative)
    stage = _stage(rehearsal, selection, pool, ledger, durations[-1])

    search = Search(
        eligible,
        included,
        ledger.shares,
        bounds,
        functools.partial(stage.scores, durations[0]),
        check_seed(rehearsal.seed),
    )
    earlier = ledger.values[: stage.stops[stage.earlier][-1], eligible]
    by_size = _starting_sets(search, most_correlated(earlier, sizes[-1]), sizes)
    ranking, curves = _ranked(stage, search.shortlist(by_size, n_swaps, n_candidates), durations)
    if ledger.budget is not None:
        _review_budget(ranking.iloc[0], curves[1], ledger)

    times = panel.times.take(rows)
    windows = pd.DataFrame(
        {"start": times[stage.stops - durations[-1]], "end": times[stage.stops - 1]}
    )
    windows["held_out"] = np.arange(len(windows)) >= stage.earlier.stop
    # An experiment follows the last period that was asked for, even if that one is skipped.
    last = int(locate_span(panel.times, begin=begin, end=end, skip=None)[-1])
    omitted = np.setdiff1d(np.arange(rows[0], last + 1), rows)
    study = {
        "donors": None if donors is None else panel.units.take(pool).tolist(),
        "exclude_donors": panel.units.take(
            located(panel.units, exclude_donors, "exclude_donors")
        ).tolist()
        or None,
        "begin": period_labels(times)[0] if rows[0] else None,
        "skip": period_labels(panel.times.take(omitted)) or None,
        "log": selection.is_log or None,
        "regressors": copy.deepcopy(regressors),
    }
    readout = _readout(rehearsal, study, following_periods(panel.times, last, durations[-1]))
    settings = rehearsal.level, rehearsal.target, rehearsal.relative, ledger.budget
    name = rehearsal.estimator.traits.name
    return Markets(name, test, *settings, len(search.scores), ranking, curves, windows, readout)


class _Stage(NamedTuple):
    """Where sets are tried. The windows of all durations have the same `stops`."""

    rehearsal: Rehearsal
    selection: Selection
    pool: IntArray
    ledger: Ledger
    longest: int
    stops: IntArray
    earlier: slice
    later: slice

    def experiment(
        self, sets: list[Members], duration: int, windows: slice = slice(None)
    ) -> Experiment:
        treated, starts = [Treated(np.array(each)) for each in sets], self.stops[windows] - duration
        return self.rehearsal.experiment(self.selection, self.pool, treated, starts, duration)

    def scores(self, shortest: int, sets: list[Members]) -> Iterator[Score]:
        """How far over budget a set seems, and then its prediction error in the earlier windows.

        That takes one fit a window, where a trial takes a dozen or more, and it is less noisy.
        """
        experiment = self.experiment(sets, self.longest, self.earlier)
        gaps = experiment.gaps()
        with np.errstate(all="ignore"):
            if self.rehearsal.relative and not self.selection.is_log:
                gaps /= abs(experiment.outcomes()).mean(axis=1)[:, None, None]
            errors = np.sqrt((gaps**2).mean(axis=(1, 2)))
            effects = _ERRORS_TO_DETECT * np.sqrt(
                (gaps[..., :shortest].mean(axis=2) ** 2).mean(axis=1)
            )
            excess = effects * self.ledger.prices(sets, shortest) / (self.ledger.budget or math.inf)
        keys = np.nan_to_num([np.maximum(excess, 1), errors], nan=math.inf)
        return zip(*keys.tolist(), strict=True)


def _stage(
    rehearsal: Rehearsal, selection: Selection, pool: IntArray, ledger: Ledger, longest: int
) -> _Stage:
    starts = rehearsal.starts(len(selection.rows), longest, "durations")
    if halves := held_out_windows(starts, longest):
        earlier, later = (starts[half] for half in halves)
        starts = np.append(earlier, later)
    else:
        earlier = later = starts
    if later[0] < earlier[-1] + longest:
        warn(
            "the windows that judge the markets share periods with those that chose them, so the "
            "figures flatter the choice"
            + advise(
                "; use more history, shorter `durations=`, more `n_windows=` or a lower `min_pre=`"
            ),
            InferenceWarning,
        )
    windows = slice(len(earlier)), slice(-len(later), None)
    return _Stage(rehearsal, selection, pool, ledger, longest, starts + longest, *windows)


def _starting_sets(search: Search, neighbours: IntArray, sizes: list[int]) -> list[list[Members]]:
    if search.bounds != (0, 1) and np.isnan(search.shares).any():
        raise InputError(advise("`share` needs every unit's total to be 0 or more"))
    by_size = {size: search.starting_sets(neighbours, size) for size in sizes}
    if lacking := [size for size, sets in by_size.items() if not sets]:
        others = np.sort(search.shares[np.setdiff1d(search.eligible, search.included)])
        fixed, n_fixed = search.shares[list(search.included)].sum(), len(search.included)
        least = fixed + others[: lacking[0] - n_fixed].sum()
        most = fixed + others[::-1][: lacking[-1] - n_fixed].sum()
        message = (
            f"no set of {' or '.join(map(str, lacking))} markets was found whose "
            + named("share")
            + f" is from {search.bounds[0]:g} to {search.bounds[1]:g}; theirs run from {least:.3g} "
            f"to {most:.3g}"
        )
        if len(lacking) == len(sizes):
            raise InputError(message)
        warn(message, DataWarning)
    return [sets for sets in by_size.values() if sets]


def _ranked(
    stage: _Stage, sets: list[Members], durations: list[int]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The later windows' figures by rank, and their curves by effect and rank."""
    units, rehearsal, ledger = stage.selection.panel.units, stage.rehearsal, stage.ledger
    labels, shares = units.tolist(), ledger.shares
    markets = [tuple(labels[unit] for unit in each) for each in sets]
    names, effects = pd.Index(list(map(label, markets))), None
    facts = {
        "markets": pd.Series(markets, dtype=object),
        "share": [shares[list(each)].sum() for each in sets],
        "correlation": ledger.correlations(sets),
    }
    chosen, judged, curves = [], [], []
    for duration in reversed(durations):
        experiment, prices = stage.experiment(sets, duration), ledger.prices(sets, duration)
        with explained(experiment, names[0]):
            gaps = experiment.gaps()
        if effects is None:
            earlier = stage.experiment(sets, duration, stage.earlier)
            effects = rehearsal.effects_for(earlier, gaps[:, stage.earlier])
        trials = rehearsal.trials(experiment, names, gaps, effects)
        needed = prices * abs(trials.promises(stage.earlier)[0]["mde"])
        chosen.append(trials.figures(stage.earlier)[0] | {"investment": needed})
        figures, curve = trials.promises(stage.later)
        mde = figures["mde"]
        estimates = _estimates(experiment, trials, stage.later, mde)
        own = {"duration": duration, "investment": prices * abs(mde)}
        judged.append(
            as_table(figures, pd.RangeIndex(len(sets))).assign(**facts, **estimates, **own)
        )
        curves.append(curve)

    stacked = {name: np.concatenate([each[name] for each in chosen]) for name in chosen[0]}
    order = _affordable(stacked, ledger.budget, rehearsal.level)
    ranks = pd.RangeIndex(1, len(order) + 1, name="rank")
    ranking = pd.concat(judged)[_COLUMNS].iloc[order].set_axis(ranks)
    return ranking, pd.DataFrame(
        np.vstack(curves)[order].T, pd.Index(effects, name="effect"), ranks
    )


def _estimates(
    experiment: Experiment, trials: Trials, windows: slice, effects: FloatArray
) -> dict[str, FloatArray]:
    """What the windows find if each set gets its own effect, which may be NaN."""
    gaps = trials.gaps[:, windows].mean(axis=(1, 2))
    if experiment.selection.is_log:
        att = gaps + np.log1p(effects)
        lift = np.expm1(att)
    else:
        outcomes = experiment.outcomes()[:, windows].mean(axis=1)
        att = gaps + effects * (outcomes if experiment.relative else 1)
        lift = att / np.where(outcomes > gaps, outcomes - gaps, np.nan)
    places = trials.effects.searchsorted(np.nan_to_num(effects))
    pvalues = np.median(trials.pvalues[np.arange(len(places)), windows, places], axis=1)
    return {"att": att, "lift": lift, "pvalue": np.where(np.isnan(effects), np.nan, pvalues)}


def _affordable(figures: Figures, budget: float | None, level: float) -> IntArray:
    """The rows that are within the budget, best first."""
    order, needed = best_first(figures, level), figures["investment"]
    if budget is None:
        return order
    if np.isnan(needed).all():
        raise InputError(
            advise(
                "no set detects any of the effects tried, so none is within `budget`; try larger "
                "`effects=`"
            )
        )
    if np.nanmin(needed) > budget:
        raise InputError(
            "no set was found within a "
            + named("budget")
            + f" of {number(budget)}; the cheapest needs {number(np.nanmin(needed))}"
        )
    return order[needed[order] <= budget]


def _review_budget(best: pd.Series, curve: pd.Series, ledger: Ledger) -> None:
    """Dropping the set instead would let the later windows choose, and flatter the next one."""
    assert ledger.budget is not None
    if best["investment"] > ledger.budget:
        parts = curve.index.to_numpy() / best["mde"]
        bought = np.where(parts * best["investment"] <= ledger.budget, parts, -1).argmax()
        effect = sized(curve.index[bought], relative=ledger.relative)
        warn(
            "the chosen markets were within the budget in the earlier windows, but need "
            f"{number(best['investment'])} by the later ones; of the effects tried the budget buys "
            f"{effect}, with {as_share(curve.iloc[bought])} power",
            InferenceWarning,
        )


def _readout(rehearsal: Rehearsal, study: dict[str, Any], periods: list[Hashable]) -> Readout:
    study = {"method": method_name(rehearsal.estimator)} | {
        k: v for k, v in study.items() if v is not None
    }
    settings = (
        {"level": 0.9, "seed": 0}
        if rehearsal.is_scaled
        else {"q": 1, "permutations": "moving_block", "seed": 0}
    )
    changed = {
        k: getattr(rehearsal, k) for k, usual in settings.items() if getattr(rehearsal, k) != usual
    }
    if rehearsal.is_scaled:
        return Readout(True, study | changed, {}, periods)
    return Readout(False, study, changed, periods)
