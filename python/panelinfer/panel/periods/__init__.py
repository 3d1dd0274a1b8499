"""Periods: their spellings, their order and their place on the calendar."""
