"""The compiled contracts that ship in the package, and the calls, events and errors that their ABIs describe."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files
from typing import Any

from eth_hash.auto import keccak

from plugbid.chain import abi

_STANDARD_ERRORS = [
    {"type": "error", "name": "Error", "inputs": [{"name": "reason", "type": "string"}]},
    {"type": "error", "name": "Panic", "inputs": [{"name": "code", "type": "uint256"}]},
]


class Member:
    """A function, event or error of a contract."""

    def __init__(self, entry: Mapping[str, Any]) -> None:
        self.name: str = entry["name"]
        self.inputs: Sequence[abi.Parameter] = entry["inputs"]
        self._outputs: Sequence[abi.Parameter] = entry.get("outputs", [])
        self.topic = keccak(f"{self.name}({','.join(abi.types_of(self.inputs))})".encode())
        self.selector = self.topic[:4]

    def encode(self, arguments: Sequence[Any]) -> bytes:
        return self.selector + abi.encode(self.inputs, arguments)

    def decode(self, data: bytes, topics: Sequence[bytes] = ()) -> dict[str, Any]:
        """The arguments in a call's or error's data after its selector, or in an event's data and later topics."""
        if not topics:
            return self._read_data(data)
        return self._read_topics(b"".join(topics)) | self._read_data(data)

    def decode_result(self, data: bytes) -> Any:
        """A function's only result, or a tuple of them."""
        values = tuple(abi.decoder(self._outputs)(data).values())
        return values[0] if len(values) == 1 else values

    @cached_property
    def _read_data(self) -> Callable[[bytes], dict[str, Any]]:
        return abi.decoder([each for each in self.inputs if not each.get("indexed")])

    @cached_property
    def _read_topics(self) -> Callable[[bytes], dict[str, Any]]:
        return abi.decoder([each for each in self.inputs if each.get("indexed")])


class Interface:
    """An ABI, ready for look-up by name and by selector."""

    def __init__(self, entries: Sequence[Mapping[str, Any]]) -> None:
        def members(kind: str) -> dict[str, Member]:
            return {entry["name"]: Member(entry) for entry in (*entries, *_STANDARD_ERRORS) if entry["type"] == kind}

        self.entries = entries
        self.functions, self.events, self.errors = members("function"), members("event"), members("error")
        self._by_selector = {each.selector: each for each in (*self.functions.values(), *self.errors.values())}
        self._by_topic = {each.topic: each for each in self.events.values()}

    def decode(self, data: bytes) -> tuple[str, dict[str, Any]] | None:
        """The name and arguments of a call or an error, if it is one of this contract's and well formed."""
        member = self._by_selector.get(data[:4])
        try:
            return (member.name, member.decode(data[4:])) if member else None
        except ValueError:
            return None

    def decode_event(self, topics: Sequence[bytes], data: bytes) -> tuple[str, dict[str, Any]] | None:
        member = self._by_topic.get(topics[0]) if topics else None
        return (member.name, member.decode(data, topics[1:])) if member else None


@dataclass(frozen=True)
class Artifact:
    name: str
    interface: Interface
    bytecode: bytes
    runtime: bytes
    immutables: Sequence[int]
    """Where the constructor writes 32-byte values into the runtime code."""

    def creation(self, *arguments: Any) -> bytes:
        """The data of a transaction that deploys the contract."""
        inputs = [
            each for entry in self.interface.entries if entry["type"] == "constructor" for each in entry["inputs"]
        ]
        return self.bytecode + abi.encode(inputs, arguments)

    def is_deployed_as(self, code: bytes) -> bool:
        """Whether the code is this contract's, whatever its constructor was given."""
        blanked = bytearray(code)
        for start in self.immutables:
            blanked[start : start + 32] = bytes(32)
        return blanked == self.runtime


@cache
def artifact(name: str) -> Artifact:
    stored = json.loads(files("plugbid.chain").joinpath("artifacts", f"{name}.json").read_text())
    code = bytes.fromhex(stored["bytecode"]), bytes.fromhex(stored["runtime"])
    return Artifact(name, Interface(stored["abi"]), *code, stored["immutables"])
