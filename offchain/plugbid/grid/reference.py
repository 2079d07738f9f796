"""The ten-unit test system of Kazarlis, Bakirtzis and Petridis (1996). Its costs are in dollars."""

from plugbid.grid.system import Quadratic, Start, System, Unit

# Max MW, min MW, a, b, c, minimum hours up and down, hot start, cold start, cold hours, initial hours.
_UNITS = (
    (455, 150, 1000, 16.19, 0.00048, 8, 4500, 9000, 5, 8),
    (455, 150, 970, 17.26, 0.00031, 8, 5000, 10000, 5, 8),
    (130, 20, 700, 16.60, 0.00200, 5, 550, 1100, 4, -5),
    (130, 20, 680, 16.50, 0.00211, 5, 560, 1120, 4, -5),
    (162, 25, 450, 19.70, 0.00398, 6, 900, 1800, 4, -6),
    (80, 20, 370, 22.26, 0.00712, 3, 170, 340, 2, -3),
    (85, 25, 480, 27.74, 0.00079, 3, 260, 520, 2, -3),
    (55, 10, 660, 25.92, 0.00413, 1, 30, 60, 0, -1),
    (55, 10, 665, 27.27, 0.00222, 1, 30, 60, 0, -1),
    (55, 10, 670, 27.79, 0.00173, 1, 30, 60, 0, -1),
)
_DEMAND_MW = (
    *(700, 750, 850, 950, 1000, 1100, 1150, 1200, 1300, 1400, 1450, 1500),
    *(1400, 1300, 1200, 1050, 1000, 1100, 1200, 1400, 1300, 1100, 900, 800),
)
_RESERVE_SHARE = 0.1


def ten_units(copies: int = 1) -> System:
    """The system and its day of demand. A start is hot when hours off ≤ minimum down + cold hours."""
    units = tuple(
        Unit(
            name=f"G{number}",
            min_mw=low,
            max_mw=high,
            cost=Quadratic(a, b, c),
            starts=(Start(hours, hot), Start(hours + cold_hours + 1, cold)),
            min_up=hours,
            min_down=hours,
            initial_hours=initial,
            initial_mw=low if initial > 0 else 0,
        )
        for number, (high, low, a, b, c, hours, hot, cold, cold_hours, initial) in enumerate(_UNITS, start=1)
    )
    return System.thermal("ten units", units, _DEMAND_MW, _RESERVE_SHARE).copied(copies)
