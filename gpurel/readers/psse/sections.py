"""Walking through a .raw file, whose sections have no names and are told apart only by their order."""

from collections.abc import Iterator
from pathlib import Path

from gpurel.case.limits import check_limit
from gpurel.readers.psse.records import PsseRecord, lines_of, parse_record

_HEADER_LINES = 3  # the first record, and two lines of title


def _holds_data(record: PsseRecord) -> bool:
    """Whether any field of the record starts with a digit, and holds more than zeros and points."""
    return any(field.strip("0.") for field in record.fields if field[:1].isdigit())


class Sections:
    """The records of a file, a section at a time. A record that starts with 0 ends a section, and a Q ends them all."""

    def __init__(self, path: Path, warnings: list[str]) -> None:
        lines = list(lines_of(path, warnings))
        check_limit(path, "rows of components", len(lines))
        first_number, first_text = lines[0] if lines else (1, "")
        self.path = path
        self.header = parse_record(path, first_number, first_text)
        self.last_record = self.header
        # These are in reverse, so that the next line is popped off the end.
        self._unread_lines = [(number, text) for number, text in reversed(lines[_HEADER_LINES:]) if text.strip()]
        self._has_ended = False

    def peek(self) -> str:
        """Return the text of the next line without consuming it, or "" if there is none."""
        if not self._unread_lines:
            return ""
        _, text = self._unread_lines[-1]
        return text.strip()

    def next_record(self) -> PsseRecord:
        """Consume the next line. The readers of components that take several lines call this for their further ones."""
        if not self._unread_lines:
            raise self.last_record.fault(
                "the file ends inside a section, so it may be cut off; a whole one ends with Q"
            )
        number, text = self._unread_lines.pop()
        self.last_record = parse_record(self.path, number, text)
        return self.last_record

    def next_section(self) -> Iterator[PsseRecord]:
        """Yield the records of the next section. After the Q, every section is empty."""
        while not self._has_ended:
            record = self.next_record()
            if record.fields[:1] == ["0"]:
                if _holds_data(record):
                    raise record.fault("starts with 0, which ends a section, and yet holds data; give it a bus above 0")
                return
            if record.text(0).upper() == "Q":
                self._has_ended = True
            elif record.fields:
                yield record

    def has_more_data(self) -> bool:
        """Whether the rest of the file holds anything but comments and the ends of sections."""
        return not self._has_ended and any(text.lstrip()[0] not in "0Qq/" for _, text in self._unread_lines)
