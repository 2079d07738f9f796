"""The integer units of the chain, and conversions from and to the units of files."""

from decimal import Decimal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

MICRO = 1_000_000
"""Token units in one unit of currency. A price on chain is in token units per kWh."""

WH_PER_KWH = 1_000
BASIS_POINTS = 10_000


def to_micro(amounts: ArrayLike) -> Ints:
    """Amounts or prices in currency units as token units, rounded to the nearest."""
    return np.rint(np.asarray(amounts, dtype=np.float64) * MICRO).astype(np.int64)


def money(micro: int) -> Decimal:
    """Token units as an exact amount of currency, with six decimals."""
    return Decimal(int(micro)).scaleb(-6)


def worth(price_times_wh: int) -> int:
    """The token units that a sum of price × Wh comes to, rounded toward zero as the contracts round."""
    whole = abs(price_times_wh) // WH_PER_KWH
    return whole if price_times_wh >= 0 else -whole


def toward_zero(amounts: Ints, divisor: int) -> Ints:
    """Whole-number division as the contracts do it. With `WH_PER_KWH` it is `worth` for a whole array."""
    return np.asarray(np.sign(amounts) * (np.abs(amounts) // divisor))
