"""Counts and amounts as they read in a sentence."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def amount(value: float, currency: str) -> str:
    """The size of an amount: whole units when it is large, and cents otherwise."""
    return f"{abs(value):,.{0 if abs(value) >= 1000 else 2}f} {currency}"


def power(kw: float) -> str:
    return f"{kw / 1000:,.1f} MW" if abs(kw) >= 10_000 else f"{kw:,.1f} kW"


def listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
