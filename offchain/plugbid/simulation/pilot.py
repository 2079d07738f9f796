"""`plugbid pilot`: a market run live on a devnet of its own, with each party in its own process."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

from plugbid.chain.deployment import record
from plugbid.chain.nodes.devnet import devnet
from plugbid.errors import InputError
from plugbid.ledger.index import sync
from plugbid.ledger.store import Ledger
from plugbid.live.processes import Processes
from plugbid.markets import CONTRACTS, audit_all
from plugbid.options import Options
from plugbid.progress import Progress
from plugbid.reports.folder import LEDGER
from plugbid.simulation.days import DayPlay
from plugbid.simulation.oddities import oddities_named
from plugbid.simulation.play import Play
from plugbid.simulation.spot import SpotPlay
from plugbid.simulation.venue import Venue
from plugbid.spot.options import SpotOptions


@dataclass(frozen=True)
class Pilot:
    market: str
    options: Options
    out: Path
    say: Callable[[str], None]
    port: int = 0
    window: int = 0
    """Seconds for which the gate is held open for outside bids, unless `go_on` is set before."""
    keep: bool = False
    devnet_port: int = 0
    oddities: str | None = None
    go_on: threading.Event = field(default_factory=threading.Event)

    def run(self) -> None:
        """Start the chain and the parties, play the market to its end, write the bills and audit them."""
        play, bills, logs = self.play(), self.out / "payments.csv", self.out / "logs"
        self._claim_folder()
        with (
            TemporaryDirectory(prefix="plugbid-pilot-") as scratch,
            devnet(CONTRACTS, self.devnet_port, Path(scratch), Path(scratch)) as chain,
            Processes(logs) as processes,
        ):
            venue = Venue(chain, self.out / "deployments", self.out, processes)
            self.say(f"{'devnet':<11} process {chain.process.pid:<8} {chain.url}")
            record(deployment := play.deploy(venue), venue.records)
            url = play.start(venue, Path(scratch), self.port)
            self.say(f"\nThe explorer and the API are at {url}")
            play.perform()
            with Ledger.create(self.out / LEDGER, deployment) as ledger:  # it outlives the chain
                sync(ledger, chain.node)
                play.label(ledger)
            play.report(bills)
            audit_all(None, chain.url, venue.records, Progress())
            self.say("\nAn audit of the chain has recomputed every bill, and agrees.")
            self.say(f"\nBills    {bills}\nLogs     {logs}\nExplore  {venue.explore_command}")
            if self.keep:
                self.say(f"\nAll is still running, and the explorer is at {url}. Ctrl-C stops it.")
                play.linger(url)
                chain.wait()

    def play(self) -> Play:
        """Read the inputs and check the flags, before anything is started or written."""
        if self.port and self.port == self.devnet_port:
            raise InputError("--port and --devnet-port are the same.", "Give the explorer and the devnet one each.")
        if not isinstance(self.options, SpotOptions):
            if self.oddities is not None:
                raise InputError("Only the spot market's pilot has chargers.", "Leave out --oddities.")
            return DayPlay(self.market, self.options, self.say, self.window, self.go_on)
        if self.window:
            raise InputError("The spot market has no gate to hold open.", "Leave out --window.")
        return SpotPlay(
            self.options, self.say, self.keep, [] if self.oddities is None else oddities_named(self.oddities)
        )

    def _claim_folder(self) -> None:
        try:
            self.out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.out} cannot be written to: {error.strerror}.", "Give another --out.") from None
        if any(self.out.iterdir()):
            raise InputError(f"{self.out} is not empty.", "Give a new folder with --out.")
