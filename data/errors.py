"""The error for a file that the user can mend."""


class DataError(ValueError):
    """A bad file. The message names the file, the place and the cause, and stands on its own."""
