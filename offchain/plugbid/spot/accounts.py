"""Each stay's bill in whole token units, rounded exactly as the contract rounds it.

See docs/reference/spot-contract.md.
"""

from dataclasses import dataclass

import numpy as np

from plugbid.day import SLOT_SECONDS
from plugbid.sites.model import Prices
from plugbid.spot.model import Charges, Energy, Stays, Terms
from plugbid.units import BASIS_POINTS, WH_PER_KWH, Bools, Ints, toward_zero

VERSION = 2
"""Of today's contract."""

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


def charges(
    stays: Stays, energy: Energy, prices: Prices, terms: Terms, local_wh: Ints | None = None, version: int = VERSION
) -> Charges:
    """The bills of a case, whose drivers all sign the same terms."""
    return bills(basis_of(stays, terms), energy, prices, local_wh, version)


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


def losses_price(stays: Stays, prices: Prices) -> int:
    """What a wear price must include for no driver to pay for the losses of being discharged.

    At an efficiency of 0.9 each way, putting back a kWh takes 1.235. At up to 0.40 a kWh, the 0.235 cost 0.094.
    """
    lossy = np.flatnonzero((stays.vehicles.max_discharge_w > 0) & (stays.vehicles.efficiency < 1))
    first, end = stays.first_slot - prices.first_slot, stays.end_slot - prices.first_slot
    highest = np.array([prices.import_price[first[stay] : end[stay]].max() for stay in lossy.tolist()])
    return int(np.ceil((highest * (stays.vehicles.efficiency[lossy] ** -2 - 1)).max(initial=0)))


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


def bills(
    basis: BillingBasis, energy: Energy, prices: Prices, local_wh: Ints | None = None, version: int = VERSION
) -> Charges:
    """Bill every stay from its readings, of which `local_wh` is the local part, by a version of the contract.

    The prices must cover every slot that a stay touches.
    """
    if np.any((energy.slot < prices.first_slot) | (energy.slot >= prices.end_slot)):
        raise ValueError("Every slot of every stay needs a price.")
    places = energy.slot - prices.first_slot
    import_price, export_price = prices.import_price[places], prices.export_price[places]
    net, discharged = energy.by_stay(energy.wh), energy.by_stay((-energy.wh).clip(min=0))
    plain = plain_charging(basis.arrival, basis.departure, basis.power_w, energy)

    def highest(price: Ints) -> Ints:
        """Of each stay's slots, and at least zero."""
        return np.asarray(np.maximum.reduceat(price, energy.offsets[:-1]).clip(min=0))

    local_wh = np.zeros_like(energy.wh) if local_wh is None else local_wh
    grid_price, local_price = np.where(energy.wh < 0, (export_price, import_price), (import_price, export_price))
    local_cost = _worth(energy.by_stay(local_wh * local_price))
    energy_cost = _worth(energy.by_stay((energy.wh - local_wh) * grid_price)) + local_cost
    plain_cost = _worth(energy.by_stay(plain.wh * import_price) + net.clip(max=0) * highest(import_price))

    # A kWh discharged without leave earns the driver the most that it could have earned the operator.
    without_leave, share_bps = (discharged > 0) & ~basis.may_discharge, basis.share_bps
    if version == 1:
        penalty, share_bps = highest(import_price), np.where(without_leave, BASIS_POINTS, share_bps)
    else:
        penalty = highest(np.maximum(import_price, export_price)) + highest(-np.minimum(import_price, export_price))
    wear = _worth(discharged * (basis.wear_price + np.where(without_leave, penalty, 0)))
    profit_share = np.maximum(plain_cost - energy_cost - wear, 0) * share_bps // BASIS_POINTS
    fee = _worth(np.maximum(net, 0) * basis.fee)
    return Charges(
        plain_cost, energy_cost, local_cost, wear, profit_share, total=plain_cost - wear - profit_share + fee
    )


def _worth(price_times_wh: Ints) -> Ints:
    return toward_zero(price_times_wh, WH_PER_KWH)
