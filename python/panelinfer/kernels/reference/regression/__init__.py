"""Twins of the least-squares solvers."""
