"""Compiled kernels that train and evaluate the networks on a CPU."""
