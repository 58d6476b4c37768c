"""The error for a file that the user can correct, and the remark that must not be missed."""


class DataError(ValueError):
    """A bad file. The message names the file, the place and the cause, and needs no traceback."""


class Caveat(str):
    """A remark that could change the TAC. It becomes one of the run's warnings, and is on the sheet."""


def prefixed(prefix: str, remark: str) -> str:
    """The remark after a prefix. A caveat stays one."""
    return type(remark)(prefix + remark)
