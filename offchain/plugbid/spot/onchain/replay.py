"""`plugbid replay spot`: a range of stays billed by the contract, with every party in one process."""

import json
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from plugbid.chain.profiles import MAX_WH
from plugbid.chain.replay import Played, ReplayChain
from plugbid.day import SLOT_SECONDS
from plugbid.errors import ChainError, InputError
from plugbid.progress import Progress
from plugbid.reports.content import Outcome
from plugbid.spot.accounts import charges
from plugbid.spot.case import Case
from plugbid.spot.local import local_energy
from plugbid.spot.metering import metered
from plugbid.spot.model import Charges, Energy
from plugbid.spot.onchain import abi, structs
from plugbid.spot.onchain.books import SHORT, VAT
from plugbid.spot.onchain.fleet import Fleet
from plugbid.spot.onchain.structs import STILL_OPEN, Reason
from plugbid.spot.onchain.wiring import wiring_labels
from plugbid.spot.options import NAME, SpotOptions
from plugbid.spot.report.causes import causes_of_shortfalls
from plugbid.spot.report.outcome import present
from plugbid.spot.report.results import Results
from plugbid.spot.scenario.load import load_case
from plugbid.spot.solver.solve import solve
from plugbid.units import MICRO, Ints
from plugbid.wording import listed

_VALID_SECONDS = 365 * 24 * 3600
"""From the opening of the fleet. An interrupted replay can be finished within this time."""
_HINDSIGHT = (
    "The stays were billed after the fact, with play money. So the prices went on the chain afterwards, and each "
    "driver locked enough money for their dearest stay. A live market posts prices and locks money in advance."
)
_NO_LOCAL_ENERGY = "This deployment has version 1 of the contract, which bills local energy as if it crossed the meter."


@dataclass(frozen=True)
class _Signer:
    """A driver, with the stays that one of their mandates covers. Stays with leave to discharge have their own."""

    driver: str
    nonce: int
    stays: list[int]


def replay(options: SpotOptions, chain: ReplayChain, progress: Progress) -> Outcome:
    """Plan and meter the stays, and have the contract bill them. The outcome's bills are the contract's."""
    case = load_case(options, progress)
    planned = solve(case, options, progress)
    energy, notes = metered(case, planned.energy, options, progress, will_pay=True)
    bills = settle(case, energy, chain, progress)
    simulated = [] if options.meters else ["No --meters file was given, so each car is billed as planned."]
    if case.building_w and chain.deployment.artifact(NAME).version == 1:
        notes.append(_NO_LOCAL_ENERGY)
    with progress.stage("present", "Drawing up the results"):
        _note_for_statements(chain, Results(case, planned, energy, bills))
        return present(case, planned, energy, bills, [*notes, *simulated, _HINDSIGHT])


def settle(case: Case, energy: Energy, chain: ReplayChain, progress: Progress) -> Charges:
    """Open a fleet, post prices, enrol, bill and free every lock. Each step does only what is left of it."""
    _check_range(case, energy)
    with progress.stage("deploy", "Deploying the contracts and opening the fleet"):
        fleet = _open(case, energy, chain)
        local_wh = local_energy(case, energy) if fleet.version > 1 else np.zeros_like(energy.wh)
        ours, signers = charges(case.stays, energy, case.prices, case.terms, local_wh, fleet.version), _signers(case)
        mandates = _mandates(case, signers, ours, fleet, chain)
    if fleet.state()["closedAt"] == STILL_OPEN:
        _fund(fleet, chain, signers, mandates, ours)
        with progress.stage("prices", "Posting prices and site limits"):
            fleet.post_prices(chain.dispatcher, case.prices, progress.update)
            limits = {number: (site.limit_w, site.export_limit_w) for number, site in enumerate(case.sites)}
            fleet.publish_limits(chain.operator, limits)
        with progress.stage("enrol", "Signing and enrolling mandates"):
            signed = [fleet.sign(each, chain.key_of(by.driver)) for by, each in zip(signers, mandates, strict=True)]
            skipped = fleet.enrol(chain.operator, signed, progress.update)
            _require_none({f"the mandate of {owner}": reason for (owner, _), reason in skipped.items()})
        with progress.stage("settle", "Billing the stays"):
            unbilled = fleet.bill(chain.meter, _stays(case, energy, local_wh, signers, mandates), progress.update)
            _require_none({f"the stay {case.ids[number]}": reason for number, reason in unbilled.items()})
        fleet.close(chain.operator)
    with progress.stage("release", "Freeing the locked money"):
        fleet.release_all(chain.meter, progress.update)
        return _agreed_bills(fleet, ours)


def _note_for_statements(chain: ReplayChain, results: Results) -> None:
    short = np.flatnonzero(results.shortfall_wh).tolist()
    rows = zip(short, results.shortfall_wh[short].tolist(), causes_of_shortfalls(results, short), strict=True)
    assert chain.played is not None
    notes = {VAT: [str(results.case.tariff.vat)], SHORT: list(map(json.dumps, rows))}
    chain.played = replace(chain.played, labels={**chain.played.labels, **notes})


def _signers(case: Case) -> list[_Signer]:
    groups = defaultdict(list)
    for position, key in enumerate(zip(case.drivers, (case.stays.vehicles.max_discharge_w > 0).tolist(), strict=True)):
        groups[key].append(position)
    signers, signed = [], Counter[str]()
    for (driver, _), stays in groups.items():
        signers.append(_Signer(driver, signed[driver], stays))
        signed[driver] += 1
    return signers


def _check_range(case: Case, energy: Energy) -> None:
    if len(beyond := np.unique(energy.stay[np.abs(energy.wh) > MAX_WH])):
        cause = f"A slot of {listed([case.ids[stay] for stay in beyond])} has more than {MAX_WH:,} Wh."
        raise InputError(cause, "Check the unit of the energy.")


def _open(case: Case, energy: Energy, chain: ReplayChain) -> Fleet:
    """A new fleet, or the one that an interrupted replay of the same stays, readings and prices left."""
    if (last_slot_ends := int(case.stays.end_slot.max()) * SLOT_SECONDS) > chain.node.now():
        if not chain.node.is_embedded:
            cause = (
                f"A stay is replayed after plug-out, and the last one's slot ends at {case.day.iso(last_slot_ends)}."
            )
            raise InputError(cause, "Leave out --rpc: the embedded chain can move its clock without harming others.")
        chain.node.advance_to(last_slot_ends)
    deployment, stays, prices = chain.deployment, case.stays, case.prices
    deployment.artifact(NAME)  # so that a deployment without this market leaves no bookmark

    def can_go_on(key: bytes) -> bool:
        fleet = Fleet.find(chain.node, deployment, key)
        return fleet is not None and chain.node.now() < fleet.state()["openedAt"] + _VALID_SECONDS

    described = (case.day, case.currency, case.terms, case.sites, case.ids, case.drivers, prices.first_slot)
    arrays = [stays.site, stays.arrival, stays.departure, stays.max_charge_w, stays.vehicles.max_discharge_w, energy.wh]
    arrays += [prices.import_price, prices.export_price]
    if deployment.artifact(NAME).version > 1:
        arrays += case.building_w.values()
    key = chain.key_for(repr(described).encode() + b"".join(array.tobytes() for array in arrays), can_go_on)
    standing = structs.standing_of(prices.import_price, prices.export_price)
    ceiling = structs.ceiling_for(prices, case.tariff.price_ceiling)
    fleet = Fleet.open(chain.dispatcher, deployment, key, case.day.timezone, case.currency, standing, ceiling)
    names = {"site": [site.name for site in case.sites], "stay": case.ids}
    chain.played = Played(NAME, fleet.id, names | wiring_labels(case))
    return fleet


def _mandates(case: Case, signers: list[_Signer], ours: Charges, fleet: Fleet, chain: ReplayChain) -> list[abi.Mandate]:
    """Each has the power of its fastest stay, and a reserve of whole currency units above its dearest."""
    valid_until = fleet.state()["openedAt"] + _VALID_SECONDS
    return [
        fleet.mandate(
            chain.address_of(signer.driver),
            signer.nonce,
            case.terms,
            power_w=max(int(case.stays.max_charge_w[signer.stays].max()), 1),
            may_discharge=bool(case.stays.vehicles.max_discharge_w[signer.stays[0]]),
            reserve=(max(int(ours.total[signer.stays].max()), 0) // MICRO + 1) * MICRO,
            valid_from=int(case.stays.arrival[signer.stays].min()),
            valid_until=valid_until,
        )
        for signer in signers
    ]


def _fund(fleet: Fleet, chain: ReplayChain, signers: list[_Signer], mandates: list[abi.Mandate], ours: Charges) -> None:
    """Deposit all that each driver will pay, and lock all that the operator and the dispatcher will lose."""
    deposits = Counter[str]()
    for signer, mandate in zip(signers, mandates, strict=True):
        deposits[mandate["owner"]] += mandate["reserve"] + _outgoings(ours.total[signer.stays])
    grid_cost = ours.energy_cost - ours.local_cost
    losses = {chain.operator: _outgoings(grid_cost - ours.total), chain.dispatcher: _outgoings(-grid_cost)}
    chain.fund(fleet, {**deposits, **{party.address: loss for party, loss in losses.items()}})
    locked = {event.args["party"] for event in fleet.events(abi.CollateralLocked)}
    for party, loss in losses.items():
        if party.address not in locked:
            fleet.keep_collateral(party, loss)


def _outgoings(payments: Ints) -> int:
    return int(np.maximum(payments, 0).sum())


def _stays(
    case: Case, energy: Energy, local_wh: Ints, signers: list[_Signer], mandates: list[abi.Mandate]
) -> list[abi.Stay]:
    """A stay's number is its position in the case."""
    mandate_of = {stay: mandate for signer, mandate in zip(signers, mandates, strict=True) for stay in signer.stays}
    columns = (case.stays.site, case.stays.arrival, case.stays.departure, case.stays.max_charge_w)
    local = replace(energy, wh=local_wh)
    rows = zip(*(column.tolist() for column in columns), structs.all_readings_of(energy), strict=True)
    return [
        abi.Stay(
            number=number,
            owner=mandate_of[number]["owner"],
            nonce=mandate_of[number]["nonce"],
            site=site,
            arrival=arrival,
            departure=departure,
            chargerW=charger_w,
            readings=readings,
            local=structs.local_of(local.of(number)),
        )
        for number, (site, arrival, departure, charger_w, readings) in enumerate(rows)
    ]


def _require_none(skipped: Mapping[str, Reason]) -> None:
    for what, reason in skipped.items():
        others = f" and {len(skipped) - 1:,} more" if len(skipped) > 1 else ""
        raise ChainError(f"The contract skipped {what}{others}: {reason.in_words}.", "Replay into a new folder.")


def _agreed_bills(fleet: Fleet, ours: Charges) -> Charges:
    """The contract's bills, once they are seen to equal our own and to have been paid in full."""
    billed = [event.args for _, event in sorted(fleet.billed().items())]
    theirs = structs.charges_of([each["bill"] for each in billed])
    same = all(np.array_equal(lines, vars(ours)[name]) for name, lines in vars(theirs).items())
    if not same or any(each["paid"] != each["bill"]["total"] for each in billed):
        raise ChainError(f"The contract's bills in fleet {fleet.id} differ from ours.", "Run `plugbid audit` on it.")
    return theirs
