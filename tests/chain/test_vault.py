"""The vault on its own, with a key in the place of a market."""

from dataclasses import replace

import pytest

from plugbid.chain.abi.artifact import artifact
from plugbid.chain.contract import Call, Contract
from plugbid.chain.deployment import development_sender
from plugbid.chain.nodes.embedded import EmbeddedNode
from tests.chain.market_day import refused


@pytest.fixture
def world():
    node = EmbeddedNode()
    owner, market = development_sender(node, "administrator"), development_sender(node, "operator")

    def create(name, *arguments):
        receipt = owner.send(Call(name, None, artifact(name).creation(*arguments)))
        return Contract(node, name, receipt.created, artifact(name).interface)

    token = create("TestToken")
    vault = create("Vault", token.address)
    owner.send(token.call("mint", owner.address, 100))
    owner.send(token.call("approve", vault.address, 100))
    return owner, market, token, vault


def test_nothing_is_deposited_until_the_markets_are_fixed(world):
    owner, market, _, vault = world
    refused("MarketsNotBound", owner, vault.call("deposit", 1))
    refused("NotDeployer", market, vault.call("bindMarkets", [market.address]))
    owner.send(vault.call("bindMarkets", [market.address]))
    refused("MarketsAlreadyBound", owner, vault.call("bindMarkets", [owner.address]))
    refused("NotMarket", owner, vault.call("tryLock", owner.address, 0))
    refused("NotMarket", owner, vault.call("post", []))


def test_a_market_moves_only_locked_money_and_never_makes_any(world):
    owner, market, token, vault = world
    owner.send(vault.call("bindMarkets", [market.address]))
    owner.send(vault.call("deposit", 100))
    assert vault.view("tryLock", owner.address, 101, sender=market.address) is False
    market.send(vault.call("tryLock", owner.address, 30))

    def post(taken, unlocked, given):
        return vault.call("post", [(owner.address, -taken, -unlocked), (market.address, given, 0)])

    refused("UnlockedFundsTaken", market, post(31, 30, 31))
    refused("AccountOutOfRange", market, post(31, 31, 31))
    assert [refused("PostingsUnbalanced", market, post(10, 30, given))["sum"] for given in (9, 11)] == [-1, 1]
    assert [vault.view("tryLock", owner.address, more, sender=market.address) for more in (70, 71)] == [True, False]
    assert refused("InsufficientFunds", owner, vault.call("withdraw", 71))["unlocked"] == 70
    owner.send(vault.call("withdraw", 70))
    market.send(post(10, 30, 10))
    assert [vault.view("accountOf", each.address) for each in (owner, market)] == [(20, 0), (10, 0)]
    assert token.view("balanceOf", vault.address) == 30


def test_gifts_need_an_amount_each_and_the_giver_pays_their_sum(world):
    owner, market, token, vault = world
    owner.send(vault.call("bindMarkets", [market.address]))
    refused("LengthsDiffer", owner, vault.call("depositFor", [owner.address], [1, 2]))
    owner.send(vault.call("depositFor", [owner.address, market.address], [1, 2]))
    assert [vault.view("accountOf", each.address) for each in (owner, market)] == [(1, 0), (2, 0)]
    assert token.view("balanceOf", owner.address) == 97


def test_the_vault_holds_less_than_half_of_what_an_account_can(world):
    owner, market, token, vault = world
    owner.send(vault.call("bindMarkets", [market.address]))
    owner.send(token.call("mint", owner.address, 2**127))
    owner.send(token.call("approve", vault.address, 2**127))
    owner.send(vault.call("deposit", 2**127 - 1))
    refused("VaultFull", owner, vault.call("deposit", 1))


def test_a_token_that_delivers_less_than_it_was_asked_to_is_refused(world):
    """This one answers 1 to every call. So a transfer succeeds, and the vault's balance stays as it was."""
    owner, market, *_ = world
    answers_one = bytes.fromhex("67 60015f5260205ff3 5f 52 6008 6018 f3")  # creation code that returns those 8 bytes
    token = owner.send(Call("token", None, answers_one)).created
    address = owner.send(Call("Vault", None, artifact("Vault").creation(token))).created
    vault = Contract(owner.node, "Vault", address, artifact("Vault").interface)
    owner.send(vault.call("bindMarkets", [market.address]))
    assert refused("TransferFellShort", owner, vault.call("deposit", 1)) == {"expected": 1, "received": 0}


def test_a_record_that_hides_one_of_the_vaults_markets_is_refused(chain):
    honest = chain.deployment
    hiding = replace(honest, addresses={name: address for name, address in honest.addresses.items() if name != "vpp"})
    assert honest.mismatch(chain.node) is None
    assert "other markets" in hiding.mismatch(chain.node)
