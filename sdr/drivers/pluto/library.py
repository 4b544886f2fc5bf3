"""pyadi-iio and libiio, imported only when a Pluto is wanted."""

from typing import Any

from sdr.errors import InputError

_INSTALL = "pip install pyadi-iio 'pylibiio<1'"
_REMEDY = f"install libiio 0.x (Debian and Ubuntu: sudo apt install libiio0), and run {_INSTALL}"


def load() -> tuple[Any, Any]:
    """The modules `adi` and `iio`."""
    try:
        import iio

        if iio.version[0] < 1:
            import adi

            return adi, iio
    except ModuleNotFoundError as error:
        raise InputError(
            f"the Pluto driver needs the module {error.name}; run {_INSTALL}"
        ) from None
    except Exception as error:  # AttributeError, OSError or Exception, depending on the version
        raise InputError(f"the Pluto driver cannot load libiio ({error}); {_REMEDY}") from None
    raise InputError(f"the Pluto driver cannot use libiio 1.x; {_REMEDY}")
