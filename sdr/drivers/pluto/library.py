"""pyadi-iio and libiio, imported only when a Pluto is wanted."""

from typing import Any

from sdr.errors import InputError

_INSTALL = "pip install pyadi-iio 'pylibiio<1'"
_LIBIIO = "install libiio 0.x (Debian and Ubuntu: sudo apt install libiio0)"


def load() -> tuple[Any, Any]:
    """The modules `adi` and `iio`."""
    try:
        import iio

        if iio.version[0] >= 1:
            raise InputError(
                f"the Pluto driver cannot use libiio 1.x; {_LIBIIO}, and run {_INSTALL}"
            )
        import adi
    except InputError:
        raise
    except ModuleNotFoundError as error:
        raise InputError(
            f"the Pluto driver needs the module {error.name}; run {_INSTALL}"
        ) from None
    except (
        Exception
    ) as error:  # by version, the bindings raise AttributeError, OSError or Exception
        raise InputError(
            f"the Pluto driver cannot load libiio ({error}); {_LIBIIO}, and run {_INSTALL}"
        ) from None
    return adi, iio
