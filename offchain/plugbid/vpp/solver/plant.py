"""The plant's side of a slot. It sees the members' orders, its own state and the look-ahead, and nothing else."""

from dataclasses import replace

import numpy as np

from plugbid.units import Ints
from plugbid.vpp.case import Case
from plugbid.vpp.model import Band, Clearing, Offers, OrderBook, Quote, Vehicles, fill_in_turn, ration, total_by
from plugbid.vpp.solver.auction import Auction
from plugbid.vpp.solver.procurement import ProcurementOutlook, buyer_for
from plugbid.vpp.solver.topup import grid_energy


class PlantOperator:
    """Runs the plant through a day: for each slot in turn, `quote`, `clear` and `advance`."""

    def __init__(self, case: Case, areas: int) -> None:
        self._case, self._plant, self._rules = case, case.plant, case.rules
        self._prices, self._renewable_wh = case.external_price, case.renewable_wh
        self._buyer = self._next_buyer = buyer_for(case.plant, case.rules)
        self.slot = 0
        self.storage_wh = case.plant.initial_wh
        self.area_wh: Ints = np.zeros(areas, dtype=np.int64)

    def quote(self, band: Band, offers: Offers, vehicles: Vehicles) -> Quote:
        """Algorithm 2: share out what is left after the swaps, at the mean of the cheapest asks that would cover it."""
        spare_wh = max(self._available_wh - int(vehicles.swap_wh.sum()), 0)
        merit_order = np.argsort(offers.price, kind="stable")
        taken = fill_in_turn(offers.energy_wh[merit_order], spare_wh)
        price = int(taken @ offers.price[merit_order]) // int(taken.sum()) if taken.any() else band.external
        return Quote(spare_wh // max(len(vehicles), 1), price)

    def auction(self, book: OrderBook) -> tuple[Ints, Auction]:
        """The swaps, which are accepted first, and the P1 that they leave."""
        vehicles = book.vehicles
        swapped = ration(vehicles.swap_wh, self._available_wh)
        area_wh = self.area_wh + total_by(vehicles.area, swapped, len(self.area_wh))
        limit_wh = self._available_wh - int(swapped.sum())
        return swapped, Auction(book.offers, book.bids, vehicles.slots_left, area_wh, limit_wh)

    def clear(self, book: OrderBook) -> Clearing:
        """Lines 4 to 6 of Algorithm 1."""
        swapped, auction = self.auction(book)
        sold, bought = auction.solve()
        grid = grid_energy(self._case, self.slot, book.vehicles, swapped + bought)
        clearing = Clearing(sold, bought, swapped, grid, procured_wh=0)
        procured_wh, self._next_buyer = self._buyer.buy(self.outlook(book, clearing))
        return replace(clearing, procured_wh=procured_wh)

    def outlook(self, book: OrderBook, clearing: Clearing) -> ProcurementOutlook:
        """What the plant knows once the vehicles are served, and before it has procured."""
        stored = self.storage_after(replace(clearing, procured_wh=0)) - self.storage_wh
        return ProcurementOutlook(
            prices=self._prices[self.slot : self.slot + 1 + self._rules.look_ahead],
            feed_in_price=book.band.feed_in,
            room_wh=min(self._headroom_wh - stored, self._plant.import_wh - int(clearing.grid_wh.sum())),
            storage_wh=self.storage_wh + stored,
            renewable_wh=self._generated_wh,
            vehicles=book.vehicles,
            charged_wh=clearing.charged_wh,
            unsold_wh=int(book.offers.energy_wh.sum() - clearing.sold_wh.sum()),
        )

    def storage_after(self, clearing: Clearing) -> int:
        """Eq. 5, within the battery's limits."""
        return self.storage_wh + min(self._inflow_wh(clearing), self._headroom_wh)

    def advance(self, book: OrderBook, clearing: Clearing) -> int:
        """Book a slot's clearing. Returns the Wh of generation that fit nowhere and are exported."""
        spilled_wh = max(self._inflow_wh(clearing) - self._headroom_wh, 0)
        self.storage_wh, self._buyer = self.storage_after(clearing), self._next_buyer
        self.area_wh = (
            self.area_wh
            + total_by(book.offers.area, clearing.sold_wh, len(self.area_wh))
            + total_by(book.vehicles.area, clearing.swapped_wh, len(self.area_wh))
        )
        self.slot += 1
        return spilled_wh

    def _inflow_wh(self, clearing: Clearing) -> int:
        return self._generated_wh + clearing.procured_wh - clearing.supplied_wh

    @property
    def _generated_wh(self) -> int:
        return int(self._renewable_wh[self.slot])

    @property
    def _available_wh(self) -> int:
        return self._generated_wh + min(self.storage_wh, self._plant.discharge_wh)

    @property
    def _headroom_wh(self) -> int:
        return min(self._plant.charge_wh, self._plant.capacity_wh - self.storage_wh)
