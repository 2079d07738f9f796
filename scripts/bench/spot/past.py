"""A synthetic garage's past on a devnet: prices for each day, and 100 stays a day, each in a transaction of its own.

It runs in a process of its own, so that an earlier commit's code can make the past too:
`python -m scripts.bench.spot.past URL STAYS STAYS_A_BLOCK`.
"""

import sys
import time
from pathlib import Path

import numpy as np
from eth_account import Account

from plugbid.chain.contract import Call
from plugbid.chain.deployment import development_sender
from plugbid.chain.keys import development_key
from plugbid.chain.nodes.node import from_hex
from plugbid.chain.sender import Sender
from plugbid.day import SLOT_SECONDS
from plugbid.live.deployment import LiveDeployment
from plugbid.spot.model import Terms
from plugbid.spot.onchain import abi
from plugbid.spot.onchain.fleet import Fleet
from plugbid.spot.onchain.structs import readings_of
from plugbid.units import MICRO

STAYS_A_DAY = 100
DRIVER, HER_STAYS = "driver 0", 10
"""This driver has so many stays, spread over the whole past, however long that is."""

_DRIVERS, _SLOTS_A_DAY, _SLOTS_A_STAY = 100, 96, 48
_DEPOSIT = 100_000 * MICRO


def bill_stays(live: LiveDeployment, stays: int, stays_a_block: int) -> None:
    node, random, days = live.node, np.random.default_rng(0), -(-stays // STAYS_A_DAY)
    dispatcher, meter = development_sender(node, "dispatcher"), development_sender(node, "meter")
    fleet, owners = _open(live, dispatcher, days)
    first_slot = node.now() // SLOT_SECONDS + 4

    def stay(number: int) -> abi.Stay:
        slot = first_slot + number // STAYS_A_DAY * _SLOTS_A_DAY + int(random.integers(40))
        return abi.Stay(
            number=number,
            owner=owners[1 + number % (_DRIVERS - 1) if number % (stays // HER_STAYS) else 0],
            nonce=0,
            site=0,
            arrival=slot * SLOT_SECONDS,
            departure=(slot + _SLOTS_A_STAY) * SLOT_SECONDS,
            chargerW=11_000,
            readings=readings_of(random.integers(600, size=_SLOTS_A_STAY)),
            local=b"",
        )

    for day in range(days):
        slot, prices = first_slot + day * _SLOTS_A_DAY, random.integers(50_000, 300_000, _SLOTS_A_DAY).tolist()
        dispatcher.send(fleet.call("postPrices", slot, prices, prices), gas=3_000_000)
        node.advance_to((slot + _SLOTS_A_DAY - 4) * SLOT_SECONDS)
        numbers = range(day * STAYS_A_DAY, min((day + 1) * STAYS_A_DAY, stays))
        for start in range(0, len(numbers), stays_a_block):
            _send(meter, [fleet.call("billStays", [stay(each)]) for each in numbers[start : start + stays_a_block]])
    assert len(fleet.billed(owners[0])) == HER_STAYS and fleet.contract.read(abi.isBilled, fleet.id, stays - 1)


def _open(live: LiveDeployment, dispatcher: Sender, days: int) -> tuple[Fleet, list[str]]:
    administrator, operator = (development_sender(live.node, role) for role in ("administrator", "operator"))
    fleet = Fleet.open(dispatcher, live.deployment, bytes(32), "UTC", "EUR")
    keys, token, vault = (
        [development_key(f"driver {n}") for n in range(_DRIVERS)],
        *map(live.contract, ("token", "vault")),
    )
    funded = [operator.address, dispatcher.address, *(key.address for key in keys)]
    administrator.send(token.call("mint", administrator.address, _DEPOSIT * len(funded)))
    administrator.send(token.call("approve", vault.address, _DEPOSIT * len(funded)))
    administrator.send(vault.call("depositFor", funded, [_DEPOSIT] * len(funded)))
    for party in (operator, dispatcher):
        fleet.keep_collateral(party, _DEPOSIT)
    terms, end = Terms(share_bps=5_000, fee=0, wear=0), live.node.now() + (days + 30) * 86_400
    limits = {"power_w": 11_000, "may_discharge": False, "reserve": 100 * MICRO, "valid_from": 0, "valid_until": end}
    assert not fleet.enrol(operator, [fleet.sign(fleet.mandate(key.address, 0, terms, **limits), key) for key in keys])
    return fleet, funded[2:]


def _send(meter: Sender, calls: list[Call]) -> None:
    """In one block."""
    node, secret, first = meter.node, development_key("meter", "role").secret, meter.node.nonce(meter.address)
    common = {"chainId": node.chain_id, "gas": 500_000, "maxFeePerGas": 10**10, "maxPriorityFeePerGas": 1}
    unsigned = (
        common | {"nonce": n, "to": from_hex(call.to or ""), "data": call.data} for n, call in enumerate(calls, first)
    )
    assert not node.send_together([Account.sign_transaction(each, secret).raw_transaction for each in unsigned])
    while node.nonce(meter.address) < first + len(calls):
        time.sleep(0.002)


if __name__ == "__main__":
    bill_stays(LiveDeployment.connect(sys.argv[1], Path("deployments")), int(sys.argv[2]), int(sys.argv[3]))
