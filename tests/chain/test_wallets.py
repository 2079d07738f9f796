"""Bids that contract wallets sign (ERC-1271). The wallets are a few bytes of EVM code, so none needs compiling."""

import pytest
import rlp
from eth_hash.auto import keccak

from plugbid.chain.contract import Call
from plugbid.chain.stages import Refusal
from plugbid.ledger.audit.consent import check_signatures
from plugbid.ledger.audit.findings import AuditedDay
from plugbid.ledger.index import sync
from plugbid.ledger.store import Ledger
from tests.chain.market_day import Play

LOOPS_FOR_EVER = "5b5f56"
REVERTS = "5f5ffd"
SAYS_NOTHING = "00"


def approving(digest):
    """Returns the magic value, times whether the call's first argument is this digest."""
    return f"7f{digest.hex()}60043514631626ba7e0260e01b5f5260205ff3"


def wallet(chain, code):
    creation = f"60{len(code) // 2:02x}8060095f395ff3{code}"
    return chain.operator.send(Call("a wallet", None, bytes.fromhex(creation))).created


def next_address(chain):
    """Where the operator's next contract will be."""

    nonce = chain.node.nonce(chain.operator.address)
    return "0x" + keccak(rlp.encode([bytes.fromhex(chain.operator.address[2:]), nonce]))[-20:].hex()


def test_a_wallet_consents_to_the_bid_that_it_approves_and_no_other(chain, tmp_path):
    play = Play(chain)
    bid = play.bids[0] | {"owner": (owner := next_address(chain))}
    assert wallet(chain, approving(play.day.typed_struct().digest(bid))) == owner
    chain.fund(play.day, {owner: 10**9})
    assert play.relay([bid | {"maxCost": 1}, bid], [b"any", b"any"]) == [Refusal.BAD_SIGNATURE]
    assert play.day.bids() == {owner: bid}

    with Ledger.create(tmp_path / "ledger.sqlite", chain.deployment) as ledger:
        sync(ledger, chain.node)
        for node in (chain.node, None):
            said = check_signatures(AuditedDay(ledger, "day-ahead", play.day.id, node))
            assert said == "0 bids signed by their owners, 1 sent or signed by another contract"


@pytest.mark.parametrize("code", [LOOPS_FOR_EVER, REVERTS, SAYS_NOTHING])
def test_a_wallet_that_misbehaves_blocks_no_other_bid(chain, code):
    play = Play(chain).fund()
    bids = [play.bids[0] | {"owner": wallet(chain, code)}, play.bids[0]]
    assert play.relay(bids, [b"", play.sign(play.bids[0])]) == [Refusal.BAD_SIGNATURE]
    assert list(play.day.bids()) == play.owners
