"""What the program's refusals, failures and warnings become."""

from pathlib import Path


class InputError(ValueError):
    """The settings or the data were refused, and nothing was written."""

    __module__ = "kgds"


class RunError(RuntimeError):
    """A run failed. What it had recorded is at `path`, for `kgds.open`."""

    __module__ = "kgds"

    def __init__(self, message: str, path: Path | None = None) -> None:
        super().__init__(message)
        self.path = path


class RunWarning(UserWarning):
    """A warning from the program."""

    __module__ = "kgds"
