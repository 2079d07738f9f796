"""From joules to the whole Wh that meters and bills count in."""

from itertools import groupby

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.sites.model import JOULES_PER_WH, NEGLIGIBLE_JOULES
from plugbid.sites.wiring import NO_LIMIT_W, WHOLE, building_shares, charger_shares, limits_of
from plugbid.spot.model import Energy
from plugbid.spot.solver.rolling import Part
from plugbid.units import Ints


def in_whole_wh(part: Part, joules: Ints, first_slot: int) -> Ints:
    """Round each stay's running total up, so that no error builds up. A slot's result depends on no later slot.

    Where that would overload the site, a circuit or a phase, the stays that are furthest ahead wait for their odd Wh.
    """
    layout, requested = Energy.zeros(part.stays), part.stays.requested_wh.tolist()
    entries = np.flatnonzero(joules)
    entries = entries[np.argsort(layout.slot[entries], kind="stable")]
    exact, counted = [0] * len(requested), [0] * len(requested)
    rows = zip(*(column[entries].tolist() for column in (layout.slot, layout.stay, joules)), strict=True)
    rounded: list[int] = []
    limits = _limits(part)
    for slot, in_slot in groupby(rows, key=lambda row: row[0]):
        drawn = {stay: amount for _, stay, amount in in_slot}
        wh, finishing = {}, set()
        for stay, amount in drawn.items():
            exact[stay] += amount
            total = -((NEGLIGIBLE_JOULES - exact[stay]) // JOULES_PER_WH)
            wh[stay] = total - counted[stay]
            if total == requested[stay]:
                finishing.add(stay)
            else:
                wh[stay] = min(max(wh[stay], amount // JOULES_PER_WH), -(-amount // JOULES_PER_WH))
        other_w = int(part.building_w[slot - first_slot]) if len(part.building_w) else 0
        for sign, limit_w, of_building, share in limits:
            room = max(WHOLE * limit_w - sign * of_building * other_w, 0) * SLOT_SECONDS // JOULES_PER_WH
            excess = sum(max(sign * amount, 0) * share[stay] for stay, amount in wh.items()) - room
            if excess <= 0:
                continue
            rounded_up = [stay for stay in wh if sign * wh[stay] * JOULES_PER_WH > max(sign * drawn[stay], 0)]
            behind = {stay: sign * (exact[stay] - (counted[stay] + wh[stay]) * JOULES_PER_WH) for stay in rounded_up}
            waiting = sorted(rounded_up, key=lambda stay: (stay in finishing, behind[stay]))
            for stay in waiting * 2:
                if excess > 0 and share[stay]:
                    wh[stay] -= sign
                    excess -= share[stay]
        for stay, amount in wh.items():
            counted[stay] += amount
        rounded += wh.values()
    layout.wh[entries] = rounded
    return layout.wh


def _limits(part: Part) -> list[tuple[int, int, int, list[int]]]:
    """Each limit in each direction: its sign and watts, the building's sixths in it, and each stay's."""
    site, vehicles = part.site, part.stays.vehicles
    shares = charger_shares(site, vehicles.circuit, vehicles.phases, vehicles.max_charge_w).T.tolist()
    of_building, drawn_w = building_shares(site).tolist(), [limit.watts for limit in limits_of(site)]
    given_w = [NO_LIMIT_W if site.export_limit_w is None else site.export_limit_w, *drawn_w[1:]]
    return [
        (sign, *limit)
        for sign, watts in ((1, drawn_w), (-1, given_w))
        for limit in zip(watts, of_building, shares, strict=True)
        if limit[0] < NO_LIMIT_W
    ]
