"""The failures that Ringcast expects. Each message is one line that names the cause."""


class RingcastError(Exception):
    """The work could not be done. Commands exit with status 1."""


class InputError(RingcastError, ValueError):
    """An argument or a file is wrong, so trying again will not help. Commands exit with 2."""
