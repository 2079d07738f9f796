"""A site's fuses as a list of limits, each on a weighted sum of its chargers.

A phase and a circuit are the same thing here. A one-phase car puts all of its power on its phase, and a three-phase car
a third on each. Shares are counted in sixths, so that a half and a third are whole numbers.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from plugbid.charging.supply import phases_for
from plugbid.sites.model import Circuit, Site
from plugbid.units import Ints

WHOLE = 6
"""The share of a charger that counts in full."""
NO_LIMIT_W = 10**11
PHASES = ("L1", "L2", "L3")


class Limit(NamedTuple):
    circuit: int
    phase: int | None
    """0 for L1. None for a limit on the power of all phases together."""
    watts: int
    name: str


@lru_cache(maxsize=4096)
def limits_of(site: Site) -> tuple[Limit, ...]:
    """The first is always the limit on the whole site, even where there is none."""
    limits = [Limit(0, None, NO_LIMIT_W if site.limit_w is None else site.limit_w, site.name)]
    for number, circuit in enumerate((Circuit(site.name, limit_a=site.limit_a), *site.circuits)):
        if circuit.limit_w is not None:
            limits.append(Limit(number, None, circuit.limit_w, circuit.name))
        if circuit.limit_a is not None:
            watts = round(circuit.limit_a * site.voltage)
            limits += [Limit(number, phase, watts, f"{circuit.name} {name}") for phase, name in enumerate(PHASES)]
    return tuple(limits)


def charger_shares(site: Site, circuit: Ints, phases: Ints, rating_w: Ints) -> Ints:
    """By charger and by limit, the sixths of the charger's power that count toward the limit.

    A charger whose phases are not known is counted on every phase, with the most that its rating could put on one.
    """
    limits = limits_of(site)
    shares = np.full((len(circuit), len(limits)), WHOLE)
    if len(limits) > 1:
        on = (phases[:, np.newaxis] >> np.arange(3)) & 1
        assumed = [min(phases_for(each), site.phases) for each in rating_w.tolist()]
        by_phase = np.where(phases > 0, on.T * WHOLE // np.maximum(on.sum(axis=1), 1), WHOLE // np.array(assumed))
        for place, limit in enumerate(limits):
            share = WHOLE if limit.phase is None else by_phase[limit.phase]
            shares[:, place] = share * np.isin(circuit, _fed_by(site, limit.circuit))
    return shares


def building_shares(site: Site) -> Ints:
    """The same for the building, which is on the site's connection and is taken to load its phases equally."""
    shares = [WHOLE // (1 if each.phase is None else site.phases) * (each.circuit == 0) for each in limits_of(site)]
    return np.array(shares)


def _fed_by(site: Site, number: int) -> list[int]:
    """A circuit, and all that lie behind it."""
    children = [child for child, each in enumerate(site.circuits, 1) if each.parent == number]
    return [number, *(behind for child in children for behind in _fed_by(site, child))]
