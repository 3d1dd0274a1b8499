"""The numerical kernels, on plain arrays."""
