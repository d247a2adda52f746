"""The one error that bad input raises, and help in wording it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches

_MOST_NAMES_LISTED = 6
_LONGEST_MESSAGE = 600  # characters, where a message quotes a library's error


class InputError(ValueError):
    """A case or an option that cannot be used. `problems` lists every fault found."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


def listed(names: list[str]) -> str:
    """Return the first few names for a message, and say how many more there are."""
    text = ", ".join(names[:_MOST_NAMES_LISTED])
    if len(names) > _MOST_NAMES_LISTED:
        text += f" and {len(names) - _MOST_NAMES_LISTED:,} more"
    return text


@contextmanager
def as_input_error(source: object, kind: str) -> Iterator[None]:
    """Turn any error meanwhile into an `InputError` that says that `source` is damaged or is not `kind`.

    It goes around a library that reads a file, since a damaged file makes those raise errors of every type.
    """
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        message = f"{source}: is damaged, or is not {kind} ({type(error).__name__}: {error})"
        raise InputError(message[:_LONGEST_MESSAGE]) from error


def nearest(name: str, known: Iterable[str]) -> str:
    """Return "; did you mean 'x'?" for the end of a message, or "" if no known name is close to `name`."""
    matches = get_close_matches(name, list(known), n=1)
    return f"; did you mean '{matches[0]}'?" if matches else ""


def check_names(given: Iterable[str], known: Iterable[str], place: str) -> None:
    """Refuse each of the `given` options that is not `known`. `place` starts the message."""
    known = list(known)
    unknown = [name for name in given if name not in known]
    if unknown:
        raise InputError(*(f"{place}: there is no option '{name}'{nearest(str(name), known)}" for name in unknown))


def names_of(given: str | Sequence[str] | None, flag: str) -> tuple[str, ...]:
    """Return the value of an option that takes one name, a list of names or None, as a tuple of names."""
    if given is None:
        return ()
    if isinstance(given, str):
        return (given,)
    if isinstance(given, list | tuple) and all(isinstance(name, str) for name in given):
        return tuple(given)
    raise InputError(f"{flag}: {given!r} is not a name or a list of names")


def check_choice(flag: str, value: object, choices: Sequence[str]) -> None:
    """Raise `InputError` unless the value of that flag is one of `choices`."""
    if value not in choices:
        raise InputError(f"{flag}: {value!r} is not available; use one of {', '.join(choices)}")
