"""How the two statistics are scaled and laid out on the fronthaul, and recovered at the CPU."""

# The order of these imports is the order in which messages list the schemes.
from dsp.schemes.triangle import BalancedScheme, PaperScheme  # noqa: I001
from dsp.schemes.robust import CappedScheme, RobustScheme
from dsp.schemes.base import Scales, Scheme
from dsp.schemes.registration import make_scheme, register_scheme

__all__ = [
    "BalancedScheme",
    "CappedScheme",
    "PaperScheme",
    "RobustScheme",
    "Scales",
    "Scheme",
    "make_scheme",
    "register_scheme",
]
