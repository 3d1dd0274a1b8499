"""The papers' tables and the validity study: `python -m benchmarks.replicate --help`.

`published/` holds the figures as the papers print them. An empty cell could not be read.
"""
