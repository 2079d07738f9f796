"""What every market's pages open with: energy, money and the saving, rounded as a person would say them."""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from plugbid.reports.cells import text_of
from plugbid.reports.content import Cell, Figure, Table, tone_of
from plugbid.units import MICRO, WH_PER_KWH, money

EXACT = "Exact figures"
"""The title of the section of a statement in which nothing is rounded."""
TRADED_WITH = "Whom you traded with"
ON_ARRIVAL = "against charging on arrival"


@dataclass(frozen=True)
class Totals:
    """What a day, a fleet or one participant's part in either came to. Amounts are in token units."""

    energy_wh: int
    paid: int
    """Negative is income."""
    saved: int | None
    """None where the ledger has nothing to measure it against."""
    basis: str
    """What the saving is measured against, or why there is none. It stands under the figure."""
    wear: int = 0
    """What discharge cost in battery life, where that is in no payment."""


class BillLine(NamedTuple):
    """One line of a bill.

    `amount` is in token units. `wh` is the energy that it is for: negative if given, zero if none.
    """

    name: str
    amount: int
    wh: int = 0


def headlines(totals: Totals, currency: str, energy_note: str = "", payers: str = "") -> list[Figure]:
    """The main figures of a statement. The labels say which way the money went, so no amount has a sign."""
    earns, saved = totals.paid < 0, totals.saved
    paid_label = f"{payers} {'earned' if earns else 'paid'}".strip().capitalize()
    price = mean_price(totals.paid, totals.energy_wh) if totals.energy_wh > 0 else 0
    paid_notes = [f"{text_of(abs(price))} per kWh"] if price else []
    paid_notes += [f"without {cents(totals.wear):,} of battery wear"] if totals.wear else []
    figures = [
        Figure("Energy", kwh(totals.energy_wh), "kWh", energy_note),
        Figure(paid_label, cents(abs(totals.paid)), currency, ", ".join(paid_notes)),
    ]
    if saved is None:
        return [*figures, Figure("Saved", "Not known", note=totals.basis)]
    shown = cents(saved)
    label = "Worse off by" if shown < 0 else "Gained" if earns else "Saved"
    return [*figures, Figure(label, abs(shown), currency, totals.basis, tone_of(float(shown)))]


def short_bill(lines: Iterable[BillLine], total: int, currency: str) -> Table:
    """A bill in cents, without the lines that have no energy and round to nothing."""
    shown = [line for line in lines if cents(line.amount) or line.wh]
    rows: list[list[Cell]] = [
        [name, kwh(abs(wh)), mean_price(amount, wh), cents(amount)] if wh else [name, "", "", cents(amount)]
        for name, amount, wh in shown
    ]
    rows.append(["Total", "", "", cents(total)])
    header = ["", "kWh", "Per kWh", currency]
    if not any(line.wh for line in shown):
        header, rows = ["", currency], [[row[0], row[-1]] for row in rows]
    notes = ["A negative amount is paid to you."] * any(cents(line.amount) < 0 for line in shown)
    if sum(cents(line.amount) for line in shown) != cents(total):
        notes.append("The lines are rounded, so they do not add up to the cent.")
    return Table("", header, rows, " ".join(notes), sums=(len(shown),), explained=True)


def mean_price(amount: int, wh: int) -> float:
    """In currency per kWh."""
    return amount * WH_PER_KWH / wh / MICRO


def cents(micro: int) -> Decimal:
    """Token units to the cent, and never -0.00."""
    return round(money(micro), 2) or Decimal("0.00")


def in_cents(micro: int, currency: str) -> str:
    """For a sentence, in which an amount that would round to nothing keeps a third decimal if that shows it."""
    return f"{cents(micro) or round(money(micro), 3) or cents(0):,f} {currency}"


def kwh(wh: int) -> str:
    """Wh as kWh with one decimal, or with three where one would hide it."""
    return f"{wh / WH_PER_KWH:z,.{3 if 0 < abs(wh) < 100 else 1}f}"


def kwh_apart(first_wh: int, second_wh: int) -> tuple[str, str]:
    """Two energies that a sentence compares, to the Wh if they would otherwise look the same."""
    if first_wh != second_wh and kwh(first_wh) == kwh(second_wh):
        return f"{first_wh / WH_PER_KWH:,.3f}", f"{second_wh / WH_PER_KWH:,.3f}"
    return kwh(first_wh), kwh(second_wh)


def paragraphs(*texts: str) -> str:
    """A section's text, from those of its paragraphs that say something."""
    return "\n".join(filter(None, texts))
