"""Release 2's devnet, fleet and gateway, run by today's code. `record.devnet` says what they hold."""

from decimal import Decimal

import pytest

from plugbid.chain.deployment import development_sender
from plugbid.live import funds
from plugbid.live.deployment import LiveDeployment
from tests.release1.support import command, devnet_in, get, recorded_part, until
from tests.release2.support import REPLAYS, facts_in, stored_garage, unpack

LIMIT_W = 15_000


def test_the_journal_gives_back_every_block_and_the_deployment_passes_the_audit(garage):
    chain = garage.chain
    assert chain.request("eth_getBlockByNumber", "latest", False)["hash"] == facts_in(chain.folder)["head"]
    command("audit", *chain.flags)


def test_a_driver_sees_the_stay_that_release_2_billed(garage):
    facts = facts_in(garage.chain.folder)
    stays = garage.statement_of(facts["drivers"]["ann"])["stays"]["items"]
    assert recorded_part(stays, [facts["billed"]]) == [facts["billed"]]
    assert get(f"{garage.explorer}/driver").headers["content-type"].startswith("text/html")


def test_the_gateway_offers_the_terms_of_its_file(garage):
    offer = get(f"{garage.explorer}/api/fleet").json()
    terms = {"fleetId": 1, "shareBps": 6_000, "fee": 10_000, "reserve": 25_000_000}
    assert (offer["timezone"], recorded_part(offer["terms"], terms)) == ("Europe/Oslo", terms)


def test_a_new_car_gets_only_the_power_that_a_stored_profile_leaves(garage):
    """`left` has been silent since the restart. Without its stored profile it would count at 22 kW, or at none."""
    garage.plug_in("right", 2, "ben", 208_000, energy_wh=40_000, hours=2)
    assert garage.take_profiles("right") == LIMIT_W - facts_in(garage.chain.folder)["held_w"]


@pytest.mark.slow
def test_the_open_fleet_finishes_what_was_left_and_bills_a_further_stay(tmp_path):
    with (
        stored_garage(tmp_path) as garage,
        garage.worker("dispatcher") as dispatcher,
        garage.worker("operator") as operator,
        garage.worker("meter") as meter,
    ):
        facts, flags = facts_in(tmp_path), garage.chain.flags

        def logs():
            return "\n".join(each.output() for each in (dispatcher, operator, meter))

        def billed(name, count):
            """The driver's stays, oldest first, once there are that many."""

            def stays():
                return garage.statement_of(facts["drivers"][name])["stays"]["items"]

            until(lambda: len(stays()) == count, logs)
            return sorted(stays(), key=lambda stay: stay["arrival"])

        assert [stay["energy_wh"] for stay in billed("ben", 1)] == [8_000]

        assert garage.take_profiles("left") == facts["held_w"]
        garage.pass_hours(1)
        garage.plug_out("left", 2, 113_750)
        garage.pass_hours(20)
        first, running = billed("ann", 2)
        assert (first["paid"], running["number"]) == (facts["billed"]["paid"], facts["running"])
        assert running["energy_wh"] == 8_750  # 1,750 of them were stored by release 2

        # Release 2 neither enrolled cleo's mandate nor posted the prices of her night.
        until(lambda: "Posted the prices" in dispatcher.output(), logs)
        assert garage.plug_in("left", 3, "cleo", 113_750, energy_wh=10_000, hours=14)["status"] == "planned"
        garage.pass_hours(14)
        garage.plug_out("left", 3, 123_750)
        garage.pass_hours(1)
        (further,) = billed("cleo", 1)
        assert further["energy_wh"] == 10_000
        assert 0 < Decimal(further["paid"]) == Decimal(further["total"])

        assert "Revoked" in command("cancel", "spot", "--name", "ann", *flags)
        command("audit", *flags)


@pytest.mark.slow
def test_the_fleet_is_closed_and_its_drivers_move_their_money_to_new_contracts(tmp_path):
    """As docs/reference/spot-contract.md has it, but with no meter to free the reserves early."""
    with devnet_in(unpack("devnet", tmp_path)) as chain, chain.as_recorded():
        old, ann = LiveDeployment.connect(chain.url, tmp_path / "deployments"), ("--name", "ann", *chain.flags)
        operator = development_sender(old.node, "operator")
        assert "Closed fleet 1." in list(funds.withdraw(old, operator, revoke=True))
        command("deploy", "--fresh", *chain.flags)
        assert "stays locked until the meter" in command("withdraw", *ann)
        command("deposit", 50, *ann)

        chain.pass_days(17)
        assert "Freed your reserve" in command("withdraw", *ann)
        list(funds.withdraw(old, operator))
        for owner in (facts_in(tmp_path)["drivers"]["ann"], operator.address):
            assert funds.account_of(old, owner).balance == 0


@pytest.mark.slow
def test_each_market_is_replayed_on_the_contracts_of_release_2(tmp_path):
    with devnet_in(unpack("devnet", tmp_path)) as chain, chain.as_recorded():
        for market, flags in REPLAYS.items():
            command("replay", market, *flags, "--out", out := tmp_path / f"new-{market}", *chain.flags)
            command("audit", out, *chain.flags)
