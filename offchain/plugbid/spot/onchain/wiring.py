"""The audit's look at phases and circuits. They are not on the chain, so a replay notes them in its ledger."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence

from plugbid.day import SLOT_SECONDS
from plugbid.errors import InputError
from plugbid.sites.wiring import limits_of
from plugbid.spot.case import Case
from plugbid.spot.onchain import abi, structs
from plugbid.spot.onchain.books import LedgerFleet
from plugbid.spot.wires import Wire, wires_of
from plugbid.wording import counted

_LABEL, _BUILDINGS = "wires", "buildings"
_W_PER_WH = 3600 // SLOT_SECONDS


def wiring_labels(case: Case) -> dict[str, list[str]]:
    """Each stay's limits, and for each site with a building and a fuse, the building's load on one phase by slot."""
    if not any(wires := wires_of(case)):
        return {}
    buildings = []
    for site in case.sites:
        if site.name in case.building_w and site.limit_a is not None:
            phases = [each.name for each in limits_of(site) if each.circuit == 0 and each.phase is not None]
            watts = case.building_w[site.name] // site.phases
            buildings.append(json.dumps([phases, case.prices.first_slot, watts.tolist()]))
    return {_LABEL: [json.dumps(own) for own in wires], _BUILDINGS: buildings}


def wiring_remarks(fleet: LedgerFleet, stays: Sequence[abi.Stay]) -> Iterator[str]:
    """Whether the chargers' mean power in each slot kept within what the building left of every limit.

    Surplus sun adds to that room. Each reading may be 1 Wh off by rounding.
    """
    noted = fleet.ledger.labels_in(fleet.market, fleet.id)
    if not (labels := noted.get(_LABEL)) or not stays:
        return
    energy, drawn_wh, readings = structs.energy_of(stays), Counter[tuple[str, int, int]](), Counter[object]()
    try:
        wires = [[Wire(*each) for each in json.loads(labels[stay["number"]])] for stay in stays]
        for stay, slot, wh in zip(energy.stay.tolist(), energy.slot.tolist(), energy.wh.tolist(), strict=True):
            for name, limit_w, phases in wires[stay] if wh else ():
                drawn_wh[name, limit_w, slot] += wh / (phases or 1)
                readings[name, limit_w, slot] += 1
        buildings = {
            name: (first_slot, watts)
            for names, first_slot, watts in map(json.loads, noted.get(_BUILDINGS, ()))
            for name in names
        }
        excess_w = {}
        for (name, limit_w, slot), net_wh in drawn_wh.items():
            building_w = buildings[name][1][slot - buildings[name][0]] if name in buildings else 0
            room_w = max(limit_w - (building_w if net_wh > 0 else -building_w), 0)
            excess_w[name, limit_w, slot] = abs(net_wh) * _W_PER_WH - room_w
    except (ValueError, TypeError, LookupError):
        cause = f"The phases and circuits in {fleet.ledger.path} cannot be read."
        raise InputError(cause, "Replay into a new folder.") from None
    if over := {key: watts for key, watts in excess_w.items() if watts > readings[key] * _W_PER_WH}:
        name, _, slot = worst = max(over, key=over.__getitem__)
        slots, when = counted(len({key[2] for key in over}), "slot"), fleet.local(slot * SLOT_SECONDS)
        most = f"most by {over[worst] / 1000:,.3f} kW at {name} on {when:%Y-%m-%d %H:%M}"
        yield f"chargers passed the limit of a phase or circuit in {slots}, {most}"
    else:
        yield "every phase and circuit kept within the limit that the run states off chain"
