"""The day-ahead contract's arithmetic on z3's unbounded integers, with the names of Readings.sol and Bills.sol.

The same functions take symbols, for the proofs, and numbers, for the comparison with the contract.
"""

from typing import NamedTuple

from z3 import ArithRef, BoolRef, If

BASIS_POINTS = 10_000


class Terms(NamedTuple):
    """A day's rates, and what one vehicle's bid and the prices add to them."""

    fee: ArithRef
    compensation: ArithRef
    wear: ArithRef
    running_cost: ArithRef
    deviation_price: ArithRef
    tolerance_bps: ArithRef
    below_zero: ArithRef
    top_tariff: ArithRef
    lowest: ArithRef  # of the charging prices and tariffs in the stay
    dearest: ArithRef  # of the prices at which the schedule charges, and not negative
    max_cost: ArithRef
    capacity_wh: ArithRef
    wanted_wh: ArithRef


class Slot(NamedTuple):
    charge_price: ArithRef
    discharge_price: ArithRef
    agreed_wh: ArithRef
    read_wh: ArithRef
    missing: BoolRef


class Usage(NamedTuple):
    charged_wh: ArithRef
    charge_value: ArithRef
    discharged_wh: ArithRef
    discharge_value: ArithRef
    exported_wh: ArithRef
    unscheduled_wh: ArithRef
    unscheduled_value: ArithRef


class Subgroup(NamedTuple):
    """The sums over a subgroup's schedules."""

    vehicles: ArithRef
    profit: ArithRef
    discharged_wh: ArithRef
    profit_share_bps: ArithRef


def least(a, b):
    return If(a < b, a, b)


def most(a, b):
    return If(a > b, a, b)


def positive(amount):
    return most(amount, 0)


def worth(price_times_wh):
    """Rounded toward zero. Every other division here has no negative operand, so z3's rounds as Solidity's does."""
    return If(price_times_wh < 0, -(-price_times_wh / 1000), price_times_wh / 1000)


def with_reading(usage, slot):
    wh = If(slot.missing, slot.agreed_wh, slot.read_wh)
    charged, unscheduled = positive(wh), positive(wh - positive(slot.agreed_wh))
    exported = least(positive(-wh), positive(-slot.agreed_wh))
    discharged = If(slot.missing, 0, exported)
    return Usage(
        usage.charged_wh + charged,
        usage.charge_value + charged * slot.charge_price,
        usage.discharged_wh + discharged,
        usage.discharge_value + discharged * slot.discharge_price,
        usage.exported_wh + exported,
        usage.unscheduled_wh + unscheduled,
        usage.unscheduled_value + unscheduled * slot.charge_price,
    )


def with_schedule(usage, slot):
    return with_reading(usage, slot._replace(read_wh=slot.agreed_wh, missing=False))


def with_earlier_slot(on_arrival, tariff, most_wh):
    """`on_arrival(wh)` is tariff × Wh for charging from some slot on. This gives it from the slot before."""

    def value(wh):
        in_slot = least(wh, most_wh)
        return tariff * in_slot + on_arrival(wh - in_slot)

    return value


def stored(charged_wh, discharged_wh, efficiency_bps):
    """What a schedule adds to the battery, in the units of Schedules.sol."""
    return charged_wh * efficiency_bps * efficiency_bps - discharged_wh * BASIS_POINTS**2


def profit(terms, usage):
    costs = worth(terms.running_cost * usage.charged_wh) + worth(terms.compensation * usage.discharged_wh)
    return terms.fee + worth(usage.discharge_value) - costs


def pool(group):
    return positive(group.profit) * group.profit_share_bps / BASIS_POINTS


def share(group, delivered_wh):
    return If(group.discharged_wh == 0, pool(group) / group.vehicles, pool(group) * delivered_wh / group.discharged_wh)


class Bill:
    """One vehicle's bill and locks. Each step is kept, so that a proof can name it."""

    def __init__(self, terms, planned, actual, on_arrival, share):
        self.terms, self.planned, self.actual, self.on_arrival, self.share = terms, planned, actual, on_arrival, share
        self._measure()
        self._cap()
        self._charge()
        self._lock()

    def _measure(self):
        terms, planned, actual = self.terms, self.planned, self.actual
        self.planned_wh = planned.charged_wh - planned.exported_wh
        self.moved_wh = planned.charged_wh + planned.exported_wh
        self.asked_wh = least(self.planned_wh, terms.wanted_wh)
        self.tolerated_wh = self.moved_wh * terms.tolerance_bps / BASIS_POINTS
        allowed_wh = self.planned_wh + self.tolerated_wh
        self.taken_wh = least(positive(actual.charged_wh - actual.exported_wh), allowed_wh + terms.capacity_wh)
        self.extra_wh = positive(self.taken_wh - allowed_wh)
        self.worn_wh = self.planned_wh + 2 * actual.discharged_wh
        self.wear_wh = least(actual.charged_wh + actual.exported_wh, self.worn_wh + self.extra_wh)
        self.uncharged = self._short(self.asked_wh, actual.charged_wh)
        self.untaken = self._short(self.asked_wh, self.taken_wh)

    def _cap(self):
        terms, planned = self.terms, self.planned
        more = self.on_arrival(self.planned_wh + self.extra_wh) - self.on_arrival(self.planned_wh)
        signed_cap = terms.max_cost - worth(terms.wear * self.worn_wh) + worth(positive(more))

        self.reward = positive(worth(terms.wear * self.planned_wh) - terms.max_cost)
        self.promised = (self.asked_wh + planned.discharged_wh) * BASIS_POINTS
        self.undone = self.uncharged + self._short(planned.discharged_wh, self.actual.discharged_wh)
        unearned = If(self.promised == 0, self.reward, self.reward * self.undone / self.promised)

        self.highest_rate = positive(terms.lowest) * BASIS_POINTS / (BASIS_POINTS + terms.tolerance_bps)
        self.rate = least(terms.deviation_price, self.highest_rate)
        self.tariff_cap = worth(self.on_arrival(self.taken_wh)) + terms.fee + self._for_not_taking(self.untaken)
        self.most_payable = least(signed_cap + unearned, self.tariff_cap)

    def _charge(self):
        terms, actual, wh = self.terms, self.actual, self.actual.unscheduled_wh
        self.saved = positive(terms.dearest * wh - actual.unscheduled_value)
        self.for_moving = beyond_tolerance(self.saved, wh, self.tolerated_wh)
        self.uncapped = worth(actual.charge_value) + self._for_not_taking(self.uncharged) + worth(self.for_moving)

        self.compensation = worth(terms.compensation * actual.discharged_wh)
        ceiling = most(positive(worth(self.planned.charge_value)), self.most_payable - terms.fee + self.compensation)
        self.energy_cost = least(self.uncapped, ceiling)
        self.due = self.energy_cost + terms.fee - self.compensation
        self.paid = least(self.due - self.share, self.most_payable)
        self.wear = worth(terms.wear * self.wear_wh)
        self.dispatcher_income = self.energy_cost - worth(actual.discharge_value)

    def _lock(self):
        terms, planned = self.terms, self.planned
        self.driver_lock = positive(terms.max_cost) + worth(terms.top_tariff * terms.capacity_wh)
        negative = worth(terms.below_zero * (2 * (self.moved_wh + 1000) + terms.capacity_wh))
        over_cap = terms.fee + worth(terms.wear * self.moved_wh) - terms.max_cost
        refund = positive(worth(planned.charge_value)) + positive(over_cap) + negative
        self.agent_lock = worth(terms.compensation * planned.discharged_wh) + refund + negative
        self.dispatcher_lock = positive(worth(planned.discharge_value)) + negative

    def _short(self, promised_wh, moved_wh):
        return short(promised_wh, moved_wh, self.terms.tolerance_bps)

    def _for_not_taking(self, short):
        return self.rate * short / (1000 * BASIS_POINTS)


def short(promised_wh, moved_wh, tolerance_bps):
    return positive(promised_wh * BASIS_POINTS - moved_wh * (BASIS_POINTS + tolerance_bps))


def beyond_tolerance(saved, wh, tolerated_wh):
    return If(wh > tolerated_wh, saved * (wh - tolerated_wh) / wh, 0)
