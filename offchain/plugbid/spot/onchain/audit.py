"""A fleet worked out again from its mandates, prices and readings."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from plugbid.chain.contract import AnyEvent, Event
from plugbid.chain.nodes.node import Node
from plugbid.day import SLOT_SECONDS
from plugbid.ledger.audit.consent import check_consent, signed_by_owners
from plugbid.ledger.audit.findings import Audited, ChainTable, Difference, Transfer, expect
from plugbid.ledger.store import Ledger
from plugbid.reports.content import Columns
from plugbid.spot import accounts
from plugbid.spot.model import Charges, Energy
from plugbid.spot.onchain import abi, structs
from plugbid.spot.onchain.billed import BilledStays, site_loads
from plugbid.spot.onchain.books import LedgerFleet
from plugbid.spot.onchain.debts import Purses, checked_purses
from plugbid.spot.onchain.structs import BILLING_WINDOW, NO_LIMIT, grid_cost_of, id_of
from plugbid.spot.onchain.wiring import wiring_remarks
from plugbid.units import WH_PER_KWH, money
from plugbid.wording import counted

_Billed = Sequence[Event[abi.StayBilled]]
_LATE = "was posted after its slot began"
_ABOVE_RATING = 1.25
"""A reading this many times what a charger's posted power allows is more than meter noise."""


def audit_fleet(ledger: Ledger, fleet_id: int, node: Node | None) -> Audited:
    fleet = LedgerFleet(ledger, fleet_id)
    billed, enrolled = fleet.events(abi.StayBilled), fleet.events(abi.MandateEnrolled)
    by_wallets = check_consent(enrolled, "mandate", fleet.typed_struct("enrol"), ledger, node)
    for event in enrolled:
        expect(
            f"The fleet in the mandate of {fleet.name_of(event.args['owner'])}",
            event.args["mandate"]["fleetId"],
            fleet_id,
        )
    priced = _check_prices(fleet)

    stays = [event.args["stay"] for event in billed]
    mandates, energy = _mandates_of(fleet, billed), structs.energy_of(stays)
    basis = structs.basis_of(stays, mandates)
    charges = _check_bills(fleet, billed, basis, energy)
    _check_payments(fleet, billed, mandates)
    purses = checked_purses(fleet) if fleet.version > 1 else None

    wallets = "a contract wallet" if by_wallets == 1 else "contract wallets"
    findings = [
        signed_by_owners(len(enrolled) - by_wallets, "mandate")
        + (f", {by_wallets:,} by {wallets}" if by_wallets else ""),
        priced,
        f"{counted(len(billed), 'bill')} recomputed to the last unit",
        *_remarks(fleet, billed),
        *_remarks_on_readings(fleet, stays, energy),
        *(_remarks_on_debts(purses) if purses else ()),
    ]
    tables = {"bills": _bills(fleet, stays, basis, energy, charges), "schedule": _schedule(fleet, stays, energy)}
    verified = f"{fleet.stage}: {'; '.join(findings)}"
    return Audited(fleet.stage, verified, tables, list(_transfers(fleet, billed)), _lock_holders(fleet, purses))


def _transfers(fleet: LedgerFleet, billed: _Billed) -> Iterator[Transfer]:
    """A new debt takes back the part of a payment that was not made."""
    operator, dispatcher = fleet.opening["operator"], fleet.opening["dispatcher"]
    for each in billed:
        yield Transfer(each.transaction, each.args["owner"], operator, each.args["paid"])
        yield Transfer(each.transaction, operator, dispatcher, grid_cost_of(each.args["bill"]))
    for to_driver in fleet.events(abi.OwedToDriverChanged):
        yield Transfer(to_driver.transaction, to_driver.args["owner"], operator, to_driver.args["change"])
    for to_dispatcher in fleet.events(abi.OwedToDispatcherChanged):
        yield Transfer(to_dispatcher.transaction, dispatcher, operator, to_dispatcher.args["change"])


def _check_prices(fleet: LedgerFleet) -> str:
    """Version 1 of the contract counts the slot of the opening as history, and prices history at any time."""
    history_ends = fleet.time_of(fleet.opened) // SLOT_SECONDS + (fleet.version == 1)
    enrolled = [(each.block, each.index) for each in fleet.events(abi.MandateEnrolled)[:1] if fleet.version > 1]

    def check(event: AnyEvent, slot: int, pair: tuple[int, int], fault: str | None) -> None:
        if max(map(abs, pair)) > fleet.price_ceiling:
            fault = "is beyond the fleet's ceiling"
        if fault:
            raise Difference(f"The price of {fleet.local(slot * SLOT_SECONDS)} {fault}, in {event.transaction}.")

    posted: dict[int, tuple[int, int]] = {}
    for event in fleet.events(abi.PricesPosted):
        first_fixed = 0 if enrolled and enrolled[0] < (event.block, event.index) else history_ends
        fixed = range(first_fixed, fleet.time_of(event) // SLOT_SECONDS + 1)
        pairs = zip(event.args["importPrices"], event.args["exportPrices"], strict=True)
        for slot, pair in enumerate(pairs, event.args["firstSlot"]):
            late = _LATE if slot not in posted and slot in fixed else None
            check(event, slot, pair, late if posted.setdefault(slot, pair) == pair else "was changed")
    for count, standing in enumerate(fleet.events(abi.StandingPriceSet)):
        slot, pair = standing.args["firstSlot"], (standing.args["importPrice"], standing.args["exportPrice"])
        check(standing, slot, pair, _LATE if count and slot * SLOT_SECONDS <= fleet.time_of(standing) else None)
    past = sum(slot < history_ends for slot in posted)
    when = f"{past:,} of them from before the fleet opened" if past else "each before it began"
    return f"{counted(len(posted), 'slot')} priced once, {when}"


def _mandates_of(fleet: LedgerFleet, billed: _Billed) -> list[abi.Mandate]:
    """Each stay's mandate, once it is seen to cover the stay."""
    mandates, ends, seen = fleet.mandates(), fleet.ends(), set()
    billed_at = {block: fleet.time_of(event) for block, event in {each.block: each for each in billed}.items()}
    for event in billed:
        stay, now = event.args["stay"], billed_at[event.block]
        key = id_of(stay)
        if stay["number"] in seen:
            fault = "was billed twice"
        elif key not in mandates or stay["owner"] != event.args["owner"]:
            fault = "has no mandate"
        elif not mandates[key]["validFrom"] <= stay["arrival"] < ends[key]:
            fault = "began when its mandate was not valid"
        elif not stay["departure"] <= now <= ends[key] + BILLING_WINDOW:
            fault = "was billed before it ended, or too long after its mandate did"
        else:
            seen.add(stay["number"])
            continue
        raise Difference(f"{_title(fleet, event)} {fault}.")
    return [mandates[id_of(event.args["stay"])] for event in billed]


def _check_bills(fleet: LedgerFleet, billed: _Billed, basis: accounts.BillingBasis, energy: Energy) -> Charges:
    found = structs.charges_of([event.args["bill"] for event in billed])
    if not billed:
        return found
    first_slot = int(energy.slot.min())
    prices, posted = fleet.prices(first_slot, int(energy.slot.max()) + 1)
    local_wh = structs.local_wh_of([event.args["stay"] for event in billed])
    for stay in energy.stay[(energy.wh != 0) & ~posted[energy.slot - first_slot] & (fleet.version == 1)][:1]:
        raise Difference(f"{_title(fleet, billed[stay])} has energy in a slot without a price.")
    for stay in energy.stay[local_wh * (energy.wh - local_wh) < 0][:1]:
        raise Difference(f"{_title(fleet, billed[stay])} has local energy that is no part of its readings.")
    for event, net_wh in zip(billed, energy.by_stay(energy.wh).tolist(), strict=True):
        if event.args["bill"]["energyWh"] != net_wh:
            raise Difference(f"{_title(fleet, event)} is billed for other energy than its readings add up to.")
    right = accounts.bills(basis, energy, prices, local_wh, fleet.version)
    for line, amounts in vars(found).items():
        for stay in np.flatnonzero(amounts != vars(right)[line])[:1]:
            expect(f"{_title(fleet, billed[stay])}: its {line}", money(amounts[stay]), money(vars(right)[line][stay]))
    return right


def _check_payments(fleet: LedgerFleet, billed: _Billed, mandates: Sequence[abi.Mandate]) -> None:
    """A driver pays the total up to the reserve, and less only if that leaves the reserve empty."""
    for event, mandate in zip(billed, mandates, strict=True):
        paid, due = event.args["paid"], min(event.args["bill"]["total"], mandate["reserve"])
        if paid != due and not (0 <= paid < due and event.args["locked"] == 0):
            expect(f"{_title(fleet, event)}: its payment", money(paid), money(due))


def _remarks(fleet: LedgerFleet, billed: _Billed) -> Iterator[str]:
    """What the contract allows, and somebody should still know of."""
    stays = [event.args["stay"] for event in billed]
    loads = list(site_loads(fleet, BilledStays.of(billed)))
    if breaches := sum(int(np.count_nonzero(load.excess_w)) for load in loads):
        worst = max(loads, key=lambda load: int(load.excess_w.max()))
        when = fleet.local(int(worst.slots[worst.excess_w.argmax()]) * SLOT_SECONDS)
        most = f"{worst.excess_w.max() / WH_PER_KWH:,.3f} kW at {fleet.label_of('site', worst.site)}"
        passed = f"chargers passed their site's published limit in {counted(breaches, 'slot')}"
        yield f"{passed}, most by {most} on {when:%Y-%m-%d %H:%M}"
    elif any(min(load.import_limit_w.min(), load.export_limit_w.min()) < NO_LIMIT for load in loads):
        yield "every site kept within its published limit"
    yield from wiring_remarks(fleet, stays)
    if unpaid := [short for each in billed if (short := each.args["bill"]["total"] - each.args["paid"])]:
        yield f"the operator bore {money(sum(unpaid)):,} of {counted(len(unpaid), 'stay')} over the reserve"
    alike = Counter((stay["owner"], stay["site"], stay["arrival"]) for stay in stays)
    if repeats := len(stays) - len(alike):
        yield f"{counted(repeats, 'stay')} had the same driver, site and arrival as another"


def _remarks_on_readings(fleet: LedgerFleet, stays: Sequence[abi.Stay], energy: Energy) -> Iterator[str]:
    if not stays:
        return
    first_slot = int(energy.slot.min())
    _, posted = fleet.prices(first_slot, int(energy.slot.max()) + 1)
    if count := len(np.unique(energy.stay[(energy.wh != 0) & ~posted[energy.slot - first_slot]])):
        yield f"{counted(count, 'stay')} had energy at the standing price"
    most_wh = np.array([stay["chargerW"] for stay in stays]) * (_ABOVE_RATING * SLOT_SECONDS / 3600) + 1
    if count := len(np.unique(energy.stay[energy.wh > most_wh[energy.stay]])):
        yield f"{counted(count, 'stay')} drew more than the charger's posted power, which can raise the plain cost"


def _remarks_on_debts(purses: Purses) -> Iterator[str]:
    if purses.owed_to_drivers:
        yield f"the operator owes {money(purses.owed_to_drivers):,} to {counted(len(+purses.owed_to), 'driver')}"
    if owed := purses.owed_to_dispatcher:
        debtor, creditor = ("operator", "dispatcher") if owed > 0 else ("dispatcher", "operator")
        yield f"the {debtor} owes {money(abs(owed)):,} to the {creditor}"


def _lock_holders(fleet: LedgerFleet, purses: Purses | None) -> set[str]:
    released = fleet.last(abi.CollateralReleased)
    since = (released.block, released.index) if released else (0, 0)
    parties = {each.args["party"] for each in fleet.events(abi.CollateralLocked) if (each.block, each.index) > since}
    if purses and purses.operator_collateral:  # it may be income that is held for drivers
        parties.add(fleet.opening["operator"])
    return parties | {owner for owner, _ in fleet.unreleased()}


def _bills(
    fleet: LedgerFleet, stays: Sequence[abi.Stay], basis: accounts.BillingBasis, energy: Energy, charges: Charges
) -> ChainTable:
    names = fleet.ledger.names()
    columns: Columns = {
        "vehicle_id": [fleet.label_of("stay", stay["number"]) for stay in stays],
        "driver": [names.get(stay["owner"], stay["owner"]) for stay in stays],
        "site": [fleet.label_of("site", stay["site"]) for stay in stays],
        "arrival": [fleet.local(stay["arrival"]).isoformat() for stay in stays],
        "departure": [fleet.local(stay["departure"]).isoformat() for stay in stays],
        "max_charge_w": basis.power_w,
        "energy_wh": energy.by_stay(energy.wh),
        **{line: list(map(money, amounts.tolist())) for line, amounts in vars(charges).items()},
    }
    if fleet.version == 1:  # the runs of release 2 have no such column
        columns = {name: cells for name, cells in columns.items() if name != "local_cost"}
    return ChainTable(("vehicle_id",), columns)


def _schedule(fleet: LedgerFleet, stays: Sequence[abi.Stay], energy: Energy) -> ChainTable:
    drawn = np.flatnonzero(energy.wh)
    whose, slots = [stays[stay] for stay in energy.stay[drawn].tolist()], energy.slot[drawn].tolist()
    starts = {slot: fleet.local(slot * SLOT_SECONDS).isoformat() for slot in set(slots)}
    columns: Columns = {
        "vehicle_id": [fleet.label_of("stay", stay["number"]) for stay in whose],
        "start": [starts[slot] for slot in slots],
        "site": [fleet.label_of("site", stay["site"]) for stay in whose],
        "energy_wh": energy.wh[drawn],
    }
    return ChainTable(("vehicle_id", "start"), columns)


def _title(fleet: LedgerFleet, event: Event[abi.StayBilled]) -> str:
    return f"Stay {event.args['stay']['number']} of {fleet.name_of(event.args['owner'])}"
