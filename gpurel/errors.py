"""The one error that bad input raises, and help in wording it."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A case or an option that cannot be used. `problems` lists every fault found."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


def listed(names: list[str]) -> str:
    return ", ".join(names[:6]) + f" and {len(names) - 6:,} more" * (len(names) > 6)


@contextmanager
def as_input_error(source: object, kind: str) -> Iterator[None]:
    """Around a library that reads a file. Damage makes those raise errors of every type."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{source}: is damaged, or is not {kind} ({type(error).__name__}: {error})"[:600]) from error
