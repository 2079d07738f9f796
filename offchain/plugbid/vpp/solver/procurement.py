"""Problem P2 (Chung et al. eq. 23): how much the plant buys for its battery, to pay least for external energy."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from plugbid.errors import PlanError
from plugbid.linear import Entries, LinearProgram, previous
from plugbid.units import MICRO, WH_PER_KWH, Floats, Ints
from plugbid.vpp.model import Plant, Rules, Vehicles
from plugbid.vpp.solver.topup import due_within

_CAUTION = 0.05
"""A purchase must promise to save this share of its price, since it may turn out not to be needed."""
_UNSERVED_PRICE = 2_000 * MICRO
"""What a forecast load beyond the import limit counts for. Without it such a forecast would have no solution."""


@dataclass(frozen=True)
class ProcurementOutlook:
    """All that the plant knows when it procures, which is after the slot's auction."""

    prices: Ints
    """The external price now, and in the slots of the look-ahead."""
    feed_in_price: int
    room_wh: int
    """The most that the battery and the connection still take in this slot (eq. 13b to 13d)."""
    storage_wh: int
    """At the end of this slot, if nothing is bought."""
    renewable_wh: int
    vehicles: Vehicles
    charged_wh: Ints
    unsold_wh: int
    """What homes offered and did not sell. The battery can serve a bid only against such an offer (eq. 13h)."""


class Buyer(Protocol):
    def buy(self, outlook: ProcurementOutlook) -> tuple[int, "Buyer"]:
        """The Wh to procure now, and the buyer for the next slot. Asking changes nothing, so it can be repeated."""


def buyer_for(plant: Plant, rules: Rules) -> Buyer:
    return RecedingHorizon(plant) if rules.procurement == "mpc" else OnlineGradient()


@dataclass(frozen=True)
class OnlineGradient:
    """Algorithm 3, in kWh and currency units.

    Each slot of the look-ahead holds a planned purchase, the point that momentum carries it to, and a multiplier.
    A slot enters by a plain gradient step from the one before, and gets an accelerated step whenever the window moves.
    """

    STEP, DUAL_STEP, SMOOTHING, DAMPING = 0.5, 0.2, 0.3, 2.5  # the paper's η, μ, ρ and Γ
    MOMENTUM = (1 - math.sqrt(STEP)) / (1 + math.sqrt(STEP))

    window: tuple[tuple[float, ...], ...] = ((0.0,), (0.0,), (0.0,))
    """Those three, from the slot before the present one on."""

    def buy(self, outlook: ProcurementOutlook) -> tuple[int, Buyer]:
        planned, carried, multiplier = map(list, self.window)
        prices = (np.concatenate([outlook.prices[:1], outlook.prices]) / MICRO).tolist()
        pace_wh = outlook.vehicles.needed_wh / outlook.vehicles.slots_left
        behind = float((pace_wh - outlook.charged_wh).sum()) / WH_PER_KWH  # eq. 25

        def feasible(purchase: float) -> float:
            return min(max(purchase, 0.0), outlook.room_wh / WH_PER_KWH)

        def ascended(slot: int) -> float:
            slope = behind - planned[slot] - self.DAMPING * multiplier[slot]
            return max(multiplier[slot] + self.DUAL_STEP * slope, 0.0)

        for before in range(len(planned) - 1, len(prices) - 1):
            planned.append(feasible(planned[before] - self.STEP * (prices[before] - multiplier[before])))
            carried.append(planned[-1])
            multiplier.append(ascended(before))
        for slot in range(len(planned) - 2, 0, -1):
            bend = 2 * carried[slot] - carried[slot - 1] - carried[slot + 1]
            slope = prices[slot] - multiplier[slot] + self.SMOOTHING * bend  # eq. 27
            purchase = feasible(carried[slot] - self.STEP * slope)
            carried[slot] = purchase + self.MOMENTUM * (purchase - planned[slot])  # eq. 28
            multiplier[slot], planned[slot] = ascended(slot), purchase

        planned[1] = carried[1] = feasible(planned[1])
        moved = tuple(tuple(each[1:]) for each in (planned, carried, multiplier))
        return round(planned[1] * WH_PER_KWH), OnlineGradient(moved)


class RecedingHorizon:
    """Solve P2 over the look-ahead as a linear program, and buy what it says for the present slot.

    It counts on renewables staying as they are, and on no vehicle but those now present. That errs toward buying too
    little, which costs only a difference of prices, where a Wh bought in vain costs the whole price.
    """

    def __init__(self, plant: Plant) -> None:
        self._plant = plant

    def buy(self, outlook: ProcurementOutlook) -> tuple[int, Buyer]:
        return self._purchase(outlook), self

    def _purchase(self, outlook: ProcurementOutlook) -> int:
        vehicles, ahead = outlook.vehicles, np.arange(len(outlook.prices))
        if outlook.room_wh == 0:
            return 0
        needed = np.minimum(vehicles.needed_wh - outlook.charged_wh, vehicles.charger_wh * (vehicles.slots_left - 1))
        due = due_within(len(ahead), needed, vehicles).sum(axis=1)
        # The present slot is cleared already: it enters with no load or generation, and only its purchase open.
        renewable = np.where(ahead > 0, outlook.renewable_wh, 0)
        if (due - np.cumsum(renewable)).max() <= outlook.storage_wh and outlook.prices[0] >= 0:
            return 0
        plugged_in = ahead[:, None] < vehicles.slots_left
        most_wh = np.where(ahead > 0, plugged_in @ vehicles.charger_wh, 0)
        prices = outlook.prices.astype(np.float64)
        prices[0] += _CAUTION * abs(outlook.prices[0]) + 1
        is_open = outlook.prices >= outlook.feed_in_price
        horizon = Horizon(
            prices=prices,
            renewable_wh=renewable,
            least_so_far_wh=due,
            most_so_far_wh=np.full(len(ahead), needed.sum()),
            grid_wh=most_wh,
            supplied_wh=np.where(is_open, np.minimum(most_wh, renewable + self._plant.discharge_wh), 0),
            supplied_in_all_wh=outlook.unsold_wh if is_open[0] else np.inf,  # a closed slot shows no offers
            storage_wh=outlook.storage_wh,
            first_room_wh=outlook.room_wh,
        )
        _, procured_wh = cheapest_supply(self._plant, horizon)
        return min(round(float(procured_wh[0])), outlook.room_wh)


@dataclass(frozen=True)
class Horizon:
    """Slots whose prices, generation and need for charging are taken as known."""

    prices: Floats | Ints
    renewable_wh: Floats | Ints
    least_so_far_wh: Floats | Ints
    most_so_far_wh: Floats | Ints
    """Bounds on what the fleet has been given by the end of each slot."""
    grid_wh: Floats | Ints
    supplied_wh: Floats | Ints
    """The most that the fleet can take in each slot from the grid, and from the plant."""
    storage_wh: int
    supplied_in_all_wh: float = np.inf
    first_room_wh: int | None = None
    """Limits the first purchase in place of the battery's charging limit."""


def cheapest_supply(plant: Plant, horizon: Horizon) -> tuple[float, Floats]:
    """The least cost of external energy in token units (eq. 11), and the Wh procured in each slot."""
    slots = np.ones(len(horizon.prices), dtype=np.bool_)
    most_change_wh = np.full(len(slots), plant.charge_wh)
    if horizon.first_room_wh is not None:
        most_change_wh[0] = horizon.first_room_wh
    initial_wh = np.zeros(len(slots))
    initial_wh[0] = horizon.storage_wh

    program = LinearProgram(presolve="off")
    procured = program.add_columns(slots, 0, np.inf, cost=horizon.prices)
    grid = program.add_columns(slots, 0, horizon.grid_wh, cost=horizon.prices)
    supplied = program.add_columns(slots, 0, horizon.supplied_wh)
    unserved = program.add_columns(slots, 0, np.inf, cost=_UNSERVED_PRICE)
    spilled = program.add_columns(slots, 0, horizon.renewable_wh)
    change = program.add_columns(slots, -plant.discharge_wh, most_change_wh)  # eq. 13c
    level = program.add_columns(slots, 0, plant.capacity_wh)  # eq. 13b
    so_far = program.add_columns(slots, horizon.least_so_far_wh, horizon.most_so_far_wh)

    balance: Entries = [(change, 1), (supplied, 1), (spilled, 1), (procured, -1)]
    storage: Entries = [(level, 1), (previous(level), -1), (change, -1)]
    charging: Entries = [(so_far, 1), (previous(so_far), -1), (grid, -1), (supplied, -1), (unserved, -1)]
    program.add_rows(slots, horizon.renewable_wh, horizon.renewable_wh, balance)  # eq. 5
    program.add_rows(slots, initial_wh, initial_wh, storage)
    program.add_rows(slots, -np.inf, plant.import_wh, [(procured, 1), (grid, 1)])  # eq. 13d
    program.add_rows(slots, 0, 0, charging)  # eq. 13l
    program.add_matrix_rows(0, horizon.supplied_in_all_wh, np.ones((1, len(slots))), supplied)

    if not program.solve():
        raise PlanError(f"The procurement program ended as: {program.status}.")
    return program.total_cost() / WH_PER_KWH, program.values(procured)
