"""The failures that a user reads as one message, without a traceback."""

from dsp.errors import AirsumError

__all__ = ["AirsumError", "InputError", "RunError"]


class InputError(AirsumError, ValueError):
    """A config, file or argument cannot be used."""

    exit_status = 2
    """The status with which a command exits on this error."""


class RunError(AirsumError):
    """The input was sound, but the run could not go on."""


def refuse_newer(where: str, version: float, newest: int, remedy: str = "upgrade airsum") -> None:
    """Raise if a later airsum wrote a file. `where` names the file and its version field."""
    if version > newest:
        raise InputError(
            f"{where} is {version}, but this airsum reads up to version {newest}; {remedy}"
        )
