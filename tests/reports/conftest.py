from decimal import Decimal

import numpy as np
import pytest

from plugbid.reports.content import Chart, Figure, Figures, Link, Outcome, Section, Series, Table

HOSTILE = "<script>alert(1)</script> [bold]x[/red] \x1b[2J"


@pytest.fixture
def outcome():
    """An invented outcome in which every text that could come from a user's file is hostile."""
    chart = Chart(HOSTILE, "bars", [HOSTILE, "b"], [Series(HOSTILE, [1, 2]), Series("other", [3, -1])], HOSTILE)
    table = Table(HOSTILE, ["Vehicle", "Total"], [[HOSTILE, Link(Decimal("1.250000"), "transaction", "0x01")]])
    return Outcome(
        market="day-ahead",
        title="An invented day",
        participants=2,
        verdict=["Everybody gains."],
        highlights=[Figures([Figure("Saving", Decimal("1234.567891"), "EUR", HOSTILE, "good")]), table],
        notes=[HOSTILE],
        sections=[Section("Load", [chart], HOSTILE)],
        summary={"gap": np.float64(0.25), "win_win": np.True_, "bound": float("nan"), "by_slot": np.arange(2)},
        tables={"bills": {"vehicle_id": ["=1+1", "b"], "total": [Decimal("-1.500000"), Decimal("2.000001")]}},
    )
