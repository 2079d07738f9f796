"""A small fleet on a development chain, and the cost of plain charging worked out in fractions from the docs."""

from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from plugbid.chain.sender import Sender
from plugbid.ledger.audit.money import check_money
from plugbid.ledger.index import sync
from plugbid.ledger.store import Ledger
from plugbid.sites.model import Prices
from plugbid.spot.model import Terms
from plugbid.spot.onchain import abi
from plugbid.spot.onchain.audit import audit_fleet
from plugbid.spot.onchain.fleet import Fleet
from plugbid.spot.onchain.structs import readings_of

SLOT, HOUR, DAY = 900, 3600, 86_400
FIRST_SLOT = 1_700_000
"""In June 2018, long before any test's chain begins."""
START = FIRST_SLOT * SLOT
UNIT = 10**6


class Garage:
    """A new fleet whose operator and dispatcher have each locked `collateral`. Prices are in cents a kWh."""

    def __init__(self, chain, import_cents=(40, 30, 10, 20), export_cents=None, collateral=100 * UNIT, **opening):
        self.chain, self.node = chain, chain.node
        self.vault, self.token = (chain.deployment.contract(chain.node, name) for name in ("vault", "token"))
        self.fleet = Fleet.open(
            chain.dispatcher, chain.deployment, chain.node.head().to_bytes(32), "UTC", "EUR", **opening
        )
        self.prices = cents(FIRST_SLOT, import_cents, export_cents)
        self.fleet.post_prices(chain.dispatcher, self.prices)
        self.stay_count = 0
        if self.fleet.id == 1:
            chain._administrator.send(self.token.call("mint", chain._administrator.address, 10**24))
            chain._administrator.send(self.token.call("approve", self.vault.address, 10**24))
        if collateral:
            for party in (chain.operator, chain.dispatcher):
                self.deposit(party.address, collateral)
                self.fleet.keep_collateral(party, collateral)

    def key(self, name):
        return self.chain.key_of(f"{name} in fleet {self.fleet.id}")

    def sender(self, name):
        self.node.give_gas(self.key(name).address)
        return Sender(self.node, self.key(name))

    def deposit(self, owner, amount):
        self.chain._administrator.send(self.vault.call("depositFor", [owner], [amount]))

    def mandate(self, name="ada", **changes):
        mandate = self.fleet.mandate(
            self.key(name).address,
            0,
            Terms(share_bps=7_000, fee=0, wear=0),
            power_w=4_000,
            may_discharge=False,
            reserve=10 * UNIT,
            valid_from=START,
            valid_until=self.node.now() + 100 * DAY,
        )
        return mandate | changes

    def enrol(self, name="ada", deposit=100 * UNIT, **changes):
        mandate = self.mandate(name, **changes)
        self.deposit(mandate["owner"], deposit)
        assert not self.fleet.enrol(self.chain.operator, [self.fleet.sign(mandate, self.key(name))])
        return mandate

    def stay(self, mandate, wh, arrival=START, **changes):
        self.stay_count += 1
        stay = abi.Stay(
            number=self.stay_count,
            owner=mandate["owner"],
            nonce=mandate["nonce"],
            site=0,
            arrival=arrival,
            departure=(arrival // SLOT + len(wh)) * SLOT,
            chargerW=22_000,
            readings=readings_of(wh),
            local=b"",
        )
        return stay | changes

    def post(self, *stays):
        """Each stay's StayBilled event, or the reason why it was skipped."""
        logs = self.chain.meter.send(self.fleet.call("billStays", stays)).logs
        events = filter(None, map(self.fleet.contract.decode, logs))
        return [
            event.args if event.name == "StayBilled" else event.args["reason"]
            for event in events
            if event.name.startswith("Stay")
        ]

    def audit(self):
        """What the audit says of this fleet, once the vault's postings are seen to match every fleet's."""
        with TemporaryDirectory() as folder, Ledger.create(Path(folder) / "ledger", self.chain.deployment) as ledger:
            sync(ledger, self.node)
            fleets = [audit_fleet(ledger, each.id, self.node) for each in Fleet.all(self.node, self.chain.deployment)]
            check_money(ledger, self.node, fleets)
        return fleets[self.fleet.id - 1].verified

    def account(self, owner):
        return self.vault.view("accountOf", owner)


def cents(first_slot, import_cents, export_cents=None):
    imports = np.array(import_cents, dtype=np.int64) * 10_000
    return Prices(first_slot, imports, imports // 2 if export_cents is None else np.array(export_cents) * 10_000)


def plain_cost_by_the_docs(stay, mandate, net_wh, import_price):
    """In exact fractions of a token unit and of a Wh, for a net energy that is not negative."""
    seconds = stay["departure"] - stay["arrival"]
    wh_a_second = max(Fraction(min(mandate["powerW"], stay["chargerW"]), HOUR), Fraction(net_wh, seconds))
    cost, left, moment = Fraction(0), Fraction(net_wh), stay["arrival"]
    while left:
        slot = moment // SLOT
        wh = min(left, wh_a_second * ((slot + 1) * SLOT - moment))
        cost += wh * int(import_price[slot - FIRST_SLOT]) / 1000
        left, moment = left - wh, (slot + 1) * SLOT
    return cost
