"""Who may use the devnet. It listens on loopback, but any web page in a browser on the machine can reach that."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from plugbid.errors import InputError

_ANY = "*"
_LOCAL = ("127.0.0.1", "localhost", "::1")
_EXTENSIONS = ("chrome-extension://", "moz-extension://", "safari-web-extension://")
"""The origins of wallets. No web page can give one."""
_FOR_ANYONE = frozenset(
    """
    eth_blobBaseFee eth_blockNumber eth_call eth_chainId eth_createAccessList eth_estimateGas eth_feeHistory
    eth_gasPrice eth_getBalance eth_getBlockByHash eth_getBlockByNumber eth_getBlockReceipts
    eth_getBlockTransactionCountByHash eth_getBlockTransactionCountByNumber eth_getCode eth_getFilterChanges
    eth_getFilterLogs eth_getLogs eth_getProof eth_getStorageAt eth_getTransactionByBlockHashAndIndex
    eth_getTransactionByBlockNumberAndIndex eth_getTransactionByHash eth_getTransactionCount eth_getTransactionReceipt
    eth_maxPriorityFeePerGas eth_newBlockFilter eth_newFilter eth_newPendingTransactionFilter eth_sendRawTransaction
    eth_subscribe eth_syncing eth_uninstallFilter eth_unsubscribe net_listening net_version ots_getTransactionError
    txpool_content txpool_inspect txpool_status web3_clientVersion
    """.split()  # noqa: SIM905
)
"""Reading, and sending what one has signed. Anvil has too many names for its controls to list those instead."""


@dataclass(frozen=True)
class Access:
    """By default this machine's programs, pages and wallets may call any method, and others none."""

    origins: Sequence[str] = ()
    hosts: Sequence[str] = ()
    is_guarded: bool = False
    """Whether control calls, such as moving the clock, are taken only at `own_path`."""
    own_path: str = field(default_factory=lambda: f"/{secrets.token_hex(16)}", repr=False)

    def __post_init__(self) -> None:
        for origin in self.origins:
            if origin != _ANY and not (_name_in(origin) and origin.rstrip("/").count("/") == 2):
                raise InputError(
                    f"{origin!r} is not an origin.", "Give --allow-origin one such as https://example.org."
                )
        for host in self.hosts:
            if "/" in host or not _name_in(f"//{host}"):
                raise InputError(f"{host!r} is not a host.", "Give --allow-host a name such as devnet.example.org.")

    def refusal(self, hosts: Sequence[str], origins: Sequence[str]) -> str | None:
        """Why a request with these Host and Origin headers is refused, if it is."""
        names = {*_LOCAL, *(_name_in(f"//{host}") for host in self.hosts)}
        if _ANY not in names and any(_name_in(f"//{host}") not in names for host in hosts):
            return "The devnet does not answer under this name. `plugbid devnet --allow-host NAME` adds one."
        if not all(map(self._welcomes, origins)):
            return "The devnet does not answer this site's pages. `plugbid devnet --allow-origin ORIGIN` adds one."
        return None

    def allows(self, method: str, path: str) -> bool:
        is_open = not self.is_guarded or method in _FOR_ANYONE
        return is_open or secrets.compare_digest(path.encode(errors="replace"), self.own_path.encode())

    def _welcomes(self, origin: str) -> bool:
        named = {each.rstrip("/").lower() for each in self.origins}
        return bool(named & {_ANY, origin.lower()}) or origin.startswith(_EXTENSIONS) or _name_in(origin) in _LOCAL


def _name_in(url: str) -> str | None:
    try:
        return urlsplit(url).hostname
    except ValueError:
        return None
