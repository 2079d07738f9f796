"""A bid in plain words."""

from plugbid.dayahead.onchain import abi
from plugbid.units import WH_PER_KWH
from plugbid.wording import exact_money


def explain_bid(bid: abi.Bid, lock: int, currency: str) -> dict[str, str]:
    cap = exact_money(bid["maxCost"], currency)
    discharge_kw, floor_kwh = bid["maxDischargeW"] / WH_PER_KWH, bid["floorWh"] / WH_PER_KWH
    return {
        "The most it can cost": (
            f"{cap}, battery wear included. Energy that you take beyond your schedule comes on top, at the tariff. "
            "If you stay away or take less, you pay the deviation price on what is left, within that cap."
            if bid["maxCost"] > 0
            else f"{cap} if you keep to your schedule, battery wear included. "
            "Only energy that you move earns anything. It is never more than the lock."
        ),
        "Locked": (
            f"{exact_money(lock, currency)} until the day is settled. That is your cap, and a full battery at the "
            "highest tariff in case you take more than is scheduled. Nobody can take more."
        ),
        "Discharge": (
            f"Your car may be discharged, at up to {discharge_kw:g} kW and down to {floor_kwh:g} kWh. "
            "To forbid that, give it a discharge power of 0 in a scenario or in --sessions."
            if discharge_kw
            else "Your car will not be discharged."
        ),
    }
