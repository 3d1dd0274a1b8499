"""Twins of the critical values."""
