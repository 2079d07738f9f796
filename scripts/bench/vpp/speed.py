"""The virtual power plant: how long a day takes to plan, what it costs on chain, and how it runs live."""

import tempfile
from collections import Counter

from plugbid.chain.replay import ReplayChain
from plugbid.markets import CONTRACTS
from plugbid.progress import Progress
from plugbid.vpp.onchain.replay import replay
from plugbid.vpp.options import VppOptions
from scripts.bench.measure import median_run, python, table
from scripts.bench.vpp import live

TITLE = "Virtual power plant: speed and gas"

USERS = (200, 20_000)
STEPS = {
    "Enrolling a member": (["submitBids"], "BidPlaced"),
    "Relaying a signed order": (["submitOrders"], "OrderPlaced"),
    "Opening and quoting a slot": (["openSlot", "quoteSlot"], "SlotOpened"),
    "Clearing an award": (["postAwards", "clearSlot"], "MemberAwarded"),
    "Metering an award": (["postReadings"], "MemberMetered"),
    "Paying a member": (["settle"], "EntryClosed"),
}


def run() -> str:
    method = (
        "The whole `plugbid plan vpp` for synthetic users, with the check, the regret search, four other look-aheads"
        " and the report. Times are medians of five."
    )
    return "\n\n".join([method, table(("Users", "Seconds", "Peak GB"), map(_planning, USERS)), _gas(), live.measure()])


def _planning(users: int) -> tuple[str, ...]:
    with tempfile.TemporaryDirectory() as out:
        flags = ("--users", users, "--out", out, "--overwrite")
        done = median_run(lambda: python("-m", "plugbid", "plan", "vpp", *flags))
    return f"{users:,}", f"{done.seconds:.1f}", f"{done.peak_gb:.2f}"


def _gas() -> str:
    chain = ReplayChain(CONTRACTS, progress := Progress())
    outcome = replay(VppOptions(users=50), chain, progress)
    day, gas, amounts = chain.day, Counter(), []
    for number in range(day.opened.block, chain.node.head() + 1):
        for transaction in chain.node.block(number).transactions:
            if transaction.to == day.contract.address:
                amounts.append(chain.node.receipt(transaction.hash).gas_used)
                gas[day.contract.interface.decode(transaction.data)[0]] += amounts[-1]
    rows = []
    for step, (functions, event) in STEPS.items():
        count, used = len(day.events_named(event)), sum(gas[function] for function in functions)
        rows.append((step, f"{count:,}", f"{used // count:,}"))
    trades = len(outcome.tables["trades"]["slot"])
    rows.append(("**A trade, with its share of all the above**", f"{trades:,}", f"**{gas.total() // trades:,}**"))
    method = (
        "A day of 50 users on the embedded chain (Prague) takes "
        f"{gas.total():,} gas in {len(amounts)} transactions, of which the largest uses {max(amounts):,}. "
        "Deployment and deposits are left out. A trade is a row of trades.csv."
    )
    return f"{method}\n\n{table(('Step', 'Count', 'Gas each'), rows)}"
