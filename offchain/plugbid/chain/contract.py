"""A deployed contract: its views, its events, and calls ready to be sent."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeGuard, TypeVar, cast

from eth_utils.address import is_hex_address, to_checksum_address

from plugbid.chain.abi.artifact import Interface, artifact
from plugbid.chain.abi.view import Result, View
from plugbid.chain.nodes.node import Log, Node, Reverted, to_hex
from plugbid.chain.stages import in_words
from plugbid.errors import ChainError

Args = TypeVar("Args", bound=Mapping[str, object])
"""The arguments of one kind of event: a TypedDict that `make contracts` generates, named as the event is."""
_Args_co = TypeVar("_Args_co", bound=Mapping[str, object], covariant=True)


@dataclass(frozen=True, slots=True)
class Event(Generic[_Args_co]):
    contract: str
    """The contract's name in the deployment: token, vault, roles or a market."""
    name: str
    args: _Args_co
    block: int
    transaction: str
    index: int


AnyEvent = Event[Any]
"""An event of whatever kind, as it is decoded. Ask for events by their type, or narrow one with `is_event`."""


def is_event(event: AnyEvent, kind: type[Args]) -> TypeGuard[Event[Args]]:
    """Whether the event is of that kind. If so, mypy knows its arguments."""
    return event.name == kind.__name__


@dataclass(frozen=True, slots=True)
class Call:
    name: str
    to: str | None
    data: bytes
    interface: Interface | None = None


class Refused(ChainError):
    """A contract reverted with the named error. Users' tests read its `arguments`, so those are `checksummed`."""

    def __init__(self, call: Call, data: bytes) -> None:
        self.error, arguments = decode_error(call.interface, data)
        self.arguments: dict[str, Any] = checksummed(arguments)
        super().__init__(f"The contract refused {call.name}: {describe(self.error, arguments)}.")


@dataclass(frozen=True)
class Contract:
    node: Node
    name: str
    address: str
    interface: Interface

    def call(self, function: str, *arguments: Any) -> Call:
        """A call for a `Sender` to send."""
        return Call(function, self.address, self.interface.functions[function].encode(arguments), self.interface)

    def read(self, view: View[Result], *arguments: Any) -> Result:
        """What a view returns on the latest state."""
        return cast(Result, self.view(view.name, *arguments))

    def view(self, function: str, *arguments: Any, sender: str | None = None) -> Any:
        """Like `read`, for any function by its name. Nothing is sent, and a revert raises `Refused`."""
        call = self.call(function, *arguments)
        try:
            answer = self.node.call(call.to, call.data, sender)
        except Reverted as reverted:
            raise Refused(call, reverted.data) from None
        if not answer and not self.node.code(self.address):
            raise ChainError(f"The {self.name} contract is gone from the chain, which has been reset.", "Deploy again.")
        return self.interface.functions[function].decode_result(answer)

    def events(self, kind: type[Args], first: int, last: int, *indexed: int | str | None) -> Iterator[Event[Args]]:
        """Events in a range of blocks, filtered by their indexed arguments. None matches anything."""
        return self.events_named(kind.__name__, first, last, *indexed)

    def events_named(self, name: str, first: int, last: int, *indexed: int | str | None) -> Iterator[AnyEvent]:
        topics = [None if value is None else _topic(value) for value in indexed]
        logs = self.node.logs([self.address], first, last, [self.interface.events[name].topic, *topics])
        return filter(None, map(self.decode, logs))

    def decode(self, log: Log) -> AnyEvent | None:
        """The event, if the log is one of this contract's."""
        decoded = self.interface.decode_event(log.topics, log.data) if log.address == self.address else None
        return Event(self.name, *decoded, log.block, log.transaction, log.index) if decoded else None

    def events_in(self, logs: Sequence[Log], kind: type[Args]) -> list[Event[Args]]:
        """This contract's events of one kind among the logs of a receipt."""
        topic = self.interface.events[kind.__name__].topic
        return [event for log in logs if topic in log.topics[:1] and (event := self.decode(log))]


def decode_error(interface: Interface | None, data: bytes) -> tuple[str, dict[str, Any]]:
    """A revert's name and arguments. A market passes on the errors of the contracts that it calls."""
    for candidate in (interface, *(artifact(name).interface for name in ("Vault", "Roles", "TestToken"))):
        if candidate and (decoded := candidate.decode(data)):
            return decoded
    return ("Unknown", {"data": data}) if data else ("NoReason", {})


def describe(error: str, arguments: Mapping[str, Any]) -> str:
    """An error as a person reads it, such as `WrongStage(dayId=1, stage=Settled, needed=Settling)`."""
    words = in_words(error, arguments)
    shown = (f"{name}={to_hex(value) if isinstance(value, bytes) else value}" for name, value in words.items())
    return f"{error}({', '.join(shown)})"


def checksummed(value: Any) -> Any:
    """With every address in mixed case, as web3 has it. Within plugbid an address is in lower case."""
    if isinstance(value, dict):
        return {key: checksummed(each) for key, each in value.items()}
    if isinstance(value, list):
        return [checksummed(each) for each in value]
    return to_checksum_address(value) if isinstance(value, str) and is_hex_address(value) else value


def _topic(value: int | str) -> bytes:
    return (int(value, 16) if isinstance(value, str) else value).to_bytes(32)
