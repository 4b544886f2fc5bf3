"""How the two statistics are scaled and laid out on the fronthaul, and recovered at the CPU."""

from dsp.schemes.base import Scales, Scheme
from dsp.schemes.robust import CappedScheme, RobustScheme
from dsp.schemes.triangle import BalancedScheme, PaperScheme

__all__ = ["Scales", "Scheme", "make_scheme"]

_SCHEMES: dict[str, type[Scheme]] = {
    "paper": PaperScheme,
    "balanced": BalancedScheme,
    "robust": RobustScheme,
    "capped": CappedScheme,
}


def make_scheme(name: str, users: int, symbols: int, streams: int) -> Scheme:
    """`paper`, `balanced`, `robust` or `capped`, for blocks of `symbols` symbols a user.

    >>> [make_scheme(name, 8, 16, 4).channel_uses for name in ("paper", "balanced", "robust")]
    [41, 41, 48]
    """
    if name not in _SCHEMES:
        raise ValueError(f"no scheme {name!r}; choose from {', '.join(_SCHEMES)}")
    return _SCHEMES[name](users, symbols, streams)
