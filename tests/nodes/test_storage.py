"""The devnet's files on a full disk, and the journal's bounds."""

import errno
import io
import json
import os
import threading
from itertools import count
from pathlib import Path

import pytest

from plugbid.chain.nodes import journal
from plugbid.chain.nodes.storage import NotStored, Storage
from tests.live.children import until
from tests.nodes.bare_devnet import ANN, Unavailable, bare_devnet, payment

ETHER = hex(10**18)


class Disk:
    """It fills up at a chosen write, sync or rename in a folder. A write that fails stores its first half."""

    def __init__(self, monkeypatch):
        self.folder, self.writes_left, self.only = None, 0, ""
        disk, opening, replacing, syncing = self, Path.open, Path.replace, os.fsync

        class File(io.FileIO):
            def write(self, data):
                if disk._is_full_for(self.name):
                    super().write(data[: len(data) // 2])
                    raise full()
                return super().write(data)

        def full():
            return OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        def open_(path, mode="r", *rest, **more):
            return (
                File(path, mode)
                if mode in ("wb", "r+b") and path.name != "anvil.log"
                else opening(path, mode, *rest, **more)
            )

        def replace(path, target):
            if self._is_full_for(path):
                raise full()
            return replacing(path, target)

        def fsync(descriptor):
            if self.folder and self._is_full_for(self.folder / "any"):
                raise full()
            syncing(descriptor)

        monkeypatch.setattr(Path, "open", open_)
        monkeypatch.setattr(Path, "replace", replace)
        monkeypatch.setattr(os, "fsync", fsync)

    def fill(self, folder, after=0, only=""):
        self.folder, self.writes_left, self.only = folder, after, only

    def free(self):
        self.folder = None

    def _is_full_for(self, path):
        if Path(path).parent != self.folder or not Path(path).name.startswith(self.only):
            return False
        self.writes_left -= 1
        return self.writes_left < 0


@pytest.fixture
def disk(monkeypatch):
    return Disk(monkeypatch)


def steps_in(chain):
    with chain.front.lock:
        lines = (chain.folder / "journal.jsonl").read_text().splitlines()
    return sum(line.startswith(('{"block"', '{"edit"')) for line in lines)


def assert_comes_back(chain):
    expected = chain.holdings(), chain.head()
    with bare_devnet(chain.crash_image()) as again:
        assert (again.holdings(), again.head()) == expected


@pytest.mark.slow
def test_a_disk_that_is_full_at_any_write_loses_nothing_that_anyone_was_told(tmp_path, disk):
    """Each round fills the disk one write later. A crash comes both while it is full, and after the chain went on."""
    with bare_devnet(tmp_path / "chain") as chain:
        for writes in count():
            nonce, snapshot = int(chain.holdings()[0], 16), chain.ask("evm_snapshot")
            steps = [
                ("anvil_setBalance", ANN.address, hex(10**18 + writes)),
                ("evm_revert", snapshot),
                ("anvil_setBalance", ANN.address, hex(2 * 10**18 + writes)),
                ("eth_sendRawTransaction", payment(nonce)),
            ]
            told, image = chain.holdings(), None
            disk.fill(chain.folder, writes)
            for step in steps:
                try:
                    chain.ask(*step)
                    told = chain.holdings()
                except Unavailable:
                    for refused in (("eth_blockNumber",), ("anvil_setNonce", ANN.address, "0x999")):
                        with pytest.raises(Unavailable, match="No space left"):
                            chain.ask(*refused)
                    image = chain.crash_image()
                    disk.free()
                    either = told, chain.holdings()
            disk.free()
            if image is None:
                break
            chain.ask("eth_sendRawTransaction", payment(nonce + 1))
            assert chain.holdings()[0] == hex(nonce + 2)
            assert_comes_back(chain)
            with bare_devnet(image) as again:
                assert again.holdings() in either
        assert writes >= 16
        assert sum("Requests are refused" in line for line in chain.said) == writes


def test_entries_after_a_line_that_release_2_cut_short_are_kept(tmp_path):
    with bare_devnet(tmp_path / "chain") as chain:
        chain.ask("anvil_setBalance", ANN.address, ETHER)
        for nonce in range(2):
            chain.ask("eth_sendRawTransaction", payment(nonce))
            chain.holdings()
        expected, image = (chain.holdings(), chain.head()), chain.crash_image()
    lines = (image / "journal.jsonl").read_text().splitlines(keepends=True)
    place = next(place for place, line in enumerate(lines) if line.startswith('{"block"'))
    lines[place] = lines[place][:40] + lines[place][:1] + lines[place] * 2
    (image / "journal.jsonl").write_text("".join(lines))
    with bare_devnet(image) as again:
        assert (again.holdings(), again.head()) == expected
        assert any(f"Line {place + 1} of" in line for line in again.said)


def test_a_state_that_was_cut_at_any_byte_does_not_replace_the_last(tmp_path):
    whole, dump = json.dumps({"block": {"a": {}}, "blocks": [{"b": None}], "c": None}), tmp_path / "state.draft"
    for length in range(len(whole)):
        dump.write_text(whole[:length])
        with pytest.raises(NotStored, match="cut short"):
            Storage(tmp_path).check(dump)
        assert not dump.exists()
    dump.write_text(whole)
    Storage(tmp_path).check(dump)


def test_the_journal_keeps_its_bound_and_the_history_stays(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "MOST_STEPS", 3)
    with bare_devnet(tmp_path / "chain") as chain:
        chain.ask("anvil_setBalance", ANN.address, ETHER)
        sent = []
        for nonce in range(9):
            sent.append(chain.ask("eth_sendRawTransaction", payment(nonce)))
            chain.holdings()
            assert steps_in(chain) <= 3
        receipts = [chain.ask("eth_getTransactionReceipt", each) for each in sent]
        with bare_devnet(chain.crash_image()) as again:
            assert all(receipts) and [again.ask("eth_getTransactionReceipt", each) for each in sent] == receipts


def test_with_no_room_for_a_second_state_the_chain_goes_on(tmp_path, monkeypatch, disk):
    monkeypatch.setattr(journal, "MOST_STEPS", 1)
    with bare_devnet(tmp_path / "chain") as chain:
        disk.fill(chain.folder, only="state")
        for _ in range(4):
            chain.ask("evm_mine")
        assert steps_in(chain) == 4 and sum("the journal grows" in line for line in chain.said) == 1
        assert [path.name for path in chain.folder.glob("state.*")] == ["state.json"]
        disk.free()
        assert_comes_back(chain)


def test_a_quiet_save_keeps_nobody_waiting_and_misses_no_change(tmp_path, monkeypatch):
    packing, dumped, go_on = journal._packed_state, threading.Event(), threading.Event()

    def slowly(anvil):
        packed = packing(anvil)
        dumped.set()
        go_on.wait(60)
        return packed

    with bare_devnet(tmp_path / "chain") as chain:
        monkeypatch.setattr(journal, "_packed_state", slowly)
        monkeypatch.setattr(journal, "_LONG_STEPS", 0)
        monkeypatch.setattr(journal, "_QUIET_SECONDS", 0)
        chain.ask("evm_mine")
        assert dumped.wait(60)
        chain.ask("anvil_setBalance", ANN.address, ETHER)
        go_on.set()
        until(lambda: steps_in(chain) == 0, "the save")
        assert_comes_back(chain)
