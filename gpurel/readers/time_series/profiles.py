"""Series in MW, as other formats hold them, as a size times a profile."""

import numpy as np


class Profiles:
    """Series of the same shape share a profile."""

    def __init__(self) -> None:
        self.by_name: dict[str, np.ndarray] = {}
        self._by_hash: dict[int, str] = {}

    def split(self, name: str, values: np.ndarray, size: float | None = None) -> tuple[float, str | None]:
        """The largest value, or `size`, and the profile that scales it; None where it holds throughout."""
        size = float(values[np.abs(values).argmax()]) if size is None else size
        if (values == size).all():
            return size, None
        shape = values / size + 0.0
        known = self._by_hash.get(key := hash(shape.tobytes()))
        if known is not None and np.array_equal(self.by_name[known], shape):
            return size, known
        while name in self.by_name or name.lower() in ("time", "scenario"):
            name += "+"
        shape.flags.writeable = False
        self.by_name[name], self._by_hash[key] = shape, name
        return size, name
