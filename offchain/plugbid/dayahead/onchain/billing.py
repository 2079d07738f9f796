"""How a version of the contract bills. The steps, the audit and the pages are the same for all."""

from collections.abc import Callable
from dataclasses import dataclass

from plugbid.chain.days import DayHistory
from plugbid.dayahead import accounts
from plugbid.dayahead.model import Agreement, Fleet, Metered, Terms
from plugbid.dayahead.onchain import structs
from plugbid.reports.cells import text_of
from plugbid.units import BASIS_POINTS, MICRO, WH_PER_KWH, Ints


@dataclass(frozen=True, eq=False)
class Deviation:
    """One vehicle that left its schedule, with a value for each slot of its stay."""

    charge: int
    """What the contract charged for it, in token units."""
    vehicle: Fleet
    planned_wh: Ints
    energy_wh: Ints
    price: Ints
    tariff: Ints


@dataclass(frozen=True, kw_only=True)
class Billing:
    terms_of: Callable[[DayHistory], Terms]
    settle: Callable[[Fleet, Terms, Agreement, Metered], accounts.Bills]
    pools: Callable[[Fleet, Terms, Agreement, Metered], Ints]
    """The drivers' part of each subgroup's profit, as the contract announces it."""
    has_tariff: bool
    """Whether the contract holds the price without the market, against which a saving is measured."""
    deviation: str
    """What the deviation price is charged on."""
    charged_for: Callable[[Terms, Deviation], str]
    """Ends a statement's sentence "The deviation charge of 1.80 EUR is for ..."."""
    missing_reading: str
    """What happens to a slot without a reading, as a sentence."""


def _charged_for(terms: Terms, stay: Deviation) -> str:
    tolerance, charged_wh = terms.tolerance_bps / BASIS_POINTS, stay.energy_wh.clip(0).sum()
    asked_wh = accounts.asked_wh(stay.vehicle, stay.planned_wh.sum(keepdims=True))[0]
    short_kwh = (asked_wh - charged_wh * (1 + tolerance)) / WH_PER_KWH
    is_short = short_kwh > 0 and min(terms.deviation_price, stay.price.min(), stay.tariff.min()) > 0
    short = f"{short_kwh:,.2f} kWh that you asked for and did not take"
    if tolerance and charged_wh:
        short += f" (after the meter's tolerance of {100 * tolerance:g}%)"

    moved_wh = (stay.energy_wh - stay.planned_wh.clip(0)).clip(0)
    dearest = stay.price.max(initial=0, where=stay.planned_wh > 0)
    if moved_wh.sum() > tolerance * abs(stay.planned_wh).sum() and moved_wh @ (dearest - stay.price) > 0:
        moved = (
            f"{moved_wh.sum() / WH_PER_KWH:,.2f} kWh charged outside your schedule, which beyond the tolerance cost its"
        )
        return f"{short}, and for " * int(is_short) + f"{moved} dearest price, {text_of(dearest / MICRO)} per kWh"
    return f"{short}, at {text_of(stay.charge / MICRO / short_kwh)} per kWh" if is_short else "leaving the schedule"


BILLING = Billing(
    terms_of=structs.terms_of,
    settle=accounts.settle,
    pools=accounts.earned_pools,
    has_tariff=True,
    deviation="Energy asked for and not taken",
    charged_for=_charged_for,
    missing_reading="A slot with no reading counts as scheduled, but a discharge in it earns nothing.",
)
