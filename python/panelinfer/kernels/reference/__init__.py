"""NumPy twins of the C++ kernels: the same names, arguments and results. Private."""
