"""The points of a sweep as a verdict, a table and charts."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from statistics import fmean
from typing import Any

from plugbid.backtest.folder import SWEEP, Kept
from plugbid.backtest.job import Job, Point
from plugbid.backtest.results import common_notes, gain_column
from plugbid.inputs.settings import value_of
from plugbid.reports.content import Cell, Chart, Columns, Outcome, Section, Series, Table
from plugbid.reports.names import label_of
from plugbid.reports.words import joined
from plugbid.wording import counted

SEED = "seed"

_MOST_HIGHLIGHTED = 30
_MOST_SERIES = 8
_NO_RESULTS = ("format_version", "participants", "seed", "seconds", SWEEP.name)
"""The keys of a run's summary that sweep.csv leaves out, or has already."""

Setting = tuple[str, ...]
"""A value for each key. The points of one setting differ only in their seeds."""


class SweepResults:
    """Each point has either stored results or the cause of its failure. At least one has results."""

    def __init__(
        self, job: Job, points: Sequence[Point], kept: Mapping[Point, Kept], causes: Mapping[Point, str]
    ) -> None:
        self._job, self._points, self._kept = job, points, kept
        self._causes = {point: " ".join(cause.splitlines()) for point, cause in causes.items()}
        self._values = {key: list(dict.fromkeys(self._column(key))) for key, _ in points[0].settings}
        self._keys = [key for key in self._values if key != SEED] or [SEED]
        self._seeds = 1 if SEED in self._keys else len(self._values.get(SEED, [0]))
        self._parties = list(dict.fromkeys(party for run in kept.values() for party in run.gains))
        self._currency = " or ".join(dict.fromkeys(run.currency or job.currency for run in kept.values()))
        self._runs: dict[Setting, list[Kept]] = defaultdict(list)
        for point, run in kept.items():
            self._runs[tuple(dict(point.settings)[key] for key in self._keys)].append(run)

    def outcome(self) -> Outcome:
        table, is_short = self._table(), len(self._runs) <= _MOST_HIGHLIGHTED
        causes = {str(point): cause for point, cause in self._causes.items()}
        failed = Table("Points that failed", ("Point", "Cause"), list(causes.items()))
        text = "What each party gains, compared with having no market."
        text += f" Each value is a mean over {self._seeds:,} seeds." if self._seeds > 1 else ""
        notes = common_notes([list(map(self._of_any_seed, run.notes)) for run in self._kept.values()])
        return Outcome(
            market=self._job.market,
            title=f"Sweep of the {self._job.market} market over {joined(self._keys)}",
            participants=max(run.participants for run in self._kept.values()),
            verdict=self._verdict(),
            highlights=[*[table] * is_short, *[failed] * bool(causes)],
            notes=[*notes, f"{SWEEP.folder}/POINT/report.html has each point's own results, assumptions and warnings."],
            sections=[Section("Gains", [*self._charts(), *[table] * (not is_short)], text)],
            summary={
                "kind": SWEEP.name,
                "varied": self._values,
                "currency": self._currency,
                "planned": list(map(str, self._kept)),
                "failed": causes,
            },
            tables={"sweep": self._columns()},
        )

    def _of_any_seed(self, note: str) -> str:
        """So that the note on synthetic data is common to all points."""
        return re.sub(r"\bseed \d+", "each point's seed", note) if SEED in self._values else note

    def _column(self, key: str) -> list[str]:
        return [dict(point.settings)[key] for point in self._points]

    def _mean(self, setting: Setting, party: str | None = None) -> float:
        """Of one party's gain, or of all parties' together."""
        runs = self._runs.get(setting)
        return fmean(run.gains.get(party, 0) if party else _total(run) for run in runs) if runs else math.nan

    def _verdict(self) -> list[str]:
        def at(choose: Callable[..., Setting]) -> str:
            setting = choose(self._runs, key=self._mean)
            return f"{self._mean(setting):z,.2f} {self._currency} ({_named(self._keys, setting)})"

        totals = {round(self._mean(setting), 2) for setting in self._runs}
        span = f"from {at(min)} to {at(max)}" if len(totals) > 1 else f"{min(totals):z,.2f} {self._currency} throughout"
        losing = sum(round(min(run.gains.values()), 2) < 0 for run in self._kept.values())
        points = counted(len(self._kept), "point")
        mean = f", as a mean over {self._seeds:,} seeds" if self._seeds > 1 else ""
        sentences = [
            f"The parties together gain {span}{mean}.",
            f"{'At least one party loses' if losing else 'No party loses'} at {losing or 'any'} of {points}.",
        ]
        if self._causes:
            sentences.append(f"That leaves out {counted(len(self._causes), 'point')} that could not be planned.")
        return sentences

    def _table(self) -> Table:
        header = [*self._keys, *map(label_of, self._parties), "Together"]
        rows: list[list[Cell]] = [
            [*setting, *(round(self._mean(setting, party), 2) for party in (*self._parties, None))]
            for setting in self._runs
        ]
        if self._seeds == 1:
            return Table(f"Gains, in {self._currency}", header, rows)
        for row, runs in zip(rows, self._runs.values(), strict=True):
            row += [round(choose(map(_total, runs)), 2) for choose in (min, max)]
        title = f"Mean gains over {self._seeds:,} seeds, in {self._currency}"
        note = "The last two columns are what the parties gain together with the worst seed and with the best."
        return Table(title, [*header, "Lowest", "Highest"], rows, note, key=len(header) - 1)

    def _charts(self) -> list[Chart]:
        """The first key runs along the axis. With more keys, each party has a chart, and a series for their values."""
        first, *others = self._keys
        labels = self._values[first]
        is_line = first != SEED and len(labels) > 1 and all(type(value_of(each)) in (int, float) for each in labels)
        labels = sorted(labels, key=value_of) if is_line else labels
        # A chart spaces its labels evenly, and a line through uneven steps would show a bend that is not there.
        is_line = is_line and len({round(value_of(b) - value_of(a), 9) for a, b in pairwise(labels)}) == 1

        def series(name: str, party: str | None, rest: Setting = ()) -> Series:
            return Series(name, [self._mean((label, *rest), party) for label in labels])

        def chart(title: str, lines: list[Series]) -> Chart:
            shown = lines[:_MOST_SERIES]
            note = f"The first {len(shown)} of {len(lines):,} series are drawn." if len(lines) > len(shown) else ""
            return Chart(title, "line" if is_line else "bars", labels, shown, self._currency, first, note)

        if not others:
            return [
                chart("Each party's gain", [series(label_of(party), party) for party in self._parties]),
                chart("All parties together", [series("Together", None)]),
            ]
        rests = dict.fromkeys(setting[1:] for setting in self._runs)
        titles = [*((party, label_of(party)) for party in self._parties), (None, "All parties together")]
        return [chart(title, [series(_named(others, rest), party, rest) for rest in rests]) for party, title in titles]

    def _columns(self) -> Columns:
        rows = {point: dict(self._results(run)) for point, run in self._kept.items()}
        names = dict.fromkeys(name for row in rows.values() for name in row if name not in self._values)
        return {
            **{key: self._column(key) for key in self._values},
            **{name: [rows.get(point, {}).get(name) for point in self._points] for name in names},
            "point": list(map(str, self._points)),
            "failure": [self._causes.get(point) for point in self._points],
        }

    def _results(self, run: Kept) -> Iterator[tuple[str, float]]:
        yield "participants", run.participants
        yield from ((gain_column(party), round(float(run.gains.get(party, 0)), 6)) for party in self._parties)
        yield "total_gain", round(_total(run), 6)
        yield from _numbers({key: value for key, value in run.summary.items() if key not in _NO_RESULTS})


def _total(run: Kept) -> float:
    return float(sum(run.gains.values()))


def _named(keys: Sequence[str], values: Setting) -> str:
    return ", ".join(f"{key} = {value}" for key, value in zip(keys, values, strict=True))


def _numbers(summary: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, float]]:
    """Every number of a summary that is in no list, by a name such as strategies.market.peak_kw."""
    for key, value in summary.items():
        if isinstance(value, dict):
            yield from _numbers(value, f"{prefix}{key}.")
        elif isinstance(value, int | float):
            yield prefix + key, value
