"""The error for mistakes that a user can correct."""


class SleepnetsError(ValueError):
    """Bad input or settings. The message names the file, the cause and the remedy."""
