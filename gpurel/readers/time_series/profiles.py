"""Series in MW, as other formats hold them, turned into a size times a profile."""

import numpy as np

_RESERVED_NAMES = ("time", "scenario")  # a profile of such a name would be read back as a column of labels


class Profiles:
    """The profiles of a case as it is being read. Series that are equal once divided by their sizes share one."""

    def __init__(self) -> None:
        self.by_name: dict[str, np.ndarray] = {}
        self._name_by_hash: dict[int, str] = {}

    def split(self, name: str, values: np.ndarray, size: float | None = None) -> tuple[float, str | None]:
        """Return a size, and the name of the profile that scales it to `values`, or None if it needs none.

        `values` has one entry a row. The size defaults to the value that is largest in magnitude; one that is given may
        be 0 only if every value is. A new profile is called `name`, with "+" added until that is free.
        """
        if size is None:
            size = float(values[np.abs(values).argmax()])
        if (values == size).all():
            return size, None
        shape = values / size + 0.0  # adding 0 turns -0.0 into 0.0, so that equal shapes have equal bytes
        key = hash(shape.tobytes())
        existing = self._name_by_hash.get(key)
        if existing is not None and np.array_equal(self.by_name[existing], shape):
            return size, existing
        while name in self.by_name or name.lower() in _RESERVED_NAMES:
            name += "+"
        shape.flags.writeable = False
        self.by_name[name] = shape
        self._name_by_hash[key] = name
        return size, name
