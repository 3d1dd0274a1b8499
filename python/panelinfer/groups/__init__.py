"""Latent groups and their membership sets."""

from ._fit import GroupFit
from ._fit_groups import fit_groups

__all__ = ["GroupFit", "fit_groups"]
