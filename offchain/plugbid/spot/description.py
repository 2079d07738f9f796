"""The spot market as the rest of plugbid sees it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from plugbid.description import Description, Planning
from plugbid.spot.options import NAME, SpotOptions

if TYPE_CHECKING:
    from plugbid.chain.nodes.node import Node
    from plugbid.chain.replay import ReplayChain
    from plugbid.charging.schedule import Schedule
    from plugbid.ledger.audit.findings import Audited
    from plugbid.ledger.store import Ledger
    from plugbid.progress import Progress
    from plugbid.reports.content import Outcome


def _planning() -> Planning[SpotOptions]:
    from plugbid.spot.plan import plan
    from plugbid.spot.scenario import example, keys

    return Planning(scenario=keys.SpotScenario, plan=plan, write_example=example.write_example)


class SpotMarket(Description[SpotOptions]):
    """The market without days, in which a driver signs once and each stay is billed as it ends."""

    def replay(self, options: SpotOptions, chain: ReplayChain, progress: Progress) -> Outcome:
        from plugbid.spot.onchain.replay import replay

        return replay(options, chain, progress)

    def audit(self, ledger: Ledger, number: int, node: Node | None) -> Audited:
        from plugbid.spot.onchain.audit import audit_fleet

        return audit_fleet(ledger, number, node)

    def planned_schedules(self, folder: Path) -> dict[str, Schedule]:
        from plugbid.spot.onchain.charging import planned

        return planned(folder)


MARKET = SpotMarket(name=NAME, contract="SpotMarket", options=SpotOptions, planning=_planning)
