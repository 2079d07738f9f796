"""Empty, one-bid, rejected and expired days, through the roles' own steps, `audit --rpc` and the explorer."""

import re
from itertools import product

from fastapi.testclient import TestClient

from plugbid import api
from plugbid.dayahead.onchain.posting import GAS_PER_BID
from plugbid.dayahead.onchain.steps import DayAheadSteps
from plugbid.dayahead.options import DayAheadOptions
from plugbid.progress import Progress
from plugbid.web.app import create_app
from plugbid.web.sources import following
from tests.dayahead.cases import FILES

ENDS = {"settled": "settled", "rejected": "rejected", "unplanned": "expired", "unread": "expired"}


def played(chain, steps, bidders, end):
    day = chain.open_day("day-ahead", steps, b"")
    bids = {name: bid for name, (bid, _) in list(steps.bids(day).items())[:bidders]}
    chain.fund(day, dict.fromkeys([chain.operator.address, *map(chain.address_of, bids)], 10**9))
    chain.place_bids(day, bids, GAS_PER_BID)
    if end != "unplanned":
        steps.operate(day, chain.operator)
    if end == "rejected":
        chain.dispatcher.send(day.call("reject", "no"))
    steps.dispatch(day, chain.dispatcher)
    if end == "settled":
        steps.meter(day, chain.meter)
    chain.node.advance_to(day.state().deadlines.meter_by + 1)
    day.finish(chain.meter)
    return day


def test_every_odd_day_passes_the_audit_and_has_its_pages(chain, on_anvil, tmp_path):
    options = DayAheadOptions.of(scenario=FILES / "quarter-hours" / "scenario.toml")
    steps = DayAheadSteps(options, chain.address_of, Progress())
    kinds = [kind for kind in product((0, 1), ENDS) if kind != (0, "unread")]  # with no bids there is nothing to read
    days = [(played(chain, steps, bidders, end), ENDS[end]) for bidders, end in kinds]

    verified = " ".join(api.audit(**on_anvil))
    assert re.findall(r"market, [\d-]+, (\w+):", verified) == [stage for _, stage in days]
    assert "No lock is left" in verified
    with following(chain.node, lambda: chain.deployment, folder=tmp_path) as source:
        client = TestClient(create_app(source))
        for day, stage in days:
            path = f"/day/day-ahead/{day.id}"
            assert client.get(f"/api{path}").json()["stage"] == stage
            for page in (path, *(f"{path}/{owner}" for owner in day.bids())):
                assert (client.get(page).status_code, client.get(f"/api{page}").status_code) == (200, 200), page
