"""Version 2's billing rule. docs/reference/contracts.md lists how it differs from today's."""

from dataclasses import replace

import numpy as np

from plugbid.dayahead import accounts
from plugbid.dayahead.model import Agreement, Fleet, Metered, Terms
from plugbid.dayahead.onchain import billing
from plugbid.units import BASIS_POINTS, Ints


def settle(fleet: Fleet, terms: Terms, agreement: Agreement, metered: Metered) -> accounts.Bills:
    """All discharge lowers the net energy, a reward is earned only by charging, and a share is the smaller of those
    by the schedules and by everyone's readings."""
    subgroup = agreement.subgroup
    planned, actual = accounts.lines_of(fleet, terms, agreement), accounts.lines_of(fleet, terms, agreement, metered)
    share = np.minimum(accounts.shares(terms, subgroup, planned), accounts.shares(terms, subgroup, actual))
    share[(accounts.by_subgroup(subgroup, planned.discharged_wh)[subgroup] > 0) & (actual.discharged_wh == 0)] = 0

    asked_wh, reward = accounts.asked_wh(fleet, planned.net_wh), accounts.reward(fleet, terms, planned).astype(object)
    unearned = reward * accounts.short(terms, asked_wh, actual.charged_wh) // np.maximum(asked_wh * BASIS_POINTS, 1)
    return accounts.capped_bills(
        fleet, terms, agreement, metered, planned, actual, share=share, unearned=unearned.astype(np.int64)
    )


def metered_pools(fleet: Fleet, terms: Terms, agreement: Agreement, metered: Metered) -> Ints:
    """The drivers' part of the profit that each subgroup's readings make."""
    profit = accounts.lines_of(fleet, terms, agreement, metered).profit
    return accounts.pools(terms, accounts.by_subgroup(agreement.subgroup, profit))


BILLING = replace(billing.BILLING, settle=settle, pools=metered_pools)
