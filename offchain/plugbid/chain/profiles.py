"""Energy by slot as the contracts take it: see contracts/libraries/Profile.sol."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from plugbid.units import Ints

BYTES_PER_SLOT = 3
MISSING = -(2**23)
"""In a meter's profile: no reading for this slot."""
MAX_WH = 2**23 - 1


def pack(rows: NDArray[np.integer[Any]], lengths: Ints) -> list[bytes]:
    """The first `lengths[i]` values of each row."""
    if rows.size and not MISSING <= rows.min() <= rows.max() <= MAX_WH:
        raise ValueError(f"a profile holds at most {MAX_WH} Wh in a slot")
    packed = np.ascontiguousarray(rows, dtype=">i4").view(np.uint8).reshape(*rows.shape, 4)[:, :, 1:]
    return [row[:length].tobytes() for row, length in zip(packed, lengths, strict=True)]


def unpack(profiles: Sequence[bytes]) -> NDArray[np.int32]:
    """A row for each profile, padded with zeros to the longest."""
    width = max(map(len, profiles), default=0)
    flat = np.frombuffer(b"".join(profile.ljust(width, b"\0") for profile in profiles), dtype=np.uint8)
    digits = flat.reshape(len(profiles), width // BYTES_PER_SLOT, BYTES_PER_SLOT)
    high = digits[:, :, 0].view(np.int8).astype(np.int32)
    return high << 16 | digits[:, :, 1].astype(np.int32) << 8 | digits[:, :, 2]
