"""Counterfactual models: one file a family."""
