"""Checking that the contracts are the ones that this package ships, and are wired to each other."""

from plugbid.chain.artifact import artifact
from plugbid.chain.deployment import CONTRACTS
from plugbid.chain.node import Node
from plugbid.ledger.audit.findings import Difference, expect
from plugbid.ledger.store import Ledger


def check_code(ledger: Ledger, node: Node | None) -> str:
    """A token may be anyone's, so it is not checked."""
    deployment = ledger.deployment
    addresses, markets = deployment.addresses, deployment.markets
    arguments = {"roles": (), "vault": (addresses["token"],)} | dict.fromkeys(
        markets, (addresses["vault"], addresses["roles"])
    )
    # Equal runtime code could still hide storage that another constructor wrote, so look at the creation too.
    creations = dict(ledger.sql.execute("SELECT created, hash FROM transactions WHERE created NOT NULL"))
    for name, given in arguments.items():
        shipped, address = artifact(CONTRACTS[name]), addresses[name]
        created = ledger.transaction(creations.get(address, ""))
        if node is None and created is None:
            raise Difference(f"The ledger lacks the transaction that created the {name} contract.")
        if (created and created.data != shipped.creation(*given)) or (
            node and not shipped.is_deployed_as(node.code(address))
        ):
            raise Difference(f"The {name} contract at {address} is not the {shipped.name} that this plugbid ships.")

    bound = [address for event in ledger.events("vault", name="MarketsBound") for address in event.args["markets"]]
    expect("The list of markets that may move deposits", bound, [addresses[market] for market in markets])
    if node:
        expect("The vault's token", deployment.contract(node, "vault").view("TOKEN"), addresses["token"])
        for market in markets:
            for getter, name in (("VAULT", "vault"), ("ROLES", "roles")):
                expect(
                    f"The {name} of the {market} market",
                    deployment.contract(node, market).view(getter),
                    addresses[name],
                )
    return f"The vault, the roles and the {len(markets)} markets run the code that this plugbid ships."
