"""What a run knows and its chain does not. It lends this to the index of that chain, as in `explore DIR --rpc`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class RunNotes:
    """The run's folder, and the names of its sites and stays."""

    folder: Path
    last_block: str
    """The hash of the run's last block. On a chain without it, the run's day or fleet number may be another's."""
    labels: Mapping[str, str]
    """The rows of the run's table `meta` that `Ledger.label_within` wrote."""
