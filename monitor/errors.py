"""Errors that the user can mend. The command line prints them without a traceback."""


class Mistake(Exception):
    """Bad usage, configuration or input: exit status 2."""

    def __init__(self, mend: str, key: str = "") -> None:
        super().__init__(f"{key}: {mend}" if key else mend)
        self.mend = mend
        self.key = key


class Failure(Exception):
    """Something failed while running: exit status 1."""
