"""The base of every failure that a user reads as one message. `sdr.errors` has the others."""


class AirsumError(Exception):
    """The base of airsum's errors. Its message says what is wrong, where, and what to do."""

    exit_status = 1
    """The status with which a command exits on this error."""


class PluginError(AirsumError, ValueError):
    """A user's detector or scheme cannot be used."""

    exit_status = 2
