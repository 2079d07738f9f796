"""The markets by name. Each part of a market is imported when it is first used, so planning never loads web3."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from plugbid.errors import InputError

if TYPE_CHECKING:
    from plugbid.chain.crew import Crew
    from plugbid.chain.venue import Venue
    from plugbid.charging.schedule import Schedule
    from plugbid.inputs.scenario import Scenario
    from plugbid.ledger.audit.findings import AuditedDay, Recomputed
    from plugbid.ledger.days import LedgerDay
    from plugbid.options import Options
    from plugbid.progress import Progress
    from plugbid.reports.content import Outcome

_FOLDERS = {"day-ahead": "dayahead", "vpp": "vpp", "community": "community"}
NAMES = tuple(_FOLDERS)


class Market:
    def __init__(self, name: str) -> None:
        if name not in _FOLDERS:
            raise InputError(f"There is no market called {name!r}.", f"Choose one of {', '.join(NAMES)}.")
        self.name = name

    @property
    def plan(self) -> Callable[["Options", "Progress"], "Outcome"]:
        return cast(Callable[..., "Outcome"], self.part("plan").plan)

    @property
    def write_example(self) -> Callable[[Path], list[Path]]:
        return cast(Callable[..., list[Path]], self.part("example").write_example)

    @property
    def replay(self) -> Callable[["Options", "Venue", "Progress"], "Outcome"]:
        return cast(Callable[..., "Outcome"], self.part("onchain.replay").replay)

    @property
    def crew(self) -> type["Crew"]:
        return cast(type["Crew"], self.part("onchain.crew").Crew)

    @property
    def recompute(self) -> Callable[["AuditedDay"], "Recomputed"]:
        return cast(Callable[..., "Recomputed"], self.part("onchain.audit").recompute)

    @property
    def scenario(self) -> type["Scenario"]:
        part = self.part("scenario")
        models: list[type[Scenario]] = part.Scenario.__subclasses__()
        return next(model for model in models if model.__module__ == part.__name__)

    @property
    def agreed_schedules(self) -> Callable[["LedgerDay", str | None], dict[str, "Schedule"]]:
        return cast(Callable[..., dict[str, "Schedule"]], self.part("onchain.charging").agreed)

    @property
    def planned_schedules(self) -> Callable[[Path], dict[str, "Schedule"]]:
        return cast(Callable[..., dict[str, "Schedule"]], self.part("onchain.charging").planned)

    def part(self, module: str) -> Any:
        return import_module(f"plugbid.{_FOLDERS[self.name]}.{module}")
