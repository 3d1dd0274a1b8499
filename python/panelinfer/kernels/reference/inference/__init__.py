"""Twins of the permutation and subsampling kernels."""
