"""The one error that bad input raises."""


class InputError(ValueError):
    """A case or an option that cannot be used. `problems` lists every fault found."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)
