"""Each theorem holds for the model, and fails on a bug planted for it.

tests/dayahead/onchain/test_model.py shows that the model bills as the contract does.
"""

import inspect
from types import ModuleType

import pytest
import z3
from z3 import And, Implies

from proofs.day_ahead import model, theorems
from proofs.day_ahead.prover import is_proved, search
from proofs.day_ahead.theorems import LEMMAS, THEOREMS

BUGS = {
    "sums_fit_after_any_slot": ("least(positive(-wh), positive(-slot.agreed_wh))", "positive(-wh)"),
    "charging_less_shows_in_the_sums": ("charged * slot.charge_price", "charged * slot.discharge_price"),
    "charging_on_arrival_is_at_the_tariff": ("on_arrival(wh - in_slot)", "on_arrival(wh)"),
    "a_schedule_charges_at_least_what_it_discharges": (
        "discharged_wh * BASIS_POINTS**2",
        "discharged_wh * BASIS_POINTS",
    ),
    "shares_fit_the_pool": ("pool(group) / group.vehicles", "(pool(group) + 1) / group.vehicles"),
    "an_absent_vehicle_shares_at_most_its_fee": ("pool(group) * delivered_wh", "pool(group) * (delivered_wh + 1)"),
    "rule_1_cash_is_at_most_the_tariff_the_fee_and_the_deviation_price": (
        "least(signed_cap + unearned, self.tariff_cap)",
        "signed_cap + unearned",
    ),
    "rule_2_the_total_is_at_most_the_signed_cap": ("max_cost - worth(terms.wear * self.worn_wh)", "max_cost"),
    "charging_less_never_raises_the_cap": ("least(terms.deviation_price, self.highest_rate)", "terms.deviation_price"),
    "charging_less_never_raises_the_charges": ("+ worth(self.for_moving)", "- worth(self.for_moving)"),
    "rule_3_charging_less_never_costs_more": (
        "least(self.uncapped, ceiling)",
        "If(self.uncapped > ceiling, 0, self.uncapped)",
    ),
    # The next two are what version 2 of the contract does.
    "rule_4_only_scheduled_and_measured_discharge_counts": ("exported_wh + exported", "exported_wh + positive(-wh)"),
    "rule_5_staying_away_earns_nothing": ("If(self.promised == 0, self.reward,", "If(self.asked_wh == 0, 0,"),
    "a_driver_pays_at_most_the_lock": ("allowed_wh + terms.capacity_wh", "allowed_wh + 2 * terms.capacity_wh"),
    "the_agents_lock_covers_the_driver_and_then_the_dispatcher": ("least(self.uncapped, ceiling)", "self.uncapped"),
    "the_dispatchers_lock_covers_its_loss": ("discharge_value)) + negative", "discharge_value))"),
    "an_account_fits_its_48_bits": ("least(self.uncapped, ceiling)", "self.uncapped"),
}
"""For each theorem, a piece of the model's source and what replaces it."""

RATES = {
    "compensation": 500,
    "wear": 140,
    "deviation_price": 200,
    "tolerance_bps": 0,
    "top_tariff": 400,
    "dearest": 400,
}
"""A counterexample is sought at these, which makes it quick to find."""


@pytest.mark.parametrize("name", LEMMAS)
def test_a_lemma_holds_for_all_integers(name):
    assert is_proved(LEMMAS[name](*z3.Ints(list(inspect.signature(LEMMAS[name]).parameters))))


@pytest.mark.parametrize("name", THEOREMS)
def test_a_theorem_holds(name):
    given, lemmas, follows = THEOREMS[name]()
    assert is_proved(Implies(And(*given, *lemmas), follows))


@pytest.mark.parametrize("name", THEOREMS)
def test_a_theorem_has_a_counterexample_once_a_bug_is_planted(name, monkeypatch):
    source, (right, wrong), planted = inspect.getsource(model), BUGS[name], ModuleType("planted")
    assert source.count(right) == 1
    exec(source.replace(right, wrong), vars(planted))
    monkeypatch.setattr(theorems, "model", planted)
    given, _, follows = THEOREMS[name]()
    rates = [z3.Int(rate) == value for rate, value in RATES.items()]
    assert search(And(*given, *rates, z3.Not(follows))) == z3.sat


def test_leaving_out_products_proves_nothing_false():
    a, b, c = z3.Ints("a b c")
    assert is_proved((a - b) * (c + 2) == c * a - b * c - -2 * a - b * 2)
    assert not any(map(is_proved, [(a - b) * c == (b - a) * c, a * b == a * c, a / b == a / c, -a * b == a * b]))
