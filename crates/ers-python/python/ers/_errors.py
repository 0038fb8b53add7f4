"""The package's one exception."""

from collections.abc import Iterable


class Error(Exception):
    """What went wrong and what to do about it. Its texts are safe to print.

    A verdict that is not `valid` is an answer, and raises nothing.
    """

    code: str
    """The kind, as the HTTP API names it, such as `unknown_member`. Later releases may add more."""
    message: str
    hint: str
    awaited: tuple[str, ...]
    """For `undecided`, the members that are awaited."""

    def __init__(self, code: str, message: str, hint: str, awaited: Iterable[str] = ()) -> None:
        self.code, self.message, self.hint, self.awaited = code, message, hint, tuple(awaited)
        # Pickling rebuilds an exception from these.
        super().__init__(code, message, hint, self.awaited)

    def __str__(self) -> str:
        return f"{self.message}\nhint: {self.hint}"


def count(name: str, value: float) -> int:
    """An argument that must be a whole number, which may be written as 1e6."""
    if not (0 <= value < 2**63 and value == int(value)):
        raise Error("bad_request", f"`{name}` cannot be {value}", "give a whole number from 0 up")
    return int(value)
