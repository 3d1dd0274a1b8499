"""Tests, bands and intervals for the effect: one file a procedure."""
