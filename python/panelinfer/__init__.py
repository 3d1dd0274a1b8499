"""Causal inference on panel data: counterfactuals, tests, bands and latent groups."""

from . import datasets as datasets
from . import kernels as kernels
from . import simulate as simulate
from ._errors import *  # noqa: F403
from .batch import *  # noqa: F403
from .estimators import *  # noqa: F403
from .groups import *  # noqa: F403
from .inference import *  # noqa: F403
from .kernels._backend import build_info as build_info
from .kernels._backend import options as options
from .panel import *  # noqa: F403
from .report import *  # noqa: F403

__version__ = "0.1.0"
