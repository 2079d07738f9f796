"""One fleet whose drivers, meter and parties do anything that the contract lets them, in any order."""

import sys
from collections import Counter
from random import Random

import pytest
from hypothesis import Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

from plugbid.spot.onchain.locks import free_locks
from plugbid.spot.onchain.structs import BILLING_WINDOW, Reason, Standing
from tests.chain.market_day import new_chain, refused
from tests.spot.onchain.fleets import DAY, SLOT, START, UNIT, Garage, plain_cost_by_the_docs

SLOTS = 6
a_driver = st.integers(0, 2)


class OneFleet(RuleBasedStateMachine):
    """`balances` is kept from what was deposited, withdrawn and billed, and compared with the vault and the debts."""

    def __init__(self, reached):
        super().__init__()
        self.chain, self.reached = new_chain(START + 30 * DAY), reached
        self.balances, self.mandates, self.billed = Counter(), {}, set()

    @initialize(random=st.integers(0, 2**32).map(Random))
    def start(self, random):
        chain, self.random = self.chain, random
        prices = ([random.randint(-60, 90) for _ in range(SLOTS)] for _ in ("import", "export"))
        self.garage = Garage(chain, *prices, collateral=0)
        self.fleet, self.parties = self.garage.fleet, [chain.operator, chain.dispatcher]
        self.drivers = [self.garage.sender(who) for who in range(3)]
        self.everyone = [*self.drivers, *self.parties]
        for who in range(3):
            self.deposit_and_sign(who)
        self.post_stays()

    @rule(who=a_driver)
    def deposit_and_sign(self, who):
        random, owner = self.random, self.drivers[who].address
        self._deposit(owner, random.choice([UNIT, 3 * UNIT]))
        mandate = self.garage.mandate(
            who,
            nonce=random.randint(0, 2),
            mayDischarge=random.random() < 0.5,
            wearPrice=random.choice([0, 50_001]),
            fee=random.choice([0, 10_003]),
            reserve=random.choice([UNIT // 3, UNIT]),
            validUntil=self.chain.node.now() + random.choice([1, 99]) * DAY,
        )
        if not self.fleet.enrol(self.chain.operator, [self.fleet.sign(mandate, self.garage.key(who))]):
            assert (owner, mandate["nonce"]) not in self.mandates
            self.mandates[owner, mandate["nonce"]] = mandate

    @rule(party=st.integers(0, 1))
    def add_collateral(self, party):
        self._deposit(self.parties[party].address, 2 * UNIT)
        self.parties[party].send(self.fleet.call("lockCollateral", 2 * UNIT))

    @rule()
    def pay_debts(self):
        self.fleet.pay_debts(self.chain.meter)

    @rule()
    def post_stays(self):
        random, stays = self.random, []
        for mandate in random.choices(list(self.mandates.values()), k=5):
            lowest = random.choice([0, 0, -1500])
            wh = [random.randint(lowest, 1500) for _ in range(random.randint(1, SLOTS))]
            stays.append(self.garage.stay(mandate, wh, START + random.randrange(SLOT), number=random.randrange(300)))
        stays.append(stays[0])
        for stay, outcome in zip(stays, self.garage.post(*stays), strict=True):
            if isinstance(outcome, int):
                assert (outcome == Reason.ALREADY_BILLED) == (stay["number"] in self.billed)
                self.reached[Reason(outcome)] += 1
            else:
                self._book(stay, outcome["bill"], outcome["paid"])

    @rule(who=a_driver, nonce=st.integers(0, 2))
    def revoke(self, who, nonce):
        self.fleet.revoke(self.drivers[who], nonce)

    @rule(who=st.integers(0, 4))
    def withdraw_all_that_is_free(self, who):
        person = self.everyone[who]
        balance, locked = self.garage.account(person.address)
        refused("InsufficientFunds", person, self.garage.vault.call("withdraw", balance - locked + 1))
        self._withdraw(person, balance - locked)

    @rule(days=st.sampled_from([0, 2, 17]))
    def wait_and_try_to_free_a_reserve(self, days):
        self.chain.node.advance_to(self.chain.node.now() + days * DAY)
        sender, mandate = self.random.choice([self.chain.meter, *self.everyone]), self.random.choice([*self.mandates])
        if self.fleet.enrolment(*mandate)["standing"] == Standing.RELEASED:
            return
        call, waited = (
            self.fleet.call("releaseReserves", [mandate]),
            self.chain.node.now() - self.fleet.end_of(*mandate),
        )
        if waited > BILLING_WINDOW or (sender is self.chain.meter and waited >= 0):
            sender.send(call)
        else:
            refused("StillHeld", sender, call)

    @invariant()
    def money_is_conserved_and_every_lock_is_accounted_for(self):
        state = self.fleet.state()
        locks = Counter({state[party]: state[f"{party}Collateral"] for party in ("operator", "dispatcher")})
        for (owner, nonce), mandate in self.mandates.items():
            locked = self.fleet.enrolment(owner, nonce)["locked"]
            assert locked <= mandate["reserve"]
            locks[owner] += locked
        owed = self.fleet.owed_to_drivers()
        assert owed.total() == state["owedToDrivers"]
        self.reached.update(name for name in ("owedToDrivers", "owedToDispatcher") if state[name])
        owed[state["dispatcher"]] = state["owedToDispatcher"]
        owed[state["operator"]] = -owed.total()
        for address in (person.address for person in self.everyone):
            assert self.garage.account(address) == (self.balances[address] - owed[address], locks[address])
        assert self.garage.token.view("balanceOf", self.garage.vault.address) == self.balances.total()

    def teardown(self):
        """Each driver frees their locks with their own key alone, and after them each party does."""
        if sys.exception():  # a second failure would hide the first
            return
        for group in (self.drivers, self.parties):
            for _ in ("revoke", "release"):
                for person in group:
                    list(free_locks(self.chain.deployment, person, revoke=True))
                self.chain.node.advance_to(self.chain.node.now() + BILLING_WINDOW + 1)
        for person in self.everyone:
            self._withdraw(person, self.garage.account(person.address)[0])
        assert self.garage.token.view("balanceOf", self.garage.vault.address) == 0
        self.garage.audit()

    def _book(self, stay, bill, paid):
        assert stay["number"] not in self.billed
        self.billed.add(stay["number"])
        mandate, net_wh, prices = (
            self.mandates[stay["owner"], stay["nonce"]],
            max(bill["energyWh"], 0),
            self.garage.prices,
        )
        plain = plain_cost_by_the_docs(stay, mandate, net_wh, prices.import_price)
        rounding = 1 + SLOTS * int(prices.import_price.max() - prices.import_price.min()) / 1000
        assert paid <= min(mandate["reserve"], plain + net_wh * mandate["fee"] / 1000 + rounding)
        self.balances[stay["owner"]] -= paid
        self.balances[self.chain.operator.address] += paid - bill["energyCost"]
        self.balances[self.chain.dispatcher.address] += bill["energyCost"]
        self.reached["earned" if paid < 0 else "paid" if paid == bill["total"] else "paid less"] += 1

    def _deposit(self, owner, amount):
        self.garage.deposit(owner, amount)
        self.balances[owner] += amount

    def _withdraw(self, person, amount):
        person.send(self.garage.vault.call("withdraw", amount))
        self.balances[person.address] -= amount


def test_a_short_run_keeps_every_rule():
    reached, one_run = Counter(), settings(max_examples=1, stateful_step_count=15, phases=[Phase.generate])
    run_state_machine_as_test(lambda: OneFleet(reached), settings=one_run)
    assert reached


@pytest.mark.slow
def test_nobody_pays_more_than_plain_charging_or_twice_money_is_conserved_and_everyone_gets_out():
    """Runs go on until stays have been billed, refused and owed in each of these ways."""
    reached, runs = Counter(), settings(max_examples=2, stateful_step_count=25, phases=[Phase.generate])
    refusals = (Reason.ALREADY_BILLED, Reason.NO_MANDATE, "owedToDrivers", "owedToDispatcher")
    for number in range(8):
        run_state_machine_as_test(seed(number)(lambda: OneFleet(reached)), settings=runs)
        if not (missing := {"paid", "paid less", "earned", *refusals} - reached.keys()):
            break
    assert not missing
