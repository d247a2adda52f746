"""The one error that bad input raises, and help in wording it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches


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


def nearest(name: str, known: Iterable[str]) -> str:
    return "".join(f"; did you mean '{one}'?" for one in get_close_matches(name, list(known), 1))


def check_names(given: Iterable[str], known: Iterable[str], place: str) -> None:
    known = list(known)
    if unknown := [name for name in given if name not in known]:
        raise InputError(*(f"{place}: there is no option '{name}'{nearest(str(name), known)}" for name in unknown))


def names_of(given: str | Sequence[str] | None, flag: str) -> tuple[str, ...]:
    names = () if given is None else tuple(given) if isinstance(given, list | tuple) else (given,)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{flag}: {given!r} is not a name or a list of names")
    return names  # type: ignore[return-value]
