"""Everything that a day's plan depends on, read and checked."""

import math
from dataclasses import dataclass, replace

from plugbid.community.model import Community
from plugbid.community.scenario.keys import CommunityScenario
from plugbid.community.scenario.members import Member, assemble
from plugbid.community.solver.limits import SearchLimits
from plugbid.community.solver.solve import Result, solve
from plugbid.inputs.meters import Meters
from plugbid.progress import Progress


@dataclass(frozen=True)
class Case:
    scenario: CommunityScenario
    members: list[Member]
    community: Community
    meters: Meters | None
    currency: str
    notes: list[str]

    def solve(self, community: Community, progress: Progress, guarantee: bool | None = None) -> Result:
        """Plan the community, or a variant of it, with the scenario's solver and limits."""
        scenario = self.scenario
        limits = SearchLimits(scenario.gap, scenario.time_limit or math.inf)
        guarantee = scenario.guarantee if guarantee is None else guarantee
        return solve(community, guarantee=guarantee, solver=scenario.solver, limits=limits, progress=progress)

    def exporting_at(self, price: float) -> Community:
        """The same community with one export price for every member and slot."""
        members = [replace(member, export_price=price) for member in self.members]
        changed = assemble(self.community.day, members, self.community.export_price[0], self.scenario.curtail)
        return replace(changed, terms=self.community.terms)
