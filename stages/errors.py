"""The errors that users see. Each message names the cause and the remedy."""


class StreamerError(Exception):
    """The root of all errors raised on purpose. Commands exit with status 1."""


class InputError(StreamerError):
    """Bad input or usage. Commands exit with status 2."""
