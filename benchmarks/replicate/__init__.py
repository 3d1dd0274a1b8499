"""The papers' tables and the validity study: `python -m benchmarks.replicate --help`.

`published/` holds the figures as the papers print them. An empty cell is unreadable in our copy of
the paper, is a plain misprint, or belongs to a fit that this library refuses.
"""
