"""Twins of the kernels for latent groups."""
