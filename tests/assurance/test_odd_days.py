"""Community and vpp days that are empty, have one bid or come to nothing, through `audit --rpc` and the explorer."""

import re
from random import Random

import pytest
from fastapi.testclient import TestClient

from plugbid import api
from plugbid.chain.stages import Stage
from plugbid.markets import market_named
from plugbid.progress import Progress
from plugbid.web.app import create_app
from plugbid.web.sources import following
from tests.assurance.community_days import Community
from tests.assurance.vpp_days import Vpp

HOUR = 3600


def opened(chain, kind, bids):
    """Returns the day with its gate closed. Every day is drawn from the same seed, which gives trades."""
    random = Random(0)
    play = kind(chain.deployment, random, chain.operator, chain.dispatcher, chain.meter)
    keys = [chain.key_of(f"member {place}") for place in range(bids)]
    for place, key in enumerate(keys):
        play.bids[key.address] = {"dayId": play.day.id, "owner": key.address, "nonce": 1} | play.bid(random, place)
    chain.fund(play.day, dict.fromkeys([*play.bids, chain.operator.address], 10**16))
    signatures = [key.sign(play.day.typed_struct().digest(play.bids[key.address])) for key in keys]
    chain.meter.send(play.day.contract.call("submitBids", list(play.bids.values()), signatures))
    chain.node.advance_to(play.gate_closes)
    return play, random


@pytest.mark.parametrize("kind", [Community, Vpp])
def test_every_odd_day_passes_the_audit_and_has_its_pages(chain, on_anvil, tmp_path, kind):
    market = market_named(kind.market)
    steps = market.operation().steps(market.options.of(users=2), chain.address_of, Progress())
    ended = []

    def end(day, stage):
        if stage == Stage.EXPIRED:
            chain.node.advance_to(day.state().deadlines.meter_by + HOUR)
        day.finish(chain.meter)
        assert (day.state().stage, day.state().is_over) == (stage, True)
        ended.append((day, stage))

    for bidders in (slice(0), slice(1), slice(1, 2)):  # through the roles' own steps: nobody, then each side alone
        day = chain.open_day(kind.market, steps, b"")
        bids = dict(list(steps.bids(day).items())[bidders])
        deposits = {chain.address_of(name): lock for name, (_, lock) in bids.items()}
        chain.fund(day, deposits | {chain.operator.address: 10**9})
        chain.place_bids(day, {name: bid for name, (bid, _) in bids.items()}, market.operation().gas_per_bid)
        steps.operate(day, chain.operator)
        steps.meter(day, chain.meter)
        end(day, Stage.SETTLED)
    for bids in (0, 1):
        end(opened(chain, kind, bids)[0].day, Stage.EXPIRED)
    for readings in range(2):  # the meter falls silent at once, or half way
        play, random = opened(chain, kind, 6)
        play.plan(random)
        for _ in range(readings):
            play.read(random)
        assert play.day.state().stage == Stage.METERING
        end(play.day, Stage.EXPIRED)
    for bids in (0, 2) if kind is Community else ():  # the vpp has no way to reject a day
        play, _ = opened(chain, kind, bids)
        if bids:
            chain.operator.send(play.day.call("postTrades", 0, [(0, *reversed(play.bids), 1)]))
        chain.operator.send(play.day.call("abandonPlan"))
        end(play.day, Stage.REJECTED)

    verified = " ".join(api.audit(**on_anvil))
    assert re.findall(rf"{kind.market} market, [\d-]+, (\w+):", verified) == [stage.name.lower() for _, stage in ended]
    assert "No lock is left" in verified
    with following(chain.node, lambda: chain.deployment, folder=tmp_path) as source:
        client = TestClient(create_app(source))
        for day, stage in ended:
            path = f"/day/{kind.market}/{day.id}"
            assert client.get(f"/api{path}").json()["stage"] == stage.name.lower()
            for page in (path, *(f"{path}/{owner}" for owner in day.bids())):
                assert (client.get(page).status_code, client.get(f"/api{page}").status_code) == (200, 200), page
