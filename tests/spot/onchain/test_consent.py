"""Who may do what, what a signature allows, and how everyone gets out."""

import pytest
from eth_account import Account

from plugbid.errors import ChainError
from plugbid.spot.onchain import abi
from plugbid.spot.onchain.fleet import Fleet
from plugbid.spot.onchain.locks import free_locks
from plugbid.spot.onchain.structs import BILLING_WINDOW, Reason
from tests.chain.market_day import new_chain, refused
from tests.chain.test_wallets import LOOPS_FOR_EVER, approving, next_address, wallet
from tests.spot.onchain.fleets import DAY, FIRST_SLOT, HOUR, SLOT, UNIT, Garage, cents


def outcomes(garage, signed):
    call = garage.fleet.call("enrol", *zip(*signed, strict=True))
    events = filter(None, map(garage.fleet.contract.decode, garage.chain.operator.send(call).logs))
    return [Reason(event.args.get("reason", 0)) for event in events]


def test_a_forged_changed_expired_or_unfunded_mandate_is_skipped_and_blocks_no_other(chain):
    garage = Garage(chain)
    fleet, key, good = garage.fleet, garage.key("ada"), garage.mandate()
    garage.deposit(key.address, 15 * UNIT)
    cases = [
        (fleet.sign(good, garage.key("eve")), Reason.BAD_SIGNATURE),
        ((good | {"fee": 1}, fleet.sign(good, key)[1]), Reason.BAD_SIGNATURE),
        (fleet.sign(good | {"validUntil": chain.node.now()}, key), Reason.OUTSIDE_MANDATE),
        (fleet.sign(good | {"fleetId": fleet.id + 1}, key), Reason.INVALID),
        (fleet.sign(good | {"operator": key.address}, key), Reason.INVALID),
        (fleet.sign(good | {"shareBps": 10_001}, key), Reason.INVALID),
        (fleet.sign(good | {"powerW": 0}, key), Reason.INVALID),
        (fleet.sign(good, key), Reason.NONE),
        (fleet.sign(good, key), Reason.NONCE_USED),
        (fleet.sign(good | {"nonce": 1}, key), Reason.UNFUNDED),
    ]
    assert outcomes(garage, [signed for signed, _ in cases]) == [reason for _, reason in cases]
    assert garage.account(key.address) == (15 * UNIT, 10 * UNIT)


def test_an_ordinary_wallet_and_a_contract_wallet_can_sign(chain):
    garage = Garage(chain, collateral=0)
    fleet, ordinary = garage.fleet, garage.mandate(reserve=0)
    typed_data = fleet.typed_struct.typed_data() | {"message": ordinary}
    signature = Account.sign_typed_data(garage.key("ada").secret, full_message=typed_data).signature
    by_contract = ordinary | {"owner": next_address(chain)}
    wallet(chain, approving(fleet.typed_struct.digest(by_contract)))
    stuck = ordinary | {"owner": wallet(chain, LOOPS_FOR_EVER)}
    signed = [(stuck, b""), (by_contract | {"fee": 1}, b""), (by_contract, b""), (ordinary, bytes(signature))]
    assert outcomes(garage, signed) == [Reason.BAD_SIGNATURE, Reason.BAD_SIGNATURE, Reason.NONE, Reason.NONE]


def test_a_mandate_revoked_before_enrolment_is_void(chain):
    garage = Garage(chain, collateral=0)
    signed = garage.fleet.sign(garage.mandate(reserve=0), garage.key("ada"))
    garage.fleet.revoke(garage.sender("ada"), 0)
    assert garage.fleet.enrol(chain.operator, [signed]) == {(signed[0]["owner"], 0): Reason.NONCE_USED}


@pytest.mark.parametrize("how", ["revoked", "expired", "closed"])
def test_after_a_mandate_ends_only_earlier_stays_are_billed_from_the_reserve_alone_and_not_for_ever(chain, how):
    garage = Garage(chain)
    fleet, ada = garage.fleet, garage.sender("ada")
    mandate = garage.enrol(reserve=UNIT // 2, **({"validUntil": chain.node.now() + 60} if how == "expired" else {}))
    if how == "revoked":
        fleet.revoke(ada, 0)
    elif how == "closed":
        fleet.close(chain.operator)
    ended = fleet.end_of(ada.address, 0)
    chain.node.advance_to(ended + HOUR)

    stays = [garage.stay(mandate, [0], ended), garage.stay(mandate, [0], ended - 1)]
    late, *billed = garage.post(*stays, garage.stay(mandate, [1000]), garage.stay(mandate, [1000]))
    assert (late, [each["paid"] for each in billed]) == (Reason.OUTSIDE_MANDATE, [0, 400_000, 100_000])
    release = fleet.call("releaseReserves", [(ada.address, 0)])
    assert refused("StillHeld", ada, release) == {"freeAfter": ended + BILLING_WINDOW}
    assert fleet.contract.read(abi.BILLING_WINDOW) == BILLING_WINDOW
    chain.node.advance_to(ended + BILLING_WINDOW + 1)
    assert garage.post(garage.stay(mandate, [1000])) == [Reason.NO_MANDATE]


def test_the_meter_can_free_a_reserve_early_but_only_once_its_mandate_has_ended(chain):
    garage = Garage(chain)
    mandate = garage.enrol()
    release = garage.fleet.call("releaseReserves", [(mandate["owner"], 0)] * 2)
    refused("StillHeld", chain.meter, release)
    refused("StillHeld", chain.meter, garage.fleet.call("releaseCollateral"))
    garage.fleet.revoke(garage.sender("ada"), 0)
    refused("StillHeld", chain.operator, release)
    chain.meter.send(release)
    assert garage.account(mandate["owner"]) == (100 * UNIT, 0)
    assert garage.post(garage.stay(mandate, [1])) == [Reason.NO_MANDATE]


def test_withdraw_frees_a_reserve_and_collateral_with_no_help():
    garage = Garage(chain := new_chain())
    garage.enrol()

    def news(owner, revoke=False):
        return " ".join(free_locks(chain.deployment, owner, revoke))

    for owner in (ada := garage.sender("ada"), chain.dispatcher):
        assert "Add --revoke" in news(owner)
        assert " until 20" in news(owner, revoke=True)
        assert garage.account(owner.address)[1] > 0
    chain.node.advance_to(chain.node.now() + BILLING_WINDOW)
    assert news(ada) == "Freed your reserve of 10.000000 in fleet 1."
    assert news(chain.dispatcher) == "Freed your collateral of 100.000000 in fleet 1."
    assert [garage.account(each.address) for each in (ada, chain.dispatcher, chain.operator)] == [(100 * UNIT, 0)] * 3
    assert news(ada) == ""


def test_a_party_without_collateral_can_close_its_fleet_too(chain):
    fleet = Garage(chain, collateral=0).fleet
    assert f"Closed fleet {fleet.id}." in free_locks(chain.deployment, chain.operator, revoke=True)
    assert fleet.state()["closedAt"] <= chain.node.now()


def test_a_price_is_posted_before_its_slot_begins_and_never_changes(chain):
    fleet = Garage(chain, collateral=0).fleet
    post = lambda slot, imports, exports: fleet.call("postPrices", slot, imports, exports)  # noqa: E731
    chain.dispatcher.send(post(FIRST_SLOT, [400_000], [200_000]))
    refused("PriceAlreadyPosted", chain.dispatcher, post(FIRST_SLOT, [400_001], [200_000]))
    refused("PriceAlreadyPosted", chain.dispatcher, post(FIRST_SLOT, [400_000], [0]))
    refused("PriceOutOfRange", chain.dispatcher, post(0, [0], [-5 * 10**9 - 1]))
    refused("LengthsDiffer", chain.dispatcher, post(0, [0], []))
    with pytest.raises(ChainError, match="other prices for 1 of these slots"):
        fleet.post_prices(chain.dispatcher, cents(FIRST_SLOT, [40, 31]))

    begun = chain.node.now() // SLOT + 2
    chain.node.advance_to(begun * SLOT)
    refused("SlotHasBegun", chain.dispatcher, post(begun, [1], [1]))
    assert fleet.post_prices(chain.dispatcher, cents(begun, [5, 0, -5])) == [begun]
    posted = [fleet.contract.read(abi.priceOf, fleet.id, begun + later) for later in range(3)]
    assert posted == [(False, 0, 0), (True, 0, 0), (True, -50_000, -25_000)]
    assert fleet.prices(begun, begun + 4)[1].tolist() == [False, True, True, False]


def test_each_step_is_for_its_own_party(chain):
    garage = Garage(chain, collateral=0)
    fleet, stranger = garage.fleet, garage.sender("stranger")
    for call, wrong in [
        (fleet.call("postPrices", 0, [], []), chain.operator),
        (fleet.call("setSiteLimits", []), chain.dispatcher),
        (fleet.call("enrol", [], []), chain.meter),
        (fleet.call("billStays", []), chain.operator),
        (fleet.call("closeFleet"), chain.meter),
        (fleet.call("lockCollateral", 0), stranger),
    ]:
        refused("NotParty", wrong, call)
    refused("CollateralMissing", chain.operator, fleet.call("lockCollateral", 2**90))
    refused("NoSuchFleet", stranger, fleet.contract.call("revoke", fleet.id + 1, 0))

    opening = fleet.opening | {"key": bytes(31) + b"x"}
    refused("FleetAlreadyOpened", chain.dispatcher, fleet.contract.call("openFleet", fleet.opening))
    refused("NotParty", stranger, fleet.contract.call("openFleet", opening))
    as_dispatcher = fleet.contract.call("openFleet", opening | {"dispatcher": stranger.address})
    refused("AccessControlUnauthorizedAccount", stranger, as_dispatcher)
    assert Fleet.open(chain.dispatcher, chain.deployment, fleet.opening["key"], "UTC", "EUR").id == fleet.id


def test_a_closed_fleet_enrols_nobody(chain):
    garage = Garage(chain, collateral=0)
    garage.fleet.close(chain.dispatcher)
    mandate = garage.mandate(reserve=0, validUntil=chain.node.now() + DAY)
    assert outcomes(garage, [garage.fleet.sign(mandate, garage.key("ada"))]) == [Reason.OUTSIDE_MANDATE]
