"""Each stay's bill in whole token units, rounded exactly as the contract rounds it. See docs/spot-contract.md."""

from dataclasses import dataclass

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.sites.model import Prices
from plugbid.spot.model import Charges, Energy, Stays, Terms
from plugbid.units import BASIS_POINTS, WH_PER_KWH, Bools, Ints, toward_zero

_HOUR = 3_600


@dataclass(frozen=True, eq=False, kw_only=True)
class BillingBasis:
    """All that bills depend on beside readings and prices, with one entry for each stay."""

    arrival: Ints
    departure: Ints
    power_w: Ints
    """What plain charging would have drawn."""
    may_discharge: Bools
    wear_price: Ints
    share_bps: Ints
    fee: Ints


def charges(stays: Stays, energy: Energy, prices: Prices, terms: Terms) -> Charges:
    """The bills of a case, whose drivers all sign the same terms."""
    return bills(basis_of(stays, terms), energy, prices)


def basis_of(stays: Stays, terms: Terms) -> BillingBasis:
    """A driver gives leave to discharge where the charger can."""
    return BillingBasis(
        arrival=stays.arrival,
        departure=stays.departure,
        power_w=stays.max_charge_w,
        may_discharge=stays.vehicles.max_discharge_w > 0,
        wear_price=np.full(len(stays), terms.wear),
        share_bps=np.full(len(stays), terms.share_bps),
        fee=np.full(len(stays), terms.fee),
    )


def plain_charging(arrival: Ints, departure: Ints, power_w: Ints, energy: Energy) -> Energy:
    """The same net energy, charged from plug-in at full power.

    A stay that took more than its power allows is charged evenly instead, so plain charging always ends by plug-out.
    """
    stay = energy.stay
    wanted, duration = np.maximum(energy.by_stay(energy.wh), 0)[stay], (departure - arrival)[stay]

    def charged_before(slot: Ints) -> Ints:
        elapsed = np.clip(slot * SLOT_SECONDS - arrival[stay], 0, duration)
        return np.asarray(np.clip(power_w[stay] * elapsed // _HOUR, wanted * elapsed // duration, wanted))

    return Energy(energy.first_slot, energy.offsets, charged_before(energy.slot + 1) - charged_before(energy.slot))


def bills(basis: BillingBasis, energy: Energy, prices: Prices) -> Charges:
    """Bill every stay from its readings. The prices must cover every slot that a stay touches."""
    if np.any((energy.slot < prices.first_slot) | (energy.slot >= prices.end_slot)):
        raise ValueError("Every slot of every stay needs a price.")
    places = energy.slot - prices.first_slot
    import_price, export_price = prices.import_price[places], prices.export_price[places]
    imported, exported = energy.wh.clip(min=0), (-energy.wh).clip(min=0)
    net, discharged = energy.by_stay(energy.wh), energy.by_stay(exported)
    plain = plain_charging(basis.arrival, basis.departure, basis.power_w, energy)

    # Energy that a driver is owed is valued at the stay's highest import price, and never below zero.
    refund_price = np.maximum(np.maximum.reduceat(import_price, energy.offsets[:-1]), 0)
    without_leave = (discharged > 0) & ~basis.may_discharge

    energy_cost = _worth(energy.by_stay(imported * import_price - exported * export_price))
    plain_cost = _worth(energy.by_stay(plain.wh * import_price) + np.minimum(net, 0) * refund_price)
    wear = _worth(discharged * (basis.wear_price + without_leave * refund_price))
    saving = np.maximum(plain_cost - energy_cost - wear, 0)
    profit_share = saving * np.where(without_leave, BASIS_POINTS, basis.share_bps) // BASIS_POINTS
    fee = _worth(np.maximum(net, 0) * basis.fee)
    return Charges(plain_cost, energy_cost, wear, profit_share, total=plain_cost - wear - profit_share + fee)


def _worth(price_times_wh: Ints) -> Ints:
    return toward_zero(price_times_wh, WH_PER_KWH)
