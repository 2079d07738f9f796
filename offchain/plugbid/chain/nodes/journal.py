"""The devnet's chain on disk: anvil's last saved state, and a journal of all that has happened since.

The journal has a JSON object on each line: a `transaction` that anvil accepted, a `block` that it mined, an `edit` of
its state such as a gift of ether, or the `lead` of its clock over the machine's. Done again in order on the saved
state, they give the same blocks, hash for hash.

Whatever is noted stays owed until it is on the disk, and `store` raises for as long as anything is owed. The front
calls it before every answer, so nobody sees a change that a crash would undo.
"""

import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from plugbid.chain.nodes.anvil import Anvil
from plugbid.chain.nodes.node import NodeRefused, from_hex
from plugbid.chain.nodes.storage import Entry, NotStored, Storage

MOST_STEPS, MOST_BYTES = 500, 256 * 2**20
"""The journal's bounds. A step is a block or an edit. A change that passes one is answered once the state is saved."""

_LONG_STEPS, _LONG_BYTES = 200, 4 * 2**20
"""From here on the state is saved in a quiet moment, which keeps nobody waiting."""
_QUIET_SECONDS = 30
_RETRY_SECONDS = 600
"""The pause after a save that was only meant to shorten the journal has found no room."""


class Journal:
    """Not for two threads at once."""

    def __init__(self, folder: Path, say: Callable[[str], None] = lambda line: None) -> None:
        self._files, self._say = Storage(folder), say
        self.state, self.dump = self._files.state, folder / "state.draft"
        """Anvil loads the first, and writes the second as it stops."""
        self._saving, self._spare = folder / "state.saving", folder / "state.spare"
        """The drafts of `_save` and of `tidy`. No two writers share a file."""
        self._unmined: dict[str, str] = {}
        """Signed transactions by hash."""
        self._tip, self._lead, self._steps = (0, ""), 0, 0
        self._owes_state = self._is_failing = False
        self._changes, self._changed_at, self._retry_at = 0, time.monotonic(), 0.0

    def set_aside(self) -> Path:
        """Keep the chain under other names, and return its state's."""
        self._finish_saving()
        return self._files.set_aside()

    def has_chain(self) -> bool:
        self._finish_saving()
        return self.state.exists()

    @property
    def has_unmined(self) -> bool:
        return bool(self._unmined)

    def restore(self, anvil: Anvil) -> None:
        """Bring an anvil that has loaded the state to where the last one was."""
        self._unmined, self._lead, self._steps, self._owes_state = {}, 0, 0, not self.state.exists()
        for draft in (self.dump, self._saving, self._spare, *[self._files.journal] * self._owes_state):
            draft.unlink(missing_ok=True)
        anvil.request("evm_setAutomine", False)
        mined = changed = last = 0
        for entry in self._files.entries(self._say):
            if "edit" in entry:
                anvil.request(*entry["edit"])
            elif entry.get("block", 0) > last:  # after a failed write, release 2 could note a block twice
                mined, changed, last = mined + 1, changed + (self._mine(anvil, entry) != entry["hash"]), entry["block"]
            self._remember(entry)
        if mined:
            new_hashes = f" {changed:,} have new hashes." * bool(changed)
            self._say(f"Restored {mined:,} blocks from {self._files.journal}.{new_hashes}")
        latest = _block(anvil, "latest")
        self._tip = (int(latest["number"], 16), latest["hash"])
        anvil.request("evm_setTime", max(int(time.time()) + max(self._lead, 0), int(latest["timestamp"], 16)))
        for transaction, raw in list(self._unmined.items()):
            try:
                anvil.request("eth_sendRawTransaction", raw)
            except NodeRefused:  # another with its nonce was mined
                del self._unmined[transaction]
        anvil.request("evm_setAutomine", True)
        if self._owes_state:
            self._save(anvil)

    def note_transactions(self, signed: Mapping[str, str]) -> None:
        self._note(*({"transaction": transaction, "raw": raw} for transaction, raw in signed.items()))

    def note_edit(self, method: str, parameters: list[Any]) -> None:
        self._note({"edit": [method, *parameters]})

    def note_clock(self, anvil: Anvil) -> None:
        """Rounded up, so that the clock never goes back."""
        asked_at = int(time.time())
        lead = int(_block(anvil, "pending")["timestamp"], 16) - asked_at
        self._note({"lead": lead + 1 if lead > 0 else 0})

    def note_rewrite(self) -> None:
        """Something has happened that the journal could not do again, so the whole state is owed."""
        self._owes_state = True

    def store(self, anvil: Anvil) -> None:
        """Note every new block, and put all that is owed on the disk. Raises `NotStored` if it cannot."""
        self._note_blocks(anvil)
        was_failing, self._is_failing = self._is_failing, False
        try:
            if self._owes_state:
                self._save(anvil)
            self._files.flush()
            if self._is_over(MOST_STEPS, MOST_BYTES):
                self._shorten(lambda: self._save(anvil))
        except NotStored as failure:
            self._is_failing = True
            if not was_failing:
                self._say(f"{failure.cause} Requests are refused until there is room.")
            raise
        if was_failing:
            self._say("The chain is being stored again, and nothing was lost.")

    def catch_up(self, anvil: Anvil) -> None:
        """Call `store` again if it last failed."""
        if self._is_failing:
            self.store(anvil)

    def tidy(self, anvil: Anvil, lock: AbstractContextManager[object]) -> None:
        """Save the state if the journal is long and the chain is quiet. Unlike the rest, this takes the lock itself.

        A large state takes many seconds, in which requests are answered. If one changes the chain, the save is void.
        """

        def save() -> None:
            with lock:
                self.store(anvil)
                before = self._changes
            self._files.unpack(_packed_state(anvil), self._spare)
            with lock:
                self.store(anvil)
                if self._changes == before:
                    self._keep(self._spare)
            self._spare.unlink(missing_ok=True)

        if self._is_over(_LONG_STEPS, _LONG_BYTES) and time.monotonic() > self._changed_at + _QUIET_SECONDS:
            self._shorten(save)

    def keep_dump(self) -> None:
        """Make what anvil wrote as it stopped the saved state."""
        self._files.check(self.dump)
        self._keep(self.dump)

    def _is_over(self, steps: int, length: int) -> bool:
        return (self._steps > steps or self._files.length > length) and time.monotonic() > self._retry_at

    def _shorten(self, save: Callable[[], None]) -> None:
        """A disk may have room for the journal's lines, but not for a second state. Then the chain goes on."""
        try:
            save()
        except NotStored as failure:
            self._retry_at = time.monotonic() + _RETRY_SECONDS
            self._say(f"{failure.cause} Until there is room for its state, the journal grows and a restart is slower.")

    def _note_blocks(self, anvil: Anvil) -> None:
        head = int(anvil.request("eth_blockNumber"), 16)
        self._owes_state |= not 0 <= head - self._tip[0] <= MOST_STEPS
        while self._tip[0] < head and not self._owes_state:
            block = _block(anvil, hex(self._tip[0] + 1))
            if block["parentHash"] != self._tip[1] or not self._unmined.keys() >= set(block["transactions"]):
                self._owes_state = True
            else:
                self._tip = (self._tip[0] + 1, block["hash"])
                kept = {key: block[key] for key in ("hash", "timestamp", "baseFeePerGas", "transactions")}
                self._note({"block": self._tip[0]} | kept)

    def _save(self, anvil: Anvil) -> None:
        """Save the state of a running anvil, and start the journal anew."""
        latest = None
        while latest != (latest := _block(anvil, "latest")):  # until no block is mined meanwhile
            self._files.unpack(_packed_state(anvil), self._saving)
        number = int(latest["number"], 16)
        self._owes_state, self._tip = True, (number, latest["hash"])
        for transaction in list(self._unmined):
            found = anvil.request("eth_getTransactionByHash", transaction)
            if not found or (found["blockNumber"] and int(found["blockNumber"], 16) <= number):
                del self._unmined[transaction]
        self.note_clock(anvil)
        self._keep(self._saving)

    def _keep(self, dump: Path | None) -> None:
        """The new journal has only what a state does not hold: the clock and the pool."""
        pool = ({"transaction": transaction, "raw": raw} for transaction, raw in self._unmined.items())
        self._owes_state = True
        self._files.replace(dump, [{"lead": self._lead}, *pool])
        self._owes_state, self._steps = False, 0

    def _finish_saving(self) -> None:
        if self._files.is_half_saved:
            self._unmined = {}
            for entry in self._files.entries():
                self._remember(entry)
            self._keep(None)

    def _note(self, *entries: Entry) -> None:
        self._files.add(*entries)
        for entry in entries:
            self._remember(entry)

    def _remember(self, entry: Entry) -> None:
        if "transaction" in entry:
            self._unmined[entry["transaction"]] = entry["raw"]
        for mined in entry.get("transactions", ()):
            self._unmined.pop(mined, None)
        self._lead = entry.get("lead", self._lead)
        self._steps += "block" in entry or "edit" in entry
        self._changes, self._changed_at = self._changes + 1, time.monotonic()

    def _mine(self, anvil: Anvil, entry: Entry) -> str:
        timestamp = int(entry["timestamp"], 16)
        anvil.request("anvil_setNextBlockBaseFeePerGas", entry["baseFeePerGas"])
        for transaction in entry["transactions"]:
            anvil.request("eth_sendRawTransaction", self._unmined[transaction])
        anvil.request("evm_setTime", timestamp - 1)
        anvil.request("evm_mine", timestamp)
        return str(_block(anvil, "latest")["hash"])


def _block(anvil: Anvil, which: str) -> dict[str, Any]:
    return dict(anvil.request("eth_getBlockByNumber", which, False))


def _packed_state(anvil: Anvil) -> bytes:
    return from_hex(anvil.request("anvil_dumpState"))
