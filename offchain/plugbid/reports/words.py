"""Amounts and lists as they read in the verdict and the notes."""


def amount(value: float, currency: str) -> str:
    """The size of an amount: whole units when it is large, and cents otherwise."""
    return f"{abs(value):,.{0 if abs(value) >= 1000 else 2}f} {currency}"


def power(kw: float) -> str:
    return f"{kw / 1000:,.1f} MW" if abs(kw) >= 10_000 else f"{kw:,.1f} kW"


def joined(clauses: list[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(clauses[:-1]), clauses[-1]]))
