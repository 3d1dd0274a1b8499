"""Flags that several commands have."""

from ._flags import choice, number_or_word, value

LEVEL = value("level", "X", "the confidence level (default: 0.9)", float)
SEED = value("seed", "N", "the seed of any random draws (default: 0)", int)
Q = value("q", "X", "conformal: the norm of the statistic, a number, inf or mean", number_or_word)
PERMUTATIONS = choice("permutations", ("moving_block", "iid"), "conformal test: how to permute")
STATISTIC = choice("statistic", ("square", "absolute", "mean"), "--test resampling: its statistic")
THREADS = value("threads", "N", "the threads to use (default: one for each CPU)", int)
