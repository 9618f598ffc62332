"""Stochastic finite elements for scikit-fem.

Any number in a finite-element model may be a random variable or a random field. Any output is
then a `Response`, and any method takes any `Response`.
"""

import lazy_loader

# __init__.pyi lists the public names. Each is imported on first use, so that a worker or the
# command line loads only what it needs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
