"""The base of every failure that a user reads as one message. `sdr.errors` has the others."""


class AirsumError(Exception):
    """Says what is wrong, where, and what to do."""

    exit_status = 1


class PluginError(AirsumError, ValueError):
    """A user's detector or scheme cannot be used."""

    exit_status = 2
