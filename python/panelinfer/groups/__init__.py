"""Latent groups and confidence sets for membership."""
