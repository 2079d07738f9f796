"""Every plan is checked against problem (13) before it is reported or posted, with none of the code that made it."""

import numpy as np
from numpy.typing import ArrayLike

from plugbid.errors import PlanError
from plugbid.units import Ints
from plugbid.vpp.case import Case
from plugbid.vpp.model import HOME, PROSUMER, Clearing, OrderBook
from plugbid.vpp.solver.day import VppPlan

CHARGER, IMPORT_LIMIT = "charger", "import limit"


def check_slot(
    case: Case, slot: int, book: OrderBook, clearing: Clearing, stored_before: int, stored_after: int
) -> None:
    """What the plant can verify of one slot from the orders and its own battery."""
    plant, offers, vehicles = case.plant, book.offers, book.vehicles
    low, high = case.feed_in_price[slot], case.external_price[slot]
    sold, bought, swapped, grid = clearing.sold_wh, clearing.bought_wh, clearing.swapped_wh, clearing.grid_wh
    change, procured = stored_after - stored_before, clearing.procured_wh
    spilled = procured + case.renewable_wh[slot] - bought.sum() - swapped.sum() - change
    _require(
        f"In slot {slot}",
        {
            "the plant's energy balance (5)": _within(0, spilled, case.renewable_wh[slot]),
            "the battery's capacity (13b)": _within(0, stored_after, plant.capacity_wh),
            "the battery's rates (13c)": _within(-plant.discharge_wh, change, plant.charge_wh),
            "the import limit (13d)": _within(0, procured, plant.import_wh - grid.sum()),
            "the band for asks (13e)": _within(low, offers.price[sold > 0], high),
            "the band for bids (13f)": _within(low, book.bids.price[bought > 0], high),
            "the offers (13g)": _within(0, sold, offers.energy_wh),
            "the balance of trade (13h)": sold.sum() == bought.sum(),
            "the bids (13i)": _within(0, bought, book.bids.energy_wh),
            "the swap requests (13j)": _within(0, swapped, vehicles.swap_wh),
            "the direction of grid energy (13k)": _within(0, grid, plant.import_wh),
            "a vehicle's need (13l)": _within(0, bought + swapped + grid, vehicles.needed_wh),
            "a charger's power (14c)": _within(0, bought + swapped + grid, vehicles.charger_wh),
            "the worth of a swap to its driver": not swapped.any() or case.rules.swap_price <= high - low,
        },
    )


def check(plan: VppPlan) -> dict[int, str]:
    """Check a whole day. Returns, for each stay that ends short, the limit that forced it."""
    before = plan.case.plant.initial_wh
    for index, slot in enumerate(plan.slots):
        check_slot(plan.case, index, slot.book, slot.clearing, before, slot.storage_wh)
        before = slot.storage_wh
    _check_homes(plan)
    return _check_stays(plan)


def _check_homes(plan: VppPlan) -> None:
    members, awards = plan.case.members, plan.awards
    _require(
        "Over the day",
        {
            "the rule that only homes sell": members.types[awards.member[awards.sold_wh > 0]] == HOME,
            "the rule that only type 3 swaps (14e)": members.types[awards.member[awards.swapped_wh > 0]] == PROSUMER,
        },
    )
    level = members.initial_wh
    for slot, delivered in enumerate(_by_slot_and_member(plan, awards.sold_wh + awards.swapped_wh)):
        held, level = level, level + plan.case.generated_wh(slot) - delivered - plan.exported_wh[slot]
        _require(
            f"In slot {slot}",
            {
                "a home battery's store (3, 7)": delivered <= held,
                "a home battery's capacity": _within(0, level, members.capacity_wh),
                "the rule that only a full home exports": (plan.exported_wh[slot] == 0)
                | (level == members.capacity_wh),
            },
        )


def _check_stays(plan: VppPlan) -> dict[int, str]:
    case, awards, stays = plan.case, plan.awards, plan.case.stays
    charged = _by_slot_and_member(plan, awards.bought_wh + awards.swapped_wh + awards.grid_wh)
    slots = np.arange(case.slots)[:, None]
    during = charged[:, stays.member] * ((stays.arrival <= slots) & (slots < stays.departure))
    _require(
        "Over the day",
        {
            "the rule that only a plugged-in vehicle charges": during.sum() == charged.sum(),
            "a charger's power (14c)": during <= stays.charger_wh,
            "a vehicle's need (13l)": (plan.shortfall_wh >= 0)
            & (during.sum(axis=0) + plan.shortfall_wh == stays.needed_wh),
        },
    )
    exhausted = np.bincount(awards.slot, awards.grid_wh, case.slots) == case.plant.import_wh
    limits = {}
    for stay in np.flatnonzero(plan.shortfall_wh).tolist():
        window = slice(stays.arrival[stay], stays.departure[stay])
        held_back = during[window, stay] < stays.charger_wh[stay]
        # After the last slot in which the charger had room, it ran flat out. In that slot the connection must be full.
        forced = not held_back.any() or exhausted[window][held_back][-1]
        _require(f"For {case.members.ids[stays.member[stay]]}", {"the duty to fill the vehicle (13l)": forced})
        limits[stay] = IMPORT_LIMIT if held_back.any() else CHARGER
    return limits


def _by_slot_and_member(plan: VppPlan, amounts: Ints) -> Ints:
    table = np.zeros((plan.case.slots, len(plan.case.members)), dtype=np.int64)
    np.add.at(table, (plan.awards.slot, plan.awards.member), amounts)
    return table


def _within(low: ArrayLike, values: ArrayLike, high: ArrayLike) -> bool:
    return bool(np.all(np.less_equal(low, values) & np.less_equal(values, high)))


def _require(where: str, rules: dict[str, ArrayLike]) -> None:
    for rule, holds in rules.items():
        if not np.all(holds):
            raise PlanError(f"{where}, the plan breaks {rule}.", "This is a fault in plugbid: please report it.")
