"""Tests, bands and intervals for the effect: one file a procedure."""

from ._conformal import conformal_test
from ._conformal_band import conformal_band
from ._results import Band, Test

__all__ = ["Band", "Test", "conformal_band", "conformal_test"]
