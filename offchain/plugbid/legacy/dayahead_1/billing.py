"""Version 1's terms and its billing rule, in which a deviation never lowers a bill."""

import numpy as np

from plugbid.chain.days import DayHistory
from plugbid.dayahead.accounts import Bills, by_subgroup, lines_of, shares, worth
from plugbid.dayahead.model import Agreement, Fleet, Metered, Terms
from plugbid.dayahead.onchain import structs
from plugbid.dayahead.onchain.billing import Billing, Deviation
from plugbid.legacy.dayahead_2.billing import metered_pools
from plugbid.units import WH_PER_KWH, Ints


def terms_of(day: DayHistory) -> Terms:
    """Version 1 holds no tariff. The top of the charging bands stands in for it, as that is what a bid locks by."""
    terms = day.terms
    bands = [band | {"tariff": band["chargeHigh"]} for band in terms["bands"]]
    rates = terms["rates"] | {"toleranceBps": 0}
    return structs.terms_from({"rates": rates, "bands": bands, "periods": terms["clockHours"]}, day.day.start)


def settle(fleet: Fleet, terms: Terms, agreement: Agreement, metered: Metered) -> Bills:
    """A missing reading counts as scheduled. Energy beyond the bid costs the top price, on top of the cap."""
    schedule, energy_wh = agreement.schedule.astype(np.int64), metered.energy_wh.astype(np.int64)
    planned = lines_of(fleet, terms, agreement)
    actual = lines_of(fleet, terms, agreement, Metered(metered.energy_wh, np.zeros_like(metered.missing)))
    wear = worth(terms.wear * np.minimum(actual.moved_wh, planned.moved_wh))
    planned_cost = planned.energy_cost + worth(terms.wear * planned.moved_wh) - planned.compensation
    actual_cost = actual.energy_cost + wear - actual.compensation

    excess = worth(max(terms.charge_high.max(), 0) * (actual.net_wh - planned.net_wh).clip(0, fleet.capacity_wh))
    penalised = actual_cost + worth(terms.deviation_price * np.abs(energy_wh - schedule).sum(axis=1)) - excess
    ceiling = np.maximum(fleet.max_cost - terms.fee, 0)
    cost = np.clip(penalised, planned_cost, np.maximum(planned_cost, ceiling)) + excess

    share = np.minimum(shares(terms, agreement.subgroup, actual), shares(terms, agreement.subgroup, planned))
    energy_cost = actual.energy_cost + cost - actual_cost
    return Bills(
        energy_cost=energy_cost,
        battery_wear=wear,
        agent_fee=np.full(len(fleet), terms.fee, dtype=np.int64),
        compensation=actual.compensation,
        profit_share=share,
        cap_refund=np.maximum(0, cost + terms.fee - share - (fleet.max_cost + excess)),
        deviation_charge=cost - actual_cost,
        subgroup_profit=by_subgroup(agreement.subgroup, actual.profit),
        grid_income=int((energy_cost - actual.revenue).sum()),
    )


def _pools(fleet: Fleet, terms: Terms, agreement: Agreement, metered: Metered) -> Ints:
    return metered_pools(fleet, terms, agreement, Metered(metered.energy_wh, np.zeros_like(metered.missing)))


def _charged_for(terms: Terms, stay: Deviation) -> str:
    off_kwh = np.abs(stay.energy_wh - stay.planned_wh).sum() / WH_PER_KWH
    return f"{off_kwh:,.2f} kWh off schedule. On this day's contract, a deviation never lowers a bill"


BILLING = Billing(
    terms_of=terms_of,
    settle=settle,
    pools=_pools,
    has_tariff=False,
    deviation="Energy off schedule",
    charged_for=_charged_for,
    missing_reading="A slot with no reading settles as scheduled.",
)
