"""`plugbid bid`, `cancel`, `deposit` and `withdraw`."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from plugbid.cli.flags import DEPLOYMENTS, Deployments, MarketName, Rpc, takes_options
from plugbid.cli.live import DEVNET, Keystore, text_option
from plugbid.errors import InputError
from plugbid.markets import market_named
from plugbid.options import Options, parse_date
from plugbid.progress import Progress
from plugbid.spot.options import NAME as SPOT
from plugbid.spot.options import SpotOptions

if TYPE_CHECKING:
    from plugbid.live.participant import Participant

_Name = Annotated[str | None, text_option("NAME", "Your name in the input files. On a devnet it also replaces a key.")]


@takes_options()
def bid(
    options: Options,
    market: MarketName = "day-ahead",
    name: _Name = None,
    arrival: Annotated[
        str | None, text_option("HH:MM", "day-ahead: bid for one stay that begins at this local time.")
    ] = None,
    departure: Annotated[str | None, text_option("HH:MM", "When the stay ends, on the next day if need be.")] = None,
    energy_kwh: Annotated[float | None, text_option("X", "The energy that the battery should gain.")] = None,
    max_cost: Annotated[
        float | None, text_option("X", "A cap on the bill. By default the stay's cost at the tariff.")
    ] = None,
    trade: Annotated[
        bool, typer.Option("--trade", help="vpp: keep running, and sign new orders for each slot.")
    ] = False,
    power_kw: Annotated[float | None, text_option("KW", "spot: your car's charging power. Default 11.")] = None,
    api: Annotated[str | None, text_option("URL", "Post to `plugbid serve`, which pays the gas.")] = None,
    rpc: Rpc = DEVNET,
    deployments: Deployments = DEPLOYMENTS,
    keystore: Keystore = None,
) -> None:
    """Deposit what a bid needs, and place it. In the spot market, sign a mandate."""
    from plugbid.chain.stages import Stage
    from plugbid.live.bids.client import ApiClient
    from plugbid.live.deployment import has_orders
    from plugbid.live.files import PartyFiles
    from plugbid.live.log import log_to_stderr
    from plugbid.live.participant import bids_of, choose_day, own_name
    from plugbid.live.stay import StayFlags

    if market == SPOT:
        from plugbid.web.driver.offer import POWER_KW
        from plugbid.web.driver.terminal import sign_mandate

        if trade or options != SpotOptions() or (arrival, departure, energy_kwh, max_cost) != (None,) * 4:
            cause = "A mandate holds for every stay, on the operator's terms."
            raise InputError(cause, "Of your car, give only --power-kw. Change a stay's wishes on the driver's page.")
        if api is None:
            raise InputError("The operator enrols a mandate.", "Add --api URL, its `plugbid serve` or its gateway.")
        me = _me(rpc, deployments, keystore, name)
        _tell(me, sign_mandate(me, api, POWER_KW if power_kw is None else power_kw))
        return
    if power_kw is not None:
        raise InputError(f"The {market} market takes no --power-kw.", "Leave it out.")
    files, stay = PartyFiles(market, options), StayFlags.of(arrival, departure, energy_kwh, max_cost)
    me = replace(_me(rpc, deployments, keystore, name), api=ApiClient(api, market) if api else None)
    if trade and not has_orders(me.live.contract(market)):
        raise InputError(f"The {market} market has no trading after its gate.", "Leave out --trade.")
    day = choose_day(me.live, market, options.date, last_stage=Stage.PLANNING if trade else Stage.BIDDING)
    steps = stay.steps_for(day, files) if stay else files.steps_for(day, Progress(warn=typer.echo))
    bids = bids_of(steps, day, trading=trade)
    name = own_name(bids, None if stay else name, me.key.address)
    _tell(me, me.bid(day, *bids[name]))
    if trade:
        typer.echo("Trading until the day ends. If this stops, your last orders stand. Run it again to carry on.")
        log_to_stderr()
        me.trade(market, day.id, steps, name)
        typer.echo("Trading is over.")


def cancel(
    market: MarketName = "day-ahead",
    date: Annotated[str | None, text_option("YYYY-MM-DD", "The day, where several are open.")] = None,
    name: _Name = None,
    rpc: Rpc = DEVNET,
    deployments: Deployments = DEPLOYMENTS,
    keystore: Keystore = None,
) -> None:
    """Take back your bid before the gate closes, and free its lock. In the spot market, revoke your mandate."""
    from plugbid.live.participant import choose_day

    chosen = parse_date(date) if date else None
    if market_named(market).name == SPOT:
        from plugbid.web.driver.terminal import revoke_mandates

        if chosen:
            raise InputError(f"The {market} market has no days.", "Leave out --date.")
        me = _me(rpc, deployments, keystore, name)
        _tell(me, revoke_mandates(me))
        return
    me = _me(rpc, deployments, keystore, name)
    _tell(me, me.cancel(choose_day(me.live, market, chosen)))


def deposit(
    amount: Annotated[str, typer.Argument(metavar="AMOUNT", help="The money, such as 25.50.", show_default=False)],
    name: _Name = None,
    rpc: Rpc = DEVNET,
    deployments: Deployments = DEPLOYMENTS,
    keystore: Keystore = None,
) -> None:
    """Put money into the vault. On a devnet it is play money, and free."""
    from plugbid.live import funds

    micro, me = funds.parse_amount(amount), _me(rpc, deployments, keystore, name)
    funds.deposit(me.live, me.sender, micro)
    _tell(me, ())


def withdraw(
    amount: Annotated[
        str | None,
        typer.Argument(
            metavar="[AMOUNT]",
            help="The money. By default all that is unlocked, in earlier vaults too.",
            show_default=False,
        ),
    ] = None,
    revoke: Annotated[
        bool,
        typer.Option(
            "--revoke",
            help="End your spot mandates, to free their reserves. As operator or dispatcher, close your fleets.",
        ),
    ] = False,
    name: _Name = None,
    rpc: Rpc = DEVNET,
    deployments: Deployments = DEPLOYMENTS,
    keystore: Keystore = None,
) -> None:
    """Take money out of the vault, first freeing your locks on days that have ended or stalled."""
    from plugbid.chain.deployment import earlier_records
    from plugbid.live import funds
    from plugbid.live.deployment import LiveDeployment

    micro, me = None if amount is None else funds.parse_amount(amount), _me(rpc, deployments, keystore, name)
    for path, deployment in earlier_records(me.live.node, deployments).items():
        earlier = replace(me, live=LiveDeployment(me.live.node, deployment))
        if not (account := funds.account_of(earlier.live, me.key.address)).balance:
            continue
        typer.echo(f"In the earlier vault of {path}, you have {account}.")
        if micro is None:
            _tell(earlier, funds.withdraw(earlier.live, me.sender, revoke=revoke))
            typer.echo("In today's vault:")
        else:
            typer.echo("To take that out too, leave out the amount.")
    _tell(me, funds.withdraw(me.live, me.sender, micro, revoke=revoke))


def _me(rpc: str, deployments: Path, keystore: Path | None, name: str | None) -> "Participant":
    from plugbid.live.deployment import LiveDeployment
    from plugbid.live.participant import Participant, key_for

    live = LiveDeployment.connect(rpc, deployments)
    return Participant(live, key_for(live.node, keystore, name))


def _tell(me: "Participant", news: Iterable[str]) -> None:
    from plugbid.live.funds import account_of

    for line in news:
        typer.echo(line)
    typer.echo(f"{me.key.address} has {account_of(me.live, me.key.address)}.")
