"""Many treated units at once, and power analysis."""
