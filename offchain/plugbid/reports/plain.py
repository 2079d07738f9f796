"""Results as JSON."""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import is_dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np


def to_plain(value: Any) -> Any:
    """A value in the types of strict JSON, which has no NaN. A dataclass gives its name as `type`."""
    match value:
        case Mapping():
            return {str(key): to_plain(each) for key, each in value.items()}
        case np.ndarray() | np.generic():
            return to_plain(value.tolist())
        case list() | tuple() | range():
            return [to_plain(each) for each in value]
        case float() | Decimal():
            return float(value) if math.isfinite(value) else None
        case dt.date():
            return value.isoformat()
        case Path():
            return str(value)
    return to_plain({"type": type(value).__name__.lower()} | vars(value)) if is_dataclass(value) else value
