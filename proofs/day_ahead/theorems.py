"""What holds for every day-ahead bill, as formulas about the model. docs/reference/contracts.md numbers the rules.

A stay has any number of slots, so the proofs go in two steps. Induction over the slots gives facts about a stay's sums.
The rules then follow from those facts alone.

z3 is weak at products of unknowns. So each theorem names the lemmas that it needs, and for which terms. Every lemma is
proved for all integers, so naming one can help a proof but never make a false one pass.
"""

from itertools import pairwise

import z3
from z3 import And, Implies, Int, Ints, IntVal

from proofs.day_ahead import model
from proofs.day_ahead.model import BASIS_POINTS, Slot, Subgroup, Terms, Usage, least, positive, worth

LEMMAS, THEOREMS = {}, {}
NOTHING = Usage(*[IntVal(0)] * len(Usage._fields))
MAX_PRICE, MAX_AMOUNT = 5 * 10**9, 2**45


def lemma(function):
    LEMMAS[function.__name__] = function
    return function


def theorem(function):
    """It returns what is given, the lemmas that help, and what follows."""
    THEOREMS[function.__name__] = function
    return function


def unknown(kind, prefix=""):
    return kind(*(z3.Bool(name) if name == "missing" else Int(prefix + name) for name in kind._fields))


def ordered(*terms):
    return And(*(a <= b for a, b in pairwise(terms)))


def equal(one, other):
    return And(*(a == b for a, b in zip(one, other, strict=True)))


@lemma
def scales(factor, low, high):
    return Implies(And(factor >= 0, low <= high), factor * low <= factor * high)


@lemma
def product_grows(a, larger_a, b, larger_b):
    return Implies(And(ordered(0, a, larger_a), ordered(0, b, larger_b)), ordered(0, a * b, larger_a * larger_b))


@lemma
def rounds_down(amount, divisor):
    quotient = amount / divisor
    return Implies(And(amount >= 0, divisor > 0), And(quotient >= 0, quotient * divisor <= amount))


@lemma
def part_of(amount, part, whole):
    taken = amount * part / whole
    facts = ordered(0, taken, amount), Implies(part == whole, taken == amount), Implies(part == 0, taken == 0)
    return Implies(And(amount >= 0, ordered(0, part, whole), whole > 0), And(*facts))


@lemma
def short_is_bounded(promised_wh, moved_wh, tolerance_bps):
    short = model.short(promised_wh, moved_wh, tolerance_bps)
    return Implies(And(moved_wh >= 0, tolerance_bps >= 0), short <= positive(promised_wh - moved_wh) * BASIS_POINTS)


@lemma
def moving_saves_at_most_its_price(rate, price, promised_wh, less_wh, more_wh, tolerance_bps):
    before, after = (model.short(promised_wh, wh, tolerance_bps) for wh in (less_wh, more_wh))
    given = rate >= 0, tolerance_bps >= 0, rate * (BASIS_POINTS + tolerance_bps) <= price * BASIS_POINTS
    saved = rate * before - rate * after
    return Implies(And(*given, less_wh <= more_wh), saved <= price * (more_wh - less_wh) * BASIS_POINTS)


@lemma
def only_the_tolerance_earns(saved, wh, tolerated_wh, value, below_zero):
    given = saved >= 0, saved >= -value, value >= -below_zero * wh, below_zero >= 0, wh >= 0, tolerated_wh >= 0
    added = model.beyond_tolerance(saved, wh, tolerated_wh)
    return Implies(And(*given), And(added >= 0, value + added >= -below_zero * tolerated_wh))


@lemma
def more_is_beyond_the_tolerance(saved, then_saved, wh, more_wh, tolerated_wh):
    before = model.beyond_tolerance(saved, wh, tolerated_wh)
    after = model.beyond_tolerance(then_saved, more_wh, tolerated_wh)
    given = saved >= 0, then_saved >= 0, ordered(0, wh, more_wh), tolerated_wh >= 0
    return Implies(And(*given), And(before >= 0, after >= 0, before - after <= positive(saved - then_saved)))


# Facts about sums, each proved by induction over a stay's slots or a subgroup's vehicles.


def sums_fit(terms, planned, actual):
    """Whatever the meter shows."""
    floor, scheduled_wh = -terms.below_zero, actual.charged_wh - actual.unscheduled_wh
    return And(
        ordered(0, actual.discharged_wh, actual.exported_wh, planned.discharged_wh),
        planned.exported_wh == planned.discharged_wh,
        actual.unscheduled_wh >= 0,
        ordered(0, scheduled_wh, planned.charged_wh),
        actual.unscheduled_value >= floor * actual.unscheduled_wh,
        actual.charge_value - actual.unscheduled_value >= floor * scheduled_wh,
        actual.discharge_value >= floor * actual.discharged_wh,
        planned.discharge_value - actual.discharge_value >= floor * (planned.discharged_wh - actual.discharged_wh),
    )


@theorem
def sums_fit_after_any_slot():
    terms, slot, planned, actual = unknown(Terms), unknown(Slot), unknown(Usage, "planned "), unknown(Usage)
    given = slot.charge_price >= -terms.below_zero, slot.discharge_price >= -terms.below_zero
    after = sums_fit(terms, model.with_schedule(planned, slot), model.with_reading(actual, slot))
    return given, [], And(sums_fit(terms, NOTHING, NOTHING), Implies(sums_fit(terms, planned, actual), after))


def charged_less(terms, less, more):
    """Two sets of readings that differ only in that one charges less in some slots, at prices that are not negative."""
    wh, value, discharged, revenue, exported, unscheduled_wh, unscheduled_value = (
        a - b for a, b in zip(more, less, strict=True)
    )
    return And(
        equal([discharged, revenue, exported], [0, 0, 0]),
        ordered(0, unscheduled_wh, wh),
        value >= terms.lowest * wh,
        value >= unscheduled_value,
        Implies(
            terms.dearest >= terms.lowest,
            value - unscheduled_value + terms.dearest * unscheduled_wh >= terms.lowest * wh,
        ),
    )


@theorem
def charging_less_shows_in_the_sums():
    terms, slot, less, more = unknown(Terms), unknown(Slot), unknown(Usage, "less "), unknown(Usage)
    lower = slot._replace(read_wh=Int("lower_wh"))
    given = (
        ordered(0, terms.lowest, slot.charge_price),
        z3.Or(equal(lower, slot), ordered(0, lower.read_wh, slot.read_wh)),
    )
    after = charged_less(terms, model.with_reading(less, lower), model.with_reading(more, slot))
    return given, [], And(charged_less(terms, NOTHING, NOTHING), Implies(charged_less(terms, less, more), after))


def at_the_tariff(on_arrival, lowest, highest, less_wh, more_wh):
    """Each further Wh of charging on arrival costs between the lowest and the highest tariff."""
    between = ordered(
        lowest * (more_wh - less_wh), on_arrival(more_wh) - on_arrival(less_wh), highest * (more_wh - less_wh)
    )
    return And(on_arrival(IntVal(0)) == 0, Implies(ordered(0, less_wh, more_wh), between))


ON_ARRIVAL = z3.Function("on_arrival", z3.IntSort(), z3.IntSort())


@theorem
def charging_on_arrival_is_at_the_tariff():
    lowest, tariff, highest, most_wh, *energy = Ints("lowest tariff highest most_wh less_wh more_wh")
    in_slot = [least(wh, most_wh) for wh in energy]
    later = at_the_tariff(ON_ARRIVAL, lowest, highest, *(wh - part for wh, part in zip(energy, in_slot, strict=True)))
    last = at_the_tariff(lambda wh: tariff * wh, lowest, highest, *energy)
    earlier = at_the_tariff(model.with_earlier_slot(ON_ARRIVAL, tariff, most_wh), lowest, highest, *energy)
    return [ordered(lowest, tariff, highest), most_wh >= 0], [], And(last, Implies(later, earlier))


@theorem
def a_schedule_charges_at_least_what_it_discharges():
    """Schedules.sol lets no battery end a whole Wh below where it began."""
    charged, discharged, efficiency = Ints("charged_wh discharged_wh efficiency_bps")
    stored = model.stored(charged, discharged, efficiency)
    given = ordered(1, efficiency, BASIS_POINTS), charged >= 0, stored > -efficiency * BASIS_POINTS
    helps = product_grows(efficiency, BASIS_POINTS, efficiency, BASIS_POINTS)
    return given, [helps, scales(charged, efficiency * efficiency, BASIS_POINTS**2)], charged >= discharged


@theorem
def shares_fit_the_pool():
    """The vehicles so far got `shared` for `so_far` parts. A part is a Wh, or without discharge a vehicle."""
    group, (shared, so_far, wh) = unknown(Subgroup), Ints("shared so_far wh")
    pool, share = model.pool(group), model.share(group, wh)
    parts, own = (z3.If(group.discharged_wh == 0, *each) for each in ((group.vehicles, group.discharged_wh), (1, wh)))
    given = group.vehicles > 0, group.discharged_wh >= 0, group.profit_share_bps >= 0, wh >= 0, so_far + own <= parts
    helps = (
        rounds_down(pool, group.vehicles),
        rounds_down(pool * wh, group.discharged_wh),
        scales(pool, so_far + own, parts),
    )
    after = And(share >= 0, (shared + share) * parts <= pool * (so_far + own), shared + share <= pool)
    return [*given, shared * parts <= pool * so_far], helps, after


@theorem
def an_absent_vehicle_shares_at_most_its_fee():
    terms, group, usage = unknown(Terms), unknown(Subgroup), NOTHING._replace(charged_wh=Int("charged_wh"))
    given = terms.fee >= 0, terms.running_cost >= 0, usage.charged_wh >= 0, group.vehicles > 0, group.discharged_wh >= 0
    # The first conclusion, summed over a subgroup without discharge, gives this premise of the second.
    only_fees = Implies(group.discharged_wh == 0, group.profit <= terms.fee * group.vehicles)
    helps = (
        scales(positive(group.profit), group.profit_share_bps, BASIS_POINTS),
        rounds_down(model.pool(group), group.vehicles),
    )
    follows = model.profit(terms, usage) <= terms.fee, Implies(only_fees, model.share(group, 0) <= terms.fee)
    return [*given, ordered(0, group.profit_share_bps, BASIS_POINTS)], helps, And(*follows)


# The rules.


def known_of(bill):
    """What the contract's checks and the facts above say of every bill."""
    terms = bill.terms
    return [
        *(value >= 0 for name, value in terms._asdict().items() if name not in ("lowest", "max_cost")),
        terms.tolerance_bps <= BASIS_POINTS,
        terms.lowest >= -terms.below_zero,
        Implies(bill.planned.charged_wh > 0, terms.dearest >= terms.lowest),
        bill.planned_wh >= 0,
        bill.share >= 0,
        sums_fit(terms, bill.planned, bill.actual),
    ]


def any_bill(actual=None):
    """A bill of unknowns, what is known of it, and the lemmas that all rules need."""
    terms, planned, actual = unknown(Terms), unknown(Usage, "planned "), actual or unknown(Usage)
    planned = planned._replace(exported_wh=planned.discharged_wh)  # by `sums_fit`
    bill = model.Bill(terms, planned, actual, ON_ARRIVAL, Int("share"))
    helps = [
        product_grows(bill.moved_wh, bill.moved_wh, terms.tolerance_bps, BASIS_POINTS),
        rounds_down(positive(terms.lowest) * BASIS_POINTS, BASIS_POINTS + terms.tolerance_bps),
        scales(bill.rate, 0, bill.uncharged),
        scales(bill.rate, 0, bill.untaken),
        short_is_bounded(bill.asked_wh, actual.charged_wh, terms.tolerance_bps),
        short_is_bounded(planned.discharged_wh, actual.discharged_wh, terms.tolerance_bps),
        part_of(bill.reward, bill.undone, bill.promised),
    ]
    return bill, known_of(bill), helps


def tariff_between(bill, less_wh, more_wh):
    return at_the_tariff(bill.on_arrival, bill.terms.lowest, bill.terms.top_tariff, less_wh, more_wh)


@theorem
def rule_1_cash_is_at_most_the_tariff_the_fee_and_the_deviation_price():
    bill, given, helps = any_bill()
    terms, not_taken = bill.terms, positive(bill.asked_wh - bill.taken_wh)
    helps += [
        short_is_bounded(bill.asked_wh, bill.taken_wh, terms.tolerance_bps),
        product_grows(bill.rate, terms.deviation_price, bill.untaken, not_taken * BASIS_POINTS),
    ]
    return (
        given,
        helps,
        bill.paid <= worth(ON_ARRIVAL(bill.taken_wh)) + terms.fee + worth(terms.deviation_price * not_taken),
    )


@theorem
def rule_2_the_total_is_at_most_the_signed_cap():
    bill, given, helps = any_bill()
    within_bid = bill.actual.charged_wh - bill.actual.exported_wh <= bill.planned_wh + bill.tolerated_wh
    reward_earned = z3.Or(bill.reward == 0, And(bill.undone == 0, bill.promised > 0))
    helps += [product_grows(bill.terms.wear, bill.terms.wear, bill.wear_wh, bill.worn_wh)]
    return [*given, within_bid, reward_earned], helps, bill.paid + bill.wear <= bill.terms.max_cost


def two_bills():
    """For readings of which the first charges less. No price is negative, and the cap pays no reward."""
    (less, given, helps), (more, also_given, also_helps) = any_bill(unknown(Usage, "less ")), any_bill()
    terms = more.terms
    given += [*also_given, terms.lowest >= 0, terms.below_zero == 0, more.reward == 0]
    helps += [*also_helps, scales(BASIS_POINTS + terms.tolerance_bps, more.rate, more.highest_rate)]
    return less, more, [*given, charged_less(terms, less.actual, more.actual)], helps


@theorem
def charging_less_never_raises_the_cap():
    less, more, given, helps = two_bills()
    terms, planned_wh = more.terms, more.planned_wh
    given += [
        tariff_between(more, 0, less.taken_wh),
        tariff_between(more, less.taken_wh, more.taken_wh),
        tariff_between(more, planned_wh + less.extra_wh, planned_wh + more.extra_wh),
    ]
    energy = more.asked_wh, less.taken_wh, more.taken_wh, terms.tolerance_bps
    helps += [moving_saves_at_most_its_price(more.rate, terms.lowest, *energy), scales(terms.lowest, 0, less.taken_wh)]
    helps += [scales(terms.lowest, less.extra_wh, more.extra_wh), scales(terms.lowest, less.taken_wh, more.taken_wh)]
    return given, helps, less.most_payable <= more.most_payable + 1


@theorem
def charging_less_never_raises_the_charges():
    less, more, given, helps = two_bills()
    terms, unscheduled = more.terms, (less.actual.unscheduled_wh, more.actual.unscheduled_wh)
    charged = less.actual.charged_wh, more.actual.charged_wh
    helps += [
        moving_saves_at_most_its_price(more.rate, terms.lowest, more.asked_wh, *charged, terms.tolerance_bps),
        more_is_beyond_the_tolerance(less.saved, more.saved, *unscheduled, more.tolerated_wh),
        scales(terms.dearest, *unscheduled),
        scales(terms.lowest, *charged),
    ]
    return given, helps, less.uncapped <= more.uncapped + 2


@theorem
def rule_3_charging_less_never_costs_more():
    """But for rounding, of two millionths. It joins the two theorems above."""
    less, more, given, _ = two_bills()
    proved = charging_less_never_raises_the_cap()[2], charging_less_never_raises_the_charges()[2]
    return [*given, *proved], [], less.paid <= more.paid + 2


@theorem
def rule_4_only_scheduled_and_measured_discharge_counts():
    usage, slot = unknown(Usage), unknown(Slot)
    scheduled = slot._replace(read_wh=least(slot.agreed_wh, 0))
    after = model.with_reading(usage, slot)
    beyond_changes_nothing = Implies(
        slot.read_wh < scheduled.read_wh, equal(after, model.with_reading(usage, scheduled))
    )
    paid_wh = after.discharged_wh - usage.discharged_wh
    return [], [], And(beyond_changes_nothing, paid_wh <= z3.If(slot.missing, 0, positive(-slot.read_wh)))


@theorem
def rule_5_staying_away_earns_nothing():
    bill, given, helps = any_bill(NOTHING)
    zero = unknown(Slot)._replace(read_wh=IntVal(0), missing=False)
    given += [bill.share <= bill.terms.fee, tariff_between(bill, 0, 0)]
    return given, helps, And(equal(model.with_reading(NOTHING, zero), NOTHING), bill.paid >= 0)


# The locks. Settling cannot fail if these hold for each vehicle, and the shares fit the pool that the agent locks too.


@theorem
def a_driver_pays_at_most_the_lock():
    bill, given, helps = any_bill()
    given += [tariff_between(bill, bill.planned_wh, bill.planned_wh + bill.extra_wh)]
    helps += [
        product_grows(bill.terms.top_tariff, bill.terms.top_tariff, bill.extra_wh, bill.terms.capacity_wh),
        product_grows(bill.terms.wear, bill.terms.wear, bill.planned_wh, bill.worn_wh),
    ]
    return given, helps, ordered(bill.paid, bill.most_payable, bill.driver_lock)


def any_loss():
    """As `any_bill`, with the lemmas that bound a refund, and what negative prices can pay."""
    bill, given, helps = any_bill()
    terms, planned, actual = bill.terms, bill.planned, bill.actual
    below_zero, unscheduled_wh = terms.below_zero, actual.unscheduled_wh
    helps += [
        product_grows(terms.wear, terms.wear, bill.worn_wh, bill.moved_wh),
        product_grows(terms.compensation, terms.compensation, actual.discharged_wh, planned.discharged_wh),
        only_the_tolerance_earns(bill.saved, unscheduled_wh, bill.tolerated_wh, actual.unscheduled_value, below_zero),
        scales(terms.dearest, 0, unscheduled_wh),
        scales(bill.taken_wh, -below_zero, terms.lowest),
        product_grows(below_zero, below_zero, bill.taken_wh, 2 * bill.moved_wh + terms.capacity_wh),
        product_grows(below_zero, below_zero, actual.charged_wh - unscheduled_wh, planned.charged_wh),
        product_grows(below_zero, below_zero, bill.tolerated_wh, bill.moved_wh),
        product_grows(below_zero, below_zero, actual.discharged_wh, planned.discharged_wh),
        scales(below_zero, 0, terms.capacity_wh),
        scales(bill.moved_wh, below_zero, 0),  # without a negative price, the locks leave no room for rounding
    ]
    return bill, [*given, tariff_between(bill, 0, bill.taken_wh)], helps


@theorem
def the_agents_lock_covers_the_driver_and_then_the_dispatcher():
    bill, given, helps = any_loss()
    return given, helps, bill.agent_lock + bill.share + bill.paid >= positive(bill.dispatcher_income)


@theorem
def the_dispatchers_lock_covers_its_loss():
    bill, given, helps = any_loss()
    return given, helps, bill.dispatcher_lock + bill.dispatcher_income >= 0


@theorem
def an_account_fits_its_48_bits():
    """From the contract's bounds on the fee and the locks, and the theorem on the driver's lock."""
    bill, given, helps = any_loss()
    given += [bill.terms.fee <= MAX_PRICE, bill.driver_lock <= 2 * MAX_AMOUNT, bill.agent_lock <= 3 * MAX_AMOUNT]
    given += [a_driver_pays_at_most_the_lock()[2]]
    return given, helps, And(*(ordered(-(2**47), amount, 2**47 - 1) for amount in (bill.due, bill.most_payable)))
