"""The flags of the vpp market."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from plugbid.options import Files, Flag, Options

NAME = "vpp"


@dataclass(frozen=True, kw_only=True)
class VppOptions(Options):
    users: Annotated[int | None, Flag("N", "the number of synthetic members.")] = None
    prices: Annotated[Files | None, Flag("FILE", "wholesale prices.")] = None
    renewables: Annotated[Path | None, Flag("FILE", "solar and wind output.")] = None
    procurement: Annotated[str | None, Flag("NAME", "how the plant buys for its battery: mpc or gradient.")] = None
    look_ahead: Annotated[int | None, Flag("SLOTS", "how far ahead the plant knows prices.")] = None
