"""The error that a user's mistake raises."""


class InputError(ValueError):
    """A file, config, model or argument cannot be used. The message says why and what would work.

    The command line prints the message and exits with status 2.
    """
