"""Speed benchmarks and replications. Run them from the project root."""
