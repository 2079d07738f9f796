"""The pilot of the spot market: a gateway and its workers, with simulated chargers and cars on a fast clock."""

import asyncio
import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from plugbid.chain.deployment import Deployment
from plugbid.day import Day
from plugbid.errors import InputError, PlugbidError
from plugbid.gateway.unbilled import audit_sentences
from plugbid.inputs.scenario import scenario_of
from plugbid.ledger.store import Ledger
from plugbid.live.loop import ROLES
from plugbid.options import spelling
from plugbid.progress import Progress
from plugbid.reports.tables import write_table
from plugbid.simulation import visitor
from plugbid.simulation.casting import WEEK, shift_to, tariff_of, world_of
from plugbid.simulation.oddities import UNSTEERABLE, Oddity
from plugbid.simulation.play import Play
from plugbid.simulation.rig import GATEWAY, Rig, Tariff
from plugbid.simulation.venue import Venue
from plugbid.simulation.world import World
from plugbid.spot.options import NAME, SpotOptions
from plugbid.spot.scenario.keys import SpotScenario
from plugbid.spot.scenario.load import load_case
from plugbid.units import money
from plugbid.wording import counted, inert

_DEFAULT_DAYS = 2
_MONTHS = 12
_NEWS_EVERY_SECONDS = 6 * 3600
_REFUSED = {
    "meters": "meters its own cars",
    "accept_readings": "meters its own cars",
    "solver": "steers with the gateway's own controller",
    "compare_limits": "runs each site at one limit",
    "jobs": "plans in the gateway's one process",
    "scheduler": "plans in the gateway's one process",
}
"""The flags of a study that a pilot cannot honour, and why."""


class SpotPlay(Play):
    def __init__(
        self, options: SpotOptions, say: Callable[[str], None], keep: bool, oddities: Sequence[Oddity] = ()
    ) -> None:
        for name, why in _REFUSED.items():
            if getattr(options, name) is not None:
                raise InputError(f"The spot market's pilot {why}.", f"Leave out {spelling(name)}.")
        self._say, self._keep, self._oddities = say, keep, oddities
        if options.told is None and "told" not in scenario_of(options, SpotScenario).fleet.model_fields_set:
            options = replace(options, told="nothing")
        self._case = case = load_case(options, Progress())
        last = case.last_date if options.to else min(case.last_date, case.day.date + dt.timedelta(_DEFAULT_DAYS - 1))
        self._last = last
        self._positions = np.flatnonzero(case.stays.arrival < Day(last, case.day.timezone).end).tolist()

    def cast(self, shift: int) -> tuple[World, Tariff]:
        """The chargers, cars and prices of the case, `shift` seconds later."""
        more_days = visitor.DAYS if self._keep else 0
        world = world_of(self._case, self._positions, shift, self._oddities)
        return world, tariff_of(self._case, shift, more_days)

    def deploy(self, venue: Venue) -> Deployment:
        """The devnet's own contracts. Their roles have development keys, which may take play money as collateral."""
        return venue.chain.deployment

    def start(self, venue: Venue, state: Path, port: int) -> str:
        self._shift = shift_to(self._case, venue.chain.node.now())
        self._rig = rig = Rig(venue.chain, venue.records, venue.folder, venue.processes, *self.cast(self._shift))
        rig.open()
        url = rig.serve(state, port)
        for name in (*ROLES, GATEWAY, "api"):
            self._say(venue.processes.describe(name, rig.url if name == GATEWAY else ""))
        return url

    def perform(self) -> None:
        self._introduce()
        asyncio.run(self._simulate())
        self._rig.wait_for_bills()

    def label(self, ledger: Ledger) -> None:
        ledger.label(self._names)
        ledger.label_within(NAME, self._rig.view.fleet.id, {"site": list(self._rig.world.sites)})

    def report(self, bills: Path) -> None:
        rig, world, case, names = self._rig, self._rig.world, self._case, self._names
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
        write_table(bills, columns | amounts)

        self._say(f"\n{'Site':<24}{'Chargers':>9}{'Limit, kW':>11}{'Peak, kW':>10}")
        for site, chargers in world.sites.items():
            figures = f"{len(chargers):>9}{world.limits_w[site] / 1000:>11.1f}{world.peaks_w[site] / 1000:>10.1f}"
            self._say(f"{inert(site):<24}{figures}")
        highest = {fuse: most for each in world.premises.values() for fuse, most in sorted(each.highest.items())}
        if highest:
            self._say(f"\n{'Phase or circuit':<33}{'Limit':>11}{'Highest':>10}")
        for (name, limit, unit), most in highest.items():
            self._say(f"{inert(name):<33}{f'{limit:.1f} {unit}':>11}{f'{most:.1f} {unit}':>10}")
        delivered_wh, wanted_wh = (
            sum(each["bill"]["energyWh"] for each in billed),
            sum(t.wanted_wh for t in world.trips),
        )
        plain, energy, paid = (f"{sum(column):,.2f}" for column in amounts.values())
        self._say(
            f"\n{counted(len(billed), 'stay')} billed: {delivered_wh / 1000:,.1f} of {wanted_wh / 1000:,.1f} kWh."
        )
        self._say(f"Drivers paid {paid} {case.currency}, against {plain} for charging on arrival.")
        self._say(f"The energy cost the operator {energy} {case.currency}.")
        for sentence in audit_sentences(rig.folder / "gateway.sqlite"):
            self._say(sentence)
        if any(each.oddities & UNSTEERABLE for each in world.chargers):
            self._say("Some chargers follow no limit of 0. A site may have passed its own until they were stopped.")
            return
        if over := world.overloaded():
            peak_w, limit_w = world.peaks_w[over[0]], world.limits_w[over[0]]
            cause = f"The site {over[0]} passed its limit of {limit_w:,} W by {peak_w - limit_w:.4g} W."
            raise PlugbidError(cause, f"See {rig.processes.log_of(GATEWAY)}.")
        for (name, limit, unit), most in highest.items():
            if most > limit:
                cause = f"{name} passed its limit of {limit:g} {unit} by {most - limit:.4g} {unit}."
                raise PlugbidError(cause, f"See {rig.processes.log_of(GATEWAY)}.")

    def linger(self, url: str) -> None:
        guest = visitor.Visitor(self._rig)
        self._say(f"Try it as a driver, with play money and no wallet, at {url}/driver")
        self._say("Once you have signed there, a simulated car plugs in for you. Its night takes four minutes.")
        asyncio.run(guest.run())

    @property
    def _names(self) -> dict[str, str]:
        return {trip.key.address: trip.driver for trip in self._rig.world.trips}

    def _introduce(self) -> None:
        """Say what is simulated, and what was assumed."""
        case, last, chargers = self._case, self._last, counted(len(self._rig.world.chargers), "charger")
        self._say(f"\nSimulated: {chargers} and the cars. No physical charger is involved.")
        days = f"on {last}" if last == case.day.date else f"from {case.day.date} to {last}"
        self._say(f"They play {counted(len(self._positions), 'stay')}, arriving {days}.")
        if (last - case.day.date).days >= _DEFAULT_DAYS:
            self._say("So many days take a while. For a quick look, press Ctrl-C and choose one with --date.")
        for charger in self._rig.world.chargers:
            if charger.oddities:
                self._say(f"{charger.name} has the oddity {', '.join(sorted(charger.oddities))}.")
        for note in case.notes:
            if not note.startswith("A site's other load was"):  # by a study. The gateway has only its meter
                self._say(inert(note))
        if case.building_w:
            self._say("The building's meter reports every five minutes. The gateway knows no load of earlier days.")
            self._say("A site's peak includes its building, and is taken while cars charge.")
        if case.stays.vehicles.max_discharge_w[self._positions].any():
            self._say("No car discharges, since OCPP 1.6 and 2.0.1 cannot ask for it.")
        if weeks := self._shift // WEEK:
            self._say(f"The chain's clock cannot go back, so its dates are {counted(weeks, 'week')} later.")
            if any(len(period.months) < _MONTHS for period in case.tariff.network_periods):
                self._say("The network charge is that of those later dates.")

    async def _simulate(self) -> None:
        rig, world, case, shift = self._rig, self._rig.world, self._case, self._shift
        self._say(f"\n{'Simulated time':<18}{'Plugged in':>11}{'Charging':>10}{'kW':>8}{'Billed':>8}")
        for moment in world.moments():
            await rig.step_to(moment)
            if (moment - shift - case.day.start) % _NEWS_EVERY_SECONDS == 0:
                rig.processes.check()
                powers_w = [each.outlet.power_w(moment) for each in world.chargers if each.outlet.car]
                counts = f"{len(powers_w):>11}{np.count_nonzero(powers_w):>10}{sum(powers_w) / 1000:>8.1f}"
                self._say(f"{case.day.local(moment - shift):%Y-%m-%d %H:%M}  {counts}{len(rig.view.fleet.billed()):>8}")
        rig.processes.check()
        await world.disconnect()
