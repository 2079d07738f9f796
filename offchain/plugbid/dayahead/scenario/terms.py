"""A day's terms: from the scenario's periods, or following the wholesale prices."""

from dataclasses import replace

import numpy as np

from plugbid.day import Day
from plugbid.dayahead.case import Case
from plugbid.dayahead.model import MAX_PRICE, SLOTS_PER_HOUR, Terms, reachable_slots
from plugbid.dayahead.scenario.keys import DayAheadScenario, MarketSection
from plugbid.dayahead.solver.objective import volumes
from plugbid.dayahead.solver.schedule import schedule
from plugbid.dayahead.solver.stays import stays_of
from plugbid.errors import InputError
from plugbid.units import BASIS_POINTS, MICRO, Floats, Ints, to_micro

_WEAR, _DEVIATION_PRICE, _FEE_KWH = 0.2, 0.25, 1.0
"""Times the mean wholesale price, so that the defaults suit any currency. The first two are near the paper's ratios."""
_SAMPLE, _SAMPLE_GAP = 400, 0.01


def terms_of(
    scenario: DayAheadScenario, day: Day, *, typical_day: bool = True, wholesale: Floats | None = None
) -> Terms:
    """`wholesale` has a price for every slot that a stay can reach. A scenario without periods follows it."""
    market, slots = scenario.market, reachable_slots(day)
    clock_minutes = day.clock_minutes(slots)
    if scenario.periods:
        own = scenario.periods_at(clock_minutes)
        by_slot = to_micro([(each.tariff, *each.charge, *each.discharge) for each in own]).T
    else:
        assert wholesale is not None
        by_slot = _around(to_micro(wholesale + market.network_charge))
    hours = clock_minutes // 60 if typical_day else np.arange(slots) // SLOTS_PER_HOUR
    periods, first_slots = _periods(hours, by_slot if wholesale is None else np.vstack([by_slot, to_micro(wholesale)]))
    charge_low, charge_high, discharge_low, discharge_high = by_slot[1:, first_slots]
    return Terms(
        start=day.start,
        periods=periods,
        tariff=by_slot[0],
        charge_low=charge_low,
        charge_high=charge_high,
        discharge_low=discharge_low,
        discharge_high=discharge_high,
        fee=round(market.fee * MICRO),
        compensation=round(market.compensation * MICRO),
        wear=round(market.wear * MICRO),
        running_cost=round(market.running_cost * MICRO),
        deviation_price=round(market.deviation_price * MICRO),
        profit_share_bps=round(market.profit_share * BASIS_POINTS),
        tolerance_bps=round(market.tolerance * BASIS_POINTS),
    )


def rates_to_suit(wholesale: Floats, written: MarketSection, *, two_way: bool) -> dict[str, float]:
    """The rates that the user has not `written`, for terms that follow these prices.

    Without discharge a battery wears the same with the market as without it, so no wear is counted. The compensation
    pays for the wear of a cycle and for charging back at the lowest tariff.
    """
    level = float(np.abs(wholesale).mean())
    wear = written.wear if "wear" in written.model_fields_set else _WEAR * level * two_way
    rates = {
        "fee": _FEE_KWH * level,
        "compensation": max(float(wholesale.min()) + written.network_charge + 2 * wear, 0) * two_way,
        "wear": wear,
        "running_cost": 0,
        "deviation_price": _DEVIATION_PRICE * level,
    }
    most = MAX_PRICE / MICRO
    return {key: min(float(f"{rate:.3g}"), most) for key, rate in rates.items() if key not in written.model_fields_set}


def with_rewarding_compensation(case: Case) -> Case:
    """The case with its compensation raised from what a cycle costs, half way to what the fleet's discharge fetches.

    A sample is scheduled to find that. The day's highest price will not do, since no vehicle may be there to earn it.
    """
    assert case.true_prices
    market, terms = case.scenario.market, case.terms
    stays = stays_of(case.fleet, terms.start)
    ranked = np.lexsort(stays)
    sample = stays.take(ranked[:: -(-len(ranked) // _SAMPLE)])
    objective = replace(case.objective.shrunk(len(sample.arrival) / len(ranked)), per_profit=1.0)
    profiles = schedule(sample, objective, case.true_prices, _SAMPLE_GAP).profiles
    discharged_wh = volumes(sample.first_slot, profiles, np.arange(len(terms.tariff)))[1][0]
    if not discharged_wh.any():
        return case
    fetches = np.average(terms.tariff, weights=discharged_wh) / MICRO
    rate = min(max(float(f"{(market.compensation + fetches) / 2:.3g}"), market.compensation), MAX_PRICE / MICRO)
    scenario = case.scenario.model_copy(update={"market": market.model_copy(update={"compensation": rate})})
    return replace(case, scenario=scenario, terms=replace(terms, compensation=round(rate * MICRO)))


def _around(tariff: Ints) -> Ints:
    """The tariff, and both bands: from half way down to the lowest tariff, to half way up to the highest."""
    if (size := int(np.abs(tariff).max())) > MAX_PRICE:
        cause = f"The tariff reaches {size / MICRO:,.0f} per kWh, and a price holds up to {MAX_PRICE // MICRO:,}."
        raise InputError(cause, "Check the unit of the prices, or convert them with `currency` and --cost-factor.")
    band = (tariff + tariff.min()) // 2, (tariff + tariff.max()) // 2
    return np.array([tariff, *band, *band])


def _periods(hours: Ints, prices: Ints) -> tuple[Ints, Ints]:
    """Each slot's period, and each period's first slot. A period is an hour, cut wherever one of `prices` changes."""
    firsts: dict[tuple[int, ...], int] = {}
    first_slot = [firsts.setdefault(tuple(key), slot) for slot, key in enumerate(np.vstack([hours, prices]).T.tolist())]
    _, first_slots, periods = np.unique(hours * len(hours) + first_slot, return_index=True, return_inverse=True)
    return periods, first_slots
