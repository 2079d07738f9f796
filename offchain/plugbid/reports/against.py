"""How a group of participants fares against one baseline."""

from typing import NamedTuple, Self

from plugbid.reports.words import amount, joined
from plugbid.units import MICRO, Ints

_HALF_A_CENT = MICRO // 200


class Against(NamedTuple):
    """Money is in currency units. A participant whose bill differs by under half a cent pays the same."""

    gain: float
    """Of all together."""
    paying_less: int
    paying_the_same: int
    paying_more: int
    largest_loss: float

    @classmethod
    def of(cls, saved: Ints) -> Self:
        """From what each participant saves, in token units."""
        less, more = (int((sign * saved >= _HALF_A_CENT).sum()) for sign in (1, -1))
        return cls(int(saved.sum()) / MICRO, less, len(saved) - less - more, more, -int(saved.min(initial=0)) / MICRO)

    def in_words(self, who: str, baseline: str, currency: str) -> str:
        """
        >>> Against(5.0, 2, 1, 1, 0.5).in_words("Drivers", "a timer", "EUR")
        'Drivers pay 5.00 EUR less than for a timer: 2 gain, 1 gains nothing and 1 pays up to 0.50 EUR more.'
        """
        together = f"{amount(self.gain, currency)} {'less' if self.gain > 0 else 'more'} than"
        fates = (
            (self.paying_less, "gain", ""),
            (self.paying_the_same, "gain", " nothing"),
            (self.paying_more, "pay", f" up to {amount(max(self.largest_loss, 0.01), currency)} more"),
        )
        clauses = [f"{count:,} {verb}{'s' * (count == 1)}{rest}" for count, verb, rest in fates if count]
        return f"{who} pay {together if round(self.gain, 2) else 'the same as'} for {baseline}: {joined(clauses)}."
