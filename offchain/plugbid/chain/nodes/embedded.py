"""A chain inside the process: eth-tester on py-evm, at the Prague fork."""

import time
from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any, Self

from eth.db.atomic import AtomicDB
from eth.db.backends.memory import MemoryDB
from eth.vm.spoof import SpoofTransaction
from eth_account import Account
from eth_tester import PyEVMBackend
from eth_utils.exceptions import ValidationError

from plugbid.chain.keys import development_key
from plugbid.chain.nodes.node import (
    GAS_CAP,
    Block,
    Log,
    Node,
    NodeRefused,
    Receipt,
    Reverted,
    Transaction,
    from_hex,
    to_hex,
)

_FAUCET = development_key("faucet", "role")
_GAS_ALLOWANCE = 10**24
_TIP = 1


class EmbeddedNode(Node):
    """Mines a block for each transaction, a second after the last.

    Nothing here is random or reads the clock after genesis. So the genesis time, with each block's time and signed
    transactions, is enough for `mine` to rebuild the chain hash for hash. Receipts are kept as they are made, because
    eth-tester's own look-ups search the whole chain.
    """

    client = "eth-tester (py-evm, Prague)"
    is_development = can_travel = is_embedded = True

    def __init__(self, genesis_time: int | None = None) -> None:
        genesis = {"timestamp": int(time.time()) if genesis_time is None else genesis_time}
        faucet = {"balance": 10**36, "storage": {}, "code": b"", "nonce": 0}
        self.backend = PyEVMBackend(
            genesis_parameters=PyEVMBackend.generate_genesis_params(genesis),
            genesis_state={from_hex(_FAUCET.address): faucet},
        )
        self._chain: Any = self.backend.chain
        self.chain_id = self._chain.chain_id
        self.block_gas = self._chain.header.gas_limit
        self._blocks = [_block(self._chain.get_canonical_head(), [])]
        self._receipts: dict[str, Receipt] = {}

    def copy(self) -> Self:
        """A chain with the same past, and a future of its own."""
        other, database = copy(self), AtomicDB(MemoryDB(dict(self._chain.chaindb.db.wrapped_db.kv_store)))
        other.backend = copy(self.backend)
        other._chain = other.backend.chain = type(self._chain)(database, self._chain.header)
        other._blocks, other._receipts = list(self._blocks), dict(self._receipts)
        return other

    def mine(self, timestamp: int, signed: Sequence[bytes] = ()) -> Block:
        """Add a block of these signed transactions."""
        self._chain.set_header_timestamp(timestamp)
        number, gas_before, log_count = len(self._blocks), 0, 0
        transactions = []
        for raw in signed:
            try:
                decoded = self._chain.get_vm().get_transaction_builder().decode(raw)
                _, receipt, computation = self._chain.apply_transaction(decoded)
            except ValidationError as error:
                raise NodeRefused(f"The embedded chain refused a transaction: {error}") from None
            hash_, to = to_hex(decoded.hash), to_hex(decoded.to) if decoded.to else None
            logs = [
                Log(to_hex(log.address), [topic.to_bytes(32) for topic in log.topics], log.data, number, hash_, index)
                for index, log in enumerate(receipt.logs, log_count)
            ]
            created = None if to else to_hex(computation.msg.storage_address)
            gas_used, gas_before, log_count = receipt.gas_used - gas_before, receipt.gas_used, log_count + len(logs)
            self._receipts[hash_] = Receipt(hash_, number, computation.is_success, gas_used, created, logs)
            transactions.append(
                Transaction(
                    hash_, to_hex(decoded.sender), to, decoded.nonce, decoded.value, decoded.gas, decoded.data, raw
                )
            )
        self._blocks.append(_block(self._chain.mine_block().header, transactions))
        return self._blocks[-1]

    def head(self) -> int:
        return len(self._blocks) - 1

    def block(self, number: int, *, transactions: bool = True) -> Block | None:
        return self._blocks[number] if 0 <= number < len(self._blocks) else None

    def receipt(self, transaction: str) -> Receipt | None:
        return self._receipts.get(transaction)

    def logs(
        self, addresses: Sequence[str], first: int, last: int, topics: Sequence[bytes | None] = ()
    ) -> Iterator[Log]:
        wanted = [(place, topic) for place, topic in enumerate(topics) if topic is not None]
        for block in self._blocks[first : last + 1]:
            for transaction in block.transactions:
                for log in self._receipts[transaction.hash].logs:
                    if log.address in addresses and all(log.topics[i : i + 1] == [topic] for i, topic in wanted):
                        yield log

    def call(self, to: str | None, data: bytes, sender: str | None = None, block: int | None = None) -> bytes:
        """Runs at the time of the block after, so a failed transaction fails again in the same way."""
        parent = self._blocks[self.head() if block is None else block]
        following = self.block(parent.number + 1)
        header = self._chain.get_canonical_block_header_by_number(parent.number).copy(
            base_fee_per_gas=0, timestamp=following.timestamp if following else self.now()
        )
        vm, caller = self._chain.get_vm(header), from_hex(sender or _FAUCET.address)
        unsigned = vm.create_unsigned_transaction(
            nonce=vm.state.get_nonce(caller), gas_price=0, gas=GAS_CAP, to=from_hex(to or "0x"), value=0, data=data
        )
        computation = vm.state.apply_transaction(SpoofTransaction(unsigned, from_=caller))
        if computation.is_error:
            raise Reverted(computation.output)
        return bytes(computation.output)

    def estimate(self, to: str | None, data: bytes, sender: str) -> None:
        """An estimate would run the transaction many times, and gas is free here."""

    def code(self, address: str) -> bytes:
        return bytes(self._chain.get_vm().state.get_code(from_hex(address)))

    def nonce(self, address: str, *, pending: bool = False) -> int:
        return int(self._chain.get_vm().state.get_nonce(from_hex(address)))

    def fees(self) -> tuple[int, int]:
        return self._chain.header.base_fee_per_gas, _TIP

    def send_raw(self, raw: bytes) -> None:
        self.mine(self.now(), [raw])

    def now(self) -> int:
        return self._blocks[-1].timestamp + 1

    def advance_to(self, moment: int) -> None:
        if moment > self.now():
            self.mine(moment - 1)

    def give_gas(self, address: str) -> None:
        if self._chain.get_vm().state.get_balance(from_hex(address)):
            return
        gift = {"to": from_hex(address), "value": _GAS_ALLOWANCE, "gas": 21_000, "gasPrice": sum(self.fees())}
        gift |= {"nonce": self.nonce(_FAUCET.address), "chainId": self.chain_id}
        self.send_raw(Account.sign_transaction(gift, _FAUCET.secret).raw_transaction)


def _block(header: Any, transactions: Sequence[Transaction]) -> Block:
    return Block(
        number=header.block_number,
        hash=to_hex(header.hash),
        parent=to_hex(header.parent_hash),
        timestamp=header.timestamp,
        gas_used=header.gas_used,
        base_fee=header.base_fee_per_gas,
        transactions=transactions,
    )
