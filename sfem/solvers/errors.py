"""Why a stability analysis may have no answer."""

from sfem.core.errors import UnsolvableError


class NoBucklingError(UnsolvableError):
    """No multiple of the loads buckles the structure, since they compress nothing."""


class NoLimitError(UnsolvableError):
    """The load path stays stable for as far as it makes sense to follow it."""


class ConvergenceError(UnsolvableError):
    """An iteration failed. That says nothing about the strength of the structure."""


class InstabilityError(UnsolvableError):
    """The structure loses stability before it carries the loads that were asked for.

    Attributes
    ----------
    factor : float
        The multiple of the loads at which it does.
    """

    factor = float("nan")
