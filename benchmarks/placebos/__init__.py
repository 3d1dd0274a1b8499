"""The placebo study: every estimator and procedure on real panels where nothing happened."""
