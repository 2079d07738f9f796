"""A live party's input files, which are read anew for each day."""

import datetime as dt
from dataclasses import dataclass, replace
from pathlib import Path

from plugbid.chain.crew import Crew
from plugbid.chain.days import MarketDay
from plugbid.chain.node import Node
from plugbid.live.roster import address_book
from plugbid.markets import Market
from plugbid.options import Options
from plugbid.progress import Progress

DATE = "{date}"
"""In a file's name, the date of the day."""


@dataclass(frozen=True)
class Inputs:
    market: str
    options: Options
    roster: Path | None = None

    def dated(self, date: dt.date | None) -> Options:
        if date is None:
            return self.options
        paths = {name: value for name, value in vars(self.options).items() if isinstance(value, Path)}
        filled = {name: Path(str(path).replace(DATE, date.isoformat())) for name, path in paths.items()}
        return Options.of(**vars(self.options) | filled | {"date": date})

    def crew(self, node: Node, options: Options, progress: Progress | None = None) -> Crew:
        return Market(self.market).crew(options, address_book(node, self.roster), progress or Progress())

    def crew_for(self, day: MarketDay, progress: Progress | None = None) -> Crew:
        """With the date and time zone that the chain gives the day."""
        return self.crew(day.node, replace(self.dated(day.day.date), timezone=day.day.timezone), progress)
