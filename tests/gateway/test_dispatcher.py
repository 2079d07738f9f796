import pytest

from plugbid.chain.replay import ReplayChain
from plugbid.charging.ocpp import utc
from plugbid.errors import InputError
from plugbid.live.deployment import LiveDeployment
from plugbid.markets import CONTRACTS, options_for
from plugbid.progress import Progress
from plugbid.workers.spot.dispatcher import Dispatcher
from tests.gateway.garage import DAY, HOUR


def test_prices_are_posted_once_published_and_none_is_made_up(tmp_path):
    chain = ReplayChain(CONTRACTS, Progress())
    live, midnight = LiveDeployment(chain.node, chain.deployment), (chain.node.now() // DAY + 1) * DAY
    options = options_for("spot", {"prices": tmp_path / "prices.csv", "timezone": "UTC"})

    def write(hours):
        rows = "".join(f"{utc(midnight + HOUR * hour)},{50 + hour}\n" for hour in hours)
        (tmp_path / "prices.csv").write_text(f"time,price (EUR/MWh)\n{rows}")

    def posted():
        dispatcher.view.refresh()
        return dispatcher.view.prices(midnight // 900).import_price[::4].tolist()

    write(range(24))
    chain.node.advance_to(midnight + 10 * HOUR)
    dispatcher = Dispatcher(live, chain.dispatcher, options, "main")
    dispatcher.step()
    assert posted() == list(range(50_000, 74_000, 1000))

    chain.node.advance_to(midnight + 13 * HOUR)
    for hours in (range(24), range(42), [*range(44), *range(45, 72)]):
        write(hours)
        with pytest.raises(InputError, match=utc(midnight + DAY)[:10]):
            dispatcher.step()
        assert len(posted()) == 24

    write(range(72))
    dispatcher = Dispatcher(live, chain.dispatcher, options, "main")
    dispatcher.step()
    assert posted() == list(range(50_000, 98_000, 1000)) and dispatcher.view.fleet.id == 1
