"""Causal inference on panel data: counterfactuals, tests, bands and latent groups."""

import importlib as _importlib
import typing as _typing

from . import datasets, kernels
from ._backend import build_info, options
from ._errors import (
    BackendWarning,
    ConvergenceError,
    DataWarning,
    InferenceWarning,
    InputError,
    PanelInferError,
    PanelInferWarning,
    PerfectFitWarning,
    ShortPanelWarning,
)
from .estimators import (
    Anchored,
    AugmentedSC,
    Autoregression,
    BestSubset,
    Blend,
    ConstrainedLasso,
    DiffInDiff,
    Estimator,
    FactorAugmented,
    FactorModel,
    Fit,
    ForwardSelection,
    Jobs,
    Lasso,
    LeastSquares,
    MatrixCompletion,
    Model,
    ModelAveraging,
    PredictorMatching,
    Ridge,
    Sample,
    SyntheticControl,
    SyntheticDiD,
    Traits,
    fit,
)
from .inference import (
    Band,
    Interval,
    LeaveOneOut,
    PlaceboTest,
    Spillover,
    Test,
    conformal_att,
    conformal_band,
    conformal_test,
    crossfit_att,
    hac_att,
    leave_one_out,
    placebo_att,
    placebo_band,
    placebo_in_space,
    placebo_in_time,
    prediction_att,
    prediction_band,
    resampling_band,
    resampling_test,
    running_att,
    sdid_att,
    spillover,
    subsampling_att,
)
from .panel import Panel, read_panel
from .study import Analysis, Backtest, Check, analyze, backtest

# What one study does not need is loaded when it is first used, which keeps the import quick.
_ON_DEMAND = {
    "batch": ("Batch", "Markets", "Power", "fit_many", "power", "select_markets"),
    "groups": ("GroupFit", "MembershipSet", "fit_groups", "membership_set"),
    "report": ("plot", "write_report"),
    "simulate": (),
    "staggered": ("Imputation", "Pretrend", "Staggered", "fit_staggered"),
}
if _typing.TYPE_CHECKING:
    from . import simulate
    from .batch import Batch, Markets, Power, fit_many, power, select_markets
    from .groups import GroupFit, MembershipSet, fit_groups, membership_set
    from .report import plot, write_report
    from .staggered import Imputation, Pretrend, Staggered, fit_staggered
else:

    def __getattr__(name: str) -> object:
        for layer, names in _ON_DEMAND.items():
            if name == layer or name in names:
                module = _importlib.import_module(f".{layer}", __name__)
                globals().update({each: getattr(module, each) for each in names})
                return module if name == layer else globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__version__ = "0.1.0"

__all__ = [
    "Analysis",
    "Anchored",
    "AugmentedSC",
    "Autoregression",
    "BackendWarning",
    "Backtest",
    "Band",
    "Batch",
    "BestSubset",
    "Blend",
    "Check",
    "ConstrainedLasso",
    "ConvergenceError",
    "DataWarning",
    "DiffInDiff",
    "Estimator",
    "FactorAugmented",
    "FactorModel",
    "Fit",
    "ForwardSelection",
    "GroupFit",
    "Imputation",
    "InferenceWarning",
    "InputError",
    "Interval",
    "Jobs",
    "Lasso",
    "LeastSquares",
    "LeaveOneOut",
    "Markets",
    "MatrixCompletion",
    "MembershipSet",
    "Model",
    "ModelAveraging",
    "Panel",
    "PanelInferError",
    "PanelInferWarning",
    "PerfectFitWarning",
    "PlaceboTest",
    "Power",
    "PredictorMatching",
    "Pretrend",
    "Ridge",
    "Sample",
    "ShortPanelWarning",
    "Spillover",
    "Staggered",
    "SyntheticControl",
    "SyntheticDiD",
    "Test",
    "Traits",
    "analyze",
    "backtest",
    "build_info",
    "conformal_att",
    "conformal_band",
    "conformal_test",
    "crossfit_att",
    "datasets",
    "fit",
    "fit_groups",
    "fit_many",
    "fit_staggered",
    "hac_att",
    "kernels",
    "leave_one_out",
    "membership_set",
    "options",
    "placebo_att",
    "placebo_band",
    "placebo_in_space",
    "placebo_in_time",
    "plot",
    "power",
    "prediction_att",
    "prediction_band",
    "read_panel",
    "resampling_band",
    "resampling_test",
    "running_att",
    "sdid_att",
    "select_markets",
    "simulate",
    "spillover",
    "subsampling_att",
    "write_report",
]
