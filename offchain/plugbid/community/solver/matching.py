"""From a relaxed solution to trades with one partner a slot, in whole Wh."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from plugbid.community.model import Trades
from plugbid.community.solver.limits import SearchLimits
from plugbid.community.solver.program import NOTHING_WH, TIE_BREAK, TOKENS_PER_COST, Program
from plugbid.community.solver.repair import DirectionRepair
from plugbid.community.solver.trading import Pairs, Pool
from plugbid.units import WH_PER_KWH, Bools, Floats, Ints

_MOST_ROUNDS = 12
_PATIENCE = 3
_LEAST_ADVANCE = 0.02
"""A round is stale unless it goes this share of the way to an objective that is good enough."""


def match(weights: Floats) -> Bools:
    """In each slot, the one-to-one pairs of the greatest weight."""
    pairs = np.zeros(weights.shape, dtype=np.bool_)
    for slot in np.flatnonzero((weights > 0).any(axis=(1, 2))):
        pairs[slot][linear_sum_assignment(np.maximum(weights[slot], 0), maximize=True)] = True
    return pairs & (weights > 0)


def match_pool(program: Program, pairs: Pairs, pooled_wh: Floats) -> Bools:
    """Find a buyer for each sale into the pool.

    The pool lets one vehicle take the surplus of many homes at once. But a parked vehicle rarely minds when it
    charges, so its day's purchases are spread over whichever slots suit it as well as those the pool chose.
    """
    community = program.community
    sold, bought = pooled_wh[community.prosumers].T, pooled_wh[community.vehicles].T
    suits = (pairs.gains() > -2 * TIE_BREAK) | (bought[:, None, :] > NOTHING_WH)
    wanted = bought.sum(axis=0)
    matched = np.zeros(pairs.most_wh.shape, dtype=np.bool_)
    for slot in np.flatnonzero(sold.max(axis=1) > NOTHING_WH):
        offered = np.minimum(sold[slot][:, None], pairs.most_wh[slot]) * suits[slot]
        taken = np.minimum(offered, wanted)
        matched[slot] = match((taken + 0.1 * np.minimum(offered, bought[slot]) + 1e-3 * offered)[None])[0]
        wanted -= (taken * matched[slot]).sum(axis=0)
    return matched


@dataclass
class MatchingSearch:
    """Improves a matching by solving the linear program that it leaves, and pairing anew where that shows a gain."""

    program: Program
    pairs: Pairs
    limits: SearchLimits

    def __post_init__(self) -> None:
        self._repair = DirectionRepair(self.program)

    def obey_rules(self, market: Pool | Pairs) -> bool:
        """Solve until the solution keeps every rule of the members, and say whether there is one."""
        while self.limits.seconds_left and self.program.solve(self.limits.seconds_left):
            if (barred := self._repair.restrict(market.traded_wh())) is None:
                return True
            market.bar_sellers(barred)
            self.pairs.bar_sellers(barred)
        return False

    def improve(self, matched: Bools, good_enough: float) -> Floats | None:
        """The flows of the best matching found. It stops early at an objective that is `good_enough`."""
        best, least, stale = None, np.inf, 0
        for _ in range(_MOST_ROUNDS):
            flows = self._solve(matched)
            if flows is None:
                break
            advanced = best is None or self.program.objective < least - _LEAST_ADVANCE * (least - good_enough)
            stale = 0 if advanced else stale + 1
            if self.program.objective < least:
                best, least = flows, self.program.objective
            if least <= good_enough or stale >= _PATIENCE:
                break
            matched = self._rematch(flows)
        return best

    def roundings(self, flows: Floats, most_costs: Floats | None) -> Iterator[Trades]:
        """The flows rounded down to whole Wh, and ever more cautious ways to do so under the guarantee.

        There each trader first gets a margin for what rounding may cost it. Then, one by one, those drop out who
        cannot be given their whole margin.
        """
        community, pairs = self.program.community, self.pairs
        dearest_wh = np.abs([community.retail_price, community.export_price]).max() / WH_PER_KWH
        while most_costs is not None and (matched := flows >= 1).any():
            fractions = pairs.by_member(matched & (flows - _floor(flows) > NOTHING_WH)).sum(axis=1)
            trading = pairs.by_member(matched).any(axis=1)
            margins = (fractions + trading) * dearest_wh
            self.program.limit_rows(self.program.bill, (most_costs - margins) / TOKENS_PER_COST)
            if (safer := self._solve(matched)) is None:
                break
            short = self.program.overcharges() * np.isin(community.household, community.household[trading])
            yield Trades.of(pairs.rows(_floor(safer)))
            if short.max() < NOTHING_WH:
                break
            flows = flows * ~pairs.touching(community.household == community.household[short.argmax()])
        yield Trades.of(pairs.rows(_floor(flows)))

    def _solve(self, matched: Bools) -> Floats | None:
        """The best flows between these pairs."""
        self.pairs.allow(matched)
        return self.pairs.flows_wh() if self.obey_rules(self.pairs) else None

    def _rematch(self, flows: Floats) -> Bools:
        """Try a second partner for everyone who would gain by one, keep the busier, and pair up whoever is idle."""
        self.pairs.allow((flows > 0) | match(self._promise() * (flows == 0)))
        if self.program.solve(self.limits.seconds_left):
            flows = self.pairs.flows_wh()
        kept = match(flows)
        idle = ~kept.any(axis=2, keepdims=True) & ~kept.any(axis=1, keepdims=True)
        return kept | match(self._promise(-2 * TIE_BREAK) * idle)

    def _promise(self, least_gain: float = TIE_BREAK) -> Floats:
        return np.maximum(self.pairs.gains() - least_gain, 0) * self.pairs.most_wh


def _floor(flows: Floats) -> Ints:
    return np.floor(flows + NOTHING_WH).astype(np.int64)
