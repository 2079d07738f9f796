"""`plugbid pilot spot`: a gateway, its workers and simulated chargers, on a devnet and an accelerated clock."""

import asyncio
import datetime as dt
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, cast

import numpy as np

from plugbid.chain.nodes.devnet import devnet
from plugbid.day import Day
from plugbid.errors import InputError, PlugbidError
from plugbid.ledger.index import sync
from plugbid.ledger.store import Ledger
from plugbid.markets import CONTRACTS, audit_all
from plugbid.progress import Progress
from plugbid.reports.folder import LEDGER
from plugbid.reports.tables import write_table
from plugbid.simulation import visitor
from plugbid.simulation.casting import WEEK, shift_to, tariff_of, world_of
from plugbid.simulation.day_pilot import Pilot
from plugbid.simulation.processes import Processes
from plugbid.simulation.rig import Rig
from plugbid.spot.case import Case
from plugbid.spot.options import NAME, SpotOptions
from plugbid.spot.scenario.load import ROOM_NOTE, load_case
from plugbid.units import money
from plugbid.wording import counted, inert

_DEFAULT_DAYS = 2
_NEWS_EVERY_SECONDS = 6 * 3600
_BILLS = "payments.csv"


@dataclass(frozen=True)
class SpotPilot(Pilot):
    def run(self) -> None:
        """Start the chain and the parties, let the cars come and go, write the bills and audit them."""
        options = cast(SpotOptions, self.options)
        if self.window or options.meters:
            raise InputError(
                "The spot market's pilot has no gate, and meters its own cars.", "Leave out --window and --meters."
            )
        case = load_case(options, Progress())
        last = case.last_date if options.to else min(case.last_date, case.day.date + dt.timedelta(_DEFAULT_DAYS - 1))
        positions = np.flatnonzero(case.stays.arrival < Day(last, case.day.timezone).end).tolist()
        self._claim_folder()
        with (
            TemporaryDirectory(prefix="plugbid-pilot-") as scratch,
            devnet(CONTRACTS, self.devnet_port, Path(scratch), self._records) as chain,
            Processes(self.out / "logs") as processes,
        ):
            shift = shift_to(case, chain.node.now())
            world = world_of(case, positions, shift)
            self.say(
                f"Simulated: {counted(len(world.chargers), 'charger')} and the cars. No physical charger is involved."
            )
            days = f"on {last}" if last == case.day.date else f"from {case.day.date} to {last}"
            self.say(f"They play {counted(len(positions), 'stay')}, arriving {days}.")
            if (last - case.day.date).days >= _DEFAULT_DAYS:
                self.say("So many days take a while. For a quick look, press Ctrl-C and choose one with --date.")
            for note in case.notes:
                if note != ROOM_NOTE:  # the gateway keeps no room free
                    self.say(inert(note))
            if shift:
                self.say(f"The chain's clock cannot go back, so its dates are {counted(shift // WEEK, 'week')} later.")
            tariff = tariff_of(case, shift, visitor.DAYS if self.keep else 0)
            rig = Rig(chain, self._records, self.out, processes, world, tariff)
            rig.open()
            self.say(f"\n{'devnet':<11} process {chain.process.pid:<8} {chain.url}")
            for name, process in rig.ids.items():
                self.say(f"{name:<11} process {process:<8} {rig.url if name == 'gateway' else ''}".rstrip())
            asyncio.run(self._simulate(rig, case, shift))
            rig.wait_for_bills()
            self._report_bills(rig, case)
            audit_all(None, chain.url, self._records, Progress())
            self.say("\nAn audit of the chain has recomputed every bill, and agrees.")
            self.say(f"\nBills    {self.out / _BILLS}\nLogs     {self.out / 'logs'}\nExplore  {self._explore}")
            if self.keep:
                guest, url = visitor.Visitor(rig), rig.serve(Path(scratch), self.port)
                self.say(f"\nAll is still running, and the explorer is at {url}. Ctrl-C stops it.")
                self.say(f"Try it as a driver, with play money and no wallet, at {url}/driver")
                self.say("Once you have signed there, a simulated car plugs in for you. Its night takes four minutes.")
                asyncio.run(guest.run())
                chain.wait()

    async def _simulate(self, rig: Rig, case: Case, shift: int) -> None:
        world = rig.world
        self.say(f"\n{'Simulated time':<18}{'Plugged in':>11}{'Charging':>10}{'kW':>8}{'Billed':>8}")
        for moment in world.moments():
            await rig.step_to(moment)
            if (moment - shift - case.day.start) % _NEWS_EVERY_SECONDS == 0:
                rig.processes.check()
                powers_w = [each.outlet.power_w(moment) for each in world.chargers if each.outlet.car]
                counts = f"{len(powers_w):>11}{np.count_nonzero(powers_w):>10}{sum(powers_w) / 1000:>8.1f}"
                self.say(f"{case.day.local(moment - shift):%Y-%m-%d %H:%M}  {counts}{len(rig.view.fleet.billed()):>8}")
        rig.processes.check()
        await world.disconnect()

    def _report_bills(self, rig: Rig, case: Case) -> None:
        """The bills are the contract's events. The ledger outlives the chain."""
        world, names = rig.world, {trip.key.address: trip.driver for trip in rig.world.trips}
        with Ledger.create(self.out / LEDGER, rig.chain.deployment) as ledger:
            sync(ledger, rig.chain.node)
            ledger.label(names)
            ledger.label_within(NAME, rig.view.fleet.id, {"site": list(world.sites)})
        billed = [event.args for _, event in sorted(rig.view.fleet.billed().items())]
        columns: dict[str, list[Any]] = {
            "id": [names[each["owner"]] for each in billed],
            "address": [each["owner"] for each in billed],
            "arrival": [case.day.iso(each["stay"]["arrival"]) for each in billed],
            "departure": [case.day.iso(each["stay"]["departure"]) for each in billed],
            "energy_wh": [each["bill"]["energyWh"] for each in billed],
        }
        amounts = {
            "plain_cost": [money(each["bill"]["plainCost"]) for each in billed],
            "energy_cost": [money(each["bill"]["energyCost"]) for each in billed],
            "paid": [money(each["paid"]) for each in billed],
        }
        write_table(self.out / _BILLS, columns | amounts)

        self.say(f"\n{'Site':<24}{'Chargers':>9}{'Limit, kW':>11}{'Peak, kW':>10}")
        for site, chargers in world.sites.items():
            figures = f"{len(chargers):>9}{world.limits_w[site] / 1000:>11.1f}{world.peaks_w[site] / 1000:>10.1f}"
            self.say(f"{inert(site):<24}{figures}")
        delivered_wh, wanted_wh = (
            sum(each["bill"]["energyWh"] for each in billed),
            sum(t.wanted_wh for t in world.trips),
        )
        plain, energy, paid = (f"{sum(column):,.2f}" for column in amounts.values())
        self.say(f"\n{counted(len(billed), 'stay')} billed: {delivered_wh / 1000:,.1f} of {wanted_wh / 1000:,.1f} kWh.")
        self.say(f"Drivers paid {paid} {case.currency}, against {plain} for charging on arrival.")
        self.say(f"The energy cost the operator {energy} {case.currency}.")
        if over := [site for site, limit_w in world.limits_w.items() if world.peaks_w[site] > limit_w]:
            raise PlugbidError(f"The site {over[0]} passed its limit.", f"See {self.out / 'logs'}.")
