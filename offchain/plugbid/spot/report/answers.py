"""What the saving depends on: how much drivers tell, and how ready their cars are kept."""

from typing import NamedTuple

import numpy as np

from plugbid.reports.content import Block, Chart, Columns, Section, Series, Table
from plugbid.sites.model import READINESS_NAMES
from plugbid.spot.case import Case
from plugbid.spot.report.results import Baseline, Charging, Results

_TOLD = {"all": "everything", "departure": "only when they leave", "nothing": "nothing"}


class Answer(NamedTuple):
    """One way of planning, beside a load balancer that delivers the same energy."""

    told: str
    readiness: str
    delivered_kwh: float
    shortfall_kwh: float
    stays_short: int
    site_bill: float
    saving: float

    @classmethod
    def of(cls, charging: Charging, baseline: Baseline | None = None) -> "Answer":
        case, short_wh = charging.case, charging.shortfall_wh
        names = dict.fromkeys(READINESS_NAMES[site.readiness] for site in case.sites)
        saving = (baseline or Baseline.beside(charging)).whole_cost - charging.whole_cost
        shortfall = int(short_wh.sum()) / 1000, int((short_wh > 0).sum())
        return cls(
            case.told, ", ".join(names), charging.kwh, *shortfall, round(charging.bill.total, 6), round(saving, 6)
        )

    @property
    def delivered_share(self) -> float:
        return 1 - self.shortfall_kwh / max(self.delivered_kwh + self.shortfall_kwh, 1e-9)

    @property
    def delivered_text(self) -> str:
        """Rounded down, so that nothing but all of it reads as 100%."""
        return f"{int(1000 * self.delivered_share) / 10:g}%"

    def in_words(self, currency: str) -> str:
        change = f"{'falls' if self.saving > 0 else 'rises'} by {abs(self.saving):,.2f} {currency}"
        return (
            f"If drivers tell {_TOLD[self.told]}, the site bill {change if round(self.saving, 2) else 'stays the same'}"
            f", and {self.delivered_text} of the energy is delivered."
        )


class Answers:
    """The run's own answer, the other one, and the curve of readiness. All are empty where the file allows neither.

    They are all as planned, since meter readings exist for only one of them.
    """

    def __init__(self, results: Results) -> None:
        plan, self._case = results.plan, results.case
        trials = {trial.case: trial.energy for trial in filter(None, (plan.other_answer, *plan.curve))}
        found = {case: Answer.of(Charging(case, energy, energy.wh)) for case, energy in trials.items()}
        self.curve = [found[trial.case] for trial in plan.curve]
        self._curve_case = plan.curve[0].case if plan.curve else self._case
        self._is_as_planned = np.array_equal(results.actual.wh, results.planned.wh)
        self.both: list[Answer] = []
        if plan.other_answer:
            own = Answer.of(results.planned, results.baseline if self._is_as_planned else None)
            self.both = sorted([own, found[plan.other_answer.case]], key=lambda each: each.told != "all")

    def verdict(self) -> list[str]:
        if not self.both:
            return []
        sentences = [each.in_words(self._case.currency) for each in self.both]
        if any(each.shortfall_kwh for each in self.both):
            sentences.append("Energy that is not delivered does not count as saved.")
        if not self._is_as_planned:
            sentences.append("Both answers are as planned, not as metered.")
        rest = f"The rest of this run is for drivers who tell {_TOLD[self._case.told]} (--told {self._case.told})."
        return [" ".join([*sentences, rest])]

    def summary(self) -> dict[str, object]:
        return {
            "told": self._case.told,
            "answers": {each.told: each._asdict() for each in self.both},
            "readiness": [each._asdict() for each in self.curve],
        }

    def tables(self) -> dict[str, Columns]:
        return (
            {"readiness": dict(zip(Answer._fields, zip(*self.curve, strict=True), strict=True))} if self.curve else {}
        )

    def sections(self) -> list[Section]:
        if not self.curve:
            return []
        currency, labels = self._case.currency, [f"{each.readiness}, {each.delivered_text}" for each in self.curve]
        axis = "Readiness, and energy delivered"
        saving = Series("Saving", [each.saving for each in self.curve])
        blocks: list[Block] = [
            Chart("Saving at each readiness", "line", labels, [saving], currency, axis),
            Table(
                "Saving against readiness",
                ["Readiness", "Delivered", "Not delivered, kWh", "Stays left short", f"Saving, {currency}"],
                [
                    [
                        each.readiness,
                        each.delivered_text,
                        round(each.shortfall_kwh, 2),
                        each.stays_short,
                        round(each.saving, 2),
                    ]
                    for each in self.curve
                ],
                "Each saving is against a load balancer that delivers the same energy. Choose with --readiness. "
                "With at-once no car waits for a lower price, which saves next to nothing.",
            ),
        ]
        text = (
            f"When drivers tell {_TOLD[self.curve[0].told]}, waiting for a lower price risks that a car leaves before "
            f"it is full. {_which_stays(self._curve_case, self._case)} were planned again at each readiness."
        )
        return [Section("Saving and readiness", blocks, text)]


def _which_stays(some: Case, whole: Case) -> str:
    if len(some.stays) == len(whole.stays):
        return "The same stays"
    return f"The {len(some.stays):,} stays from {whole.day.local(int(some.stays.arrival[0])).date()} on"
