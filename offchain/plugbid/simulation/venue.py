"""Where a simulation takes place: a devnet, a folder, and the parties' processes."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from plugbid.chain.keys import Key
from plugbid.chain.nodes.devnet import Devnet
from plugbid.live.processes import Processes
from plugbid.reports.terminal import command


@dataclass
class Venue:
    chain: Devnet
    records: Path
    """The folder of the deployment record that the processes use."""
    folder: Path
    processes: Processes

    @property
    def explore_command(self) -> str:
        return f"{command()} explore {shlex.quote(str(self.folder))}"

    def launch(self, name: str, key: Key, words: Sequence[object]) -> None:
        """Start a plugbid command on this chain."""
        self.processes.start(name, key, [*words, "--rpc", self.chain.url, "--deployments", self.records])

    def launch_api(self, key: Key, state: Path, port: int, *flags: object) -> str:
        """Start `plugbid serve`, and return its address once it listens."""
        self.launch("api", key, ["serve", "--port", port, "--state", state, *flags])
        return self.processes.wait_for_line("api", r"are at (http://\S+)\s")[1]
