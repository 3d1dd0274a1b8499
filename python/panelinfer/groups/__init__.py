"""Latent groups and their membership sets."""

from ._fit import GroupFit

__all__ = ["GroupFit"]
