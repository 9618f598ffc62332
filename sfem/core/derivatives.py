"""Partial derivatives of the NumPy ufuncs that responses support."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

# One function for each operand, of the result y and the operands.
PARTIALS: dict[np.ufunc, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda y, a, b: 1.0, lambda y, a, b: 1.0),
    np.subtract: (lambda y, a, b: 1.0, lambda y, a, b: -1.0),
    np.multiply: (lambda y, a, b: b, lambda y, a, b: a),
    np.divide: (lambda y, a, b: 1 / b, lambda y, a, b: -y / b),
    np.power: (
        lambda y, a, b: np.where(b == 0, 0.0, b * a ** (b - 1)),
        lambda y, a, b: special.xlogy(y, a),
    ),
    np.minimum: (lambda y, a, b: a <= b, lambda y, a, b: a > b),
    np.maximum: (lambda y, a, b: a >= b, lambda y, a, b: a < b),
    np.hypot: (
        lambda y, a, b: np.where(y > 0, a / y, 0.0),
        lambda y, a, b: np.where(y > 0, b / y, 0.0),
    ),
    np.arctan2: (lambda y, a, b: b / (a**2 + b**2), lambda y, a, b: -a / (a**2 + b**2)),
    np.logaddexp: (lambda y, a, b: np.exp(a - y), lambda y, a, b: np.exp(b - y)),
    np.negative: (lambda y, a: -1.0,),
    np.positive: (lambda y, a: 1.0,),
    np.absolute: (lambda y, a: np.sign(a),),
    np.fabs: (lambda y, a: np.sign(a),),
    np.sign: (lambda y, a: 0.0,),
    np.square: (lambda y, a: 2 * a,),
    np.reciprocal: (lambda y, a: -(y**2),),
    np.sqrt: (lambda y, a: 0.5 / y,),
    np.cbrt: (lambda y, a: 1 / (3 * y**2),),
    np.exp: (lambda y, a: y,),
    np.exp2: (lambda y, a: np.log(2) * y,),
    np.expm1: (lambda y, a: y + 1,),
    np.log: (lambda y, a: 1 / a,),
    np.log2: (lambda y, a: 1 / (np.log(2) * a),),
    np.log10: (lambda y, a: 1 / (np.log(10) * a),),
    np.log1p: (lambda y, a: 1 / (1 + a),),
    np.sin: (lambda y, a: np.cos(a),),
    np.cos: (lambda y, a: -np.sin(a),),
    np.tan: (lambda y, a: 1 + y**2,),
    np.arcsin: (lambda y, a: 1 / np.sqrt(1 - a**2),),
    np.arccos: (lambda y, a: -1 / np.sqrt(1 - a**2),),
    np.arctan: (lambda y, a: 1 / (1 + a**2),),
    np.sinh: (lambda y, a: np.cosh(a),),
    np.cosh: (lambda y, a: np.sinh(a),),
    np.tanh: (lambda y, a: 1 - y**2,),
    np.arcsinh: (lambda y, a: 1 / np.sqrt(a**2 + 1),),
    np.arccosh: (lambda y, a: 1 / np.sqrt(a**2 - 1),),
    np.arctanh: (lambda y, a: 1 / (1 - a**2),),
    np.radians: (lambda y, a: np.pi / 180,),
    np.deg2rad: (lambda y, a: np.pi / 180,),
    np.degrees: (lambda y, a: 180 / np.pi,),
    np.rad2deg: (lambda y, a: 180 / np.pi,),
    special.erf: (lambda y, a: 2 / np.sqrt(np.pi) * np.exp(-(a**2)),),
    special.ndtr: (lambda y, a: np.exp(-(a**2) / 2) / np.sqrt(2 * np.pi),),
}
