"""Correlation kernels for `sfem.RandomField`."""

from sfem.fields.kernels import Exponential, Kernel, Matern, SquaredExponential

__all__ = ["Exponential", "Kernel", "Matern", "SquaredExponential"]
