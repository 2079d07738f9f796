"""A mandate in plain words, for the driver who is about to sign it."""

import datetime as dt

from plugbid.spot.onchain import abi
from plugbid.spot.onchain.structs import BILLING_WINDOW
from plugbid.units import WH_PER_KWH
from plugbid.wording import exact_money


def explain_mandate(mandate: abi.Mandate, currency: str, zone: dt.tzinfo, price_ceiling: int) -> dict[str, str]:
    reserve, fee, wear = (
        exact_money(amount, currency) for amount in (mandate["reserve"], mandate["fee"], mandate["wearPrice"])
    )
    expiry = dt.datetime.fromtimestamp(mandate["validUntil"], zone)
    return {
        "Your share": f"You keep {mandate['shareBps'] / 100:g}% of what is saved by charging when power is cheap.",
        "Fee": f"{fee} for each kWh." if mandate["fee"] else "There is none.",
        "The most it can cost": (
            f"What the same energy would cost if charged on arrival, at up to {mandate['powerW'] / WH_PER_KWH:g} kW"
            f"{', plus the fee' if mandate['fee'] else ''}. No stay can take more than {reserve}. "
            "Leaving early costs nothing extra."
        ),
        "Prices": f"They follow the market, and are never above {exact_money(price_ceiling, currency)} for a kWh.",
        "Locked": (
            f"{reserve} of your deposit, so that each stay can be paid. It is refilled from the rest after each bill."
        ),
        "Discharge": (
            f"Your car may be discharged. Each kWh earns you {wear} for wear."
            if mandate["mayDischarge"]
            else "The operator is not allowed to discharge your car."
        ),
        "Expiry": (
            f"{expiry.day} {expiry:%B %Y}, or whenever you revoke it. The lock is freed once your last stay is billed, "
            f"and after {BILLING_WINDOW // (24 * 3600)} days at the latest."
        ),
    }
