"""The days of a backtest as a verdict, a table and charts."""

import datetime as dt
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from plugbid.backtest.folder import BACKTEST, SUPERSEDED, Kept
from plugbid.backtest.job import Job
from plugbid.backtest.timeline import LoadTimeline
from plugbid.reports.content import (
    Block,
    Cell,
    Chart,
    Columns,
    Figure,
    Figures,
    Outcome,
    Section,
    Series,
    Table,
    tone_of,
)
from plugbid.reports.names import label_of
from plugbid.wording import counted

_MONTH = 31
"""The most days that the terminal lists, and that a chart draws as bars."""


class BacktestResults:
    """The results of a backtest over all its days.

    Each day has either stored results or the cause of its failure. At least one day has results.
    """

    def __init__(self, job: Job, kept: Mapping[dt.date, Kept], causes: Mapping[dt.date, str]) -> None:
        self._job, self._kept, self._dates = job, dict(sorted(kept.items())), sorted({*kept, *causes})
        self._causes = {date: " ".join(causes[date].splitlines()) for date in sorted(causes)}
        parties = dict.fromkeys(party for day in self._kept.values() for party in day.gains)
        self._gains = {
            party: np.array([kept[date].gains.get(party, 0) if date in kept else math.nan for date in self._dates])
            for party in parties
        }
        self._totals = {party: round(float(np.nansum(gains)), 6) for party, gains in self._gains.items()}
        self._currency = next(iter(self._kept.values())).currency or job.currency
        self._loads = [day.load for day in self._kept.values() if day.load]
        self._timeline = LoadTimeline(self._loads) if self._loads else None

    def outcome(self, has_superseded_days: bool = False) -> Outcome:
        first, last, is_short = self._dates[0], self._dates[-1], len(self._dates) <= _MONTH
        failed = Table("Days that failed", ("Date", "Cause"), [[str(date), why] for date, why in self._causes.items()])
        blocks: list[Block] = [*self._charts(is_short), *([] if is_short else [self._table()])]
        highlights: list[Figures | Table] = [self._figures(), *([self._table()] if is_short else [])]
        sections = [Section("Gains", blocks, "What each party gains, compared with having no market.")]
        tables = {"gains": self._columns()}
        if timeline := self._timeline:
            highlights.append(timeline.table())
            sections.append(
                Section("Load", [timeline.chart()], "A vehicle that stays past midnight adds to the next day's load.")
            )
            tables["load"] = timeline.columns()
        return Outcome(
            market=self._job.market,
            title=f"Backtest of the {self._job.market} market, {first} to {last}",
            participants=max(day.participants for day in self._kept.values()),
            verdict=self._verdict(),
            highlights=[*highlights, *([failed] if self._causes else [])],
            notes=self._notes(has_superseded_days),
            sections=sections,
            summary={
                "kind": BACKTEST.name,
                "from": first,
                "to": last,
                "currency": self._currency,
                "gains": self._totals,
                "planned": list(self._kept),
                "failed": self._causes,
                **({"timezone": self._loads[0].day.timezone, **timeline.summary} if timeline else {}),
            },
            tables=tables,
            gains=self._totals,
        )

    def _verdict(self) -> list[str]:
        planned = len(self._kept)
        losing = sum(round(min(day.gains.values()), 2) < 0 for day in self._kept.values())
        losses = f"At least one party loses on {counted(losing, 'day')}." if losing else "No party loses on any day."
        total = f"{sum(self._totals.values()):z,.2f} {self._currency}"
        shares = ", ".join(f"{label_of(party).lower()} {gain:z,.2f}" for party, gain in self._totals.items())
        sentences = [
            f"Over {counted(planned, 'day')}, the gains from the market come to {total}: {shares}.",
            losses,
        ]
        if self._causes:
            sentences.append(f"The totals leave out {counted(len(self._causes), 'day')} that could not be planned.")
        return sentences

    def _figures(self) -> Figures:
        figures = []
        for party, gains in self._gains.items():
            total, worst = round(self._totals[party], 2), int(np.nanargmin(gains))
            note = f"{gains[worst]:z,.2f} on the worst day, {self._dates[worst]}"
            whose = f"{label_of(party)}'s".replace("s's", "s'")
            figures.append(Figure(f"{whose} gain", total, self._currency, note, tone_of(total)))
        return Figures(figures)

    def _table(self) -> Table:
        def cells(gains: Mapping[str, float]) -> list[float]:
            each = [float(gains.get(party, 0)) for party in self._gains]
            return [round(gain, 2) for gain in (*each, sum(each))]

        rows: list[Sequence[Cell]] = [
            [str(date), day.participants, *cells(day.gains)] for date, day in self._kept.items()
        ]
        rows.append(["Total", None, *cells(self._totals)])
        header = ("Date", "Participants", *map(label_of, self._gains), "Together")
        return Table(f"Gains by day, in {self._currency}", header, rows, sums=(len(rows) - 1,))

    def _charts(self, is_short: bool) -> list[Chart]:
        labels = [f"{date.day} {date:%b}" if is_short else str(date) for date in self._dates]
        currency = self._currency
        daily = [Series(label_of(party), gains) for party, gains in self._gains.items()]
        running = [Series(each.name, np.nancumsum(each.values)) for each in daily]
        note = "A day that failed leaves a gap." if self._causes else ""
        return [
            Chart("Gains by day", "bars" if is_short else "line", labels, daily, currency, note=note),
            Chart("Running total of the gains", "line", labels, running, currency),
        ]

    def _notes(self, has_superseded_days: bool) -> list[str]:
        notes = common_notes([day.notes for day in self._kept.values()])
        notes.append("Each day is planned alone: no battery's charge carries over to the next.")
        if self._loads and (without := len(self._kept) - len(self._loads)):
            lacking = counted(without, "day")
            notes.append(f"The timeline lacks {lacking} that an earlier release planned. --overwrite plans all afresh.")
        if has_superseded_days:
            notes.append(f"Days under a rule since corrected were planned again. The old ones are in {SUPERSEDED}/.")
        return [*notes, f"{BACKTEST.folder}/DATE/report.html has each day's own results, assumptions and warnings."]

    def _columns(self) -> Columns:
        return {
            "date": self._dates,
            "participants": [self._kept[date].participants if date in self._kept else None for date in self._dates],
            **{gain_column(party): gains.round(6) for party, gains in self._gains.items()},
            "failure": [self._causes.get(date) for date in self._dates],
            **({"peak_kw": [self._timeline.peak_on(date) for date in self._dates]} if self._timeline else {}),
        }


def gain_column(party: str) -> str:
    """`Homes (type 1)` gives `homes_gain`."""
    return f"{party.split()[0].lower()}_gain"


def common_notes(days: Sequence[Sequence[str]]) -> list[str]:
    """The notes that all days share. Where only a note's first sentence is shared, that sentence is kept."""

    def first_sentence(note: str) -> str:
        return re.split(r"(?<=\.) ", note, maxsplit=1)[0]

    counts = Counter(text for notes in days for text in dict.fromkeys([*notes, *map(first_sentence, notes)]))
    common = [text for text, count in counts.items() if count == len(days)]
    shortened = {first_sentence(text) for text in common if first_sentence(text) != text}
    return [text for text in common if text not in shortened]
