"""The phases and circuits that each stay loads. A run writes them down for `plugbid ocpp` and the audit."""

from typing import NamedTuple

from plugbid.sites.wiring import WHOLE, charger_shares, limits_of
from plugbid.spot.case import Case


class Wire(NamedTuple):
    """A limit on a phase or a circuit, as one stay behind it sees it."""

    name: str
    limit_w: int
    phases: int | None
    """For a phase: over how many the stay's power is spread. None for a limit on all phases together."""


def wires_of(case: Case) -> list[list[Wire]]:
    """By stay. The site's own limit on its power is not among them."""
    wires: list[list[Wire]] = [[] for _ in case.ids]
    for site, stays in zip(case.sites, case.stays_by_site, strict=True):
        if limits := limits_of(site)[1:]:
            own = case.stays.vehicles.take(stays)
            shares = charger_shares(site, own.circuit, own.phases, own.max_charge_w)[:, 1:]
            for stay, row in zip(stays.tolist(), shares.tolist(), strict=True):
                wires[stay] = [
                    Wire(limit.name, limit.watts, None if limit.phase is None else WHOLE // share)
                    for limit, share in zip(limits, row, strict=True)
                    if share
                ]
    return wires
