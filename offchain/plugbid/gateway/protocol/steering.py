"""What the gateway sends a charger of its own accord: questions, profiles, starts and stops."""

import asyncio
from contextlib import suppress
from typing import TYPE_CHECKING

from plugbid.gateway import limits
from plugbid.gateway.control.connector import Connector, Offer, Purpose
from plugbid.gateway.control.fuse import Limits
from plugbid.gateway.protocol.fields import Payload
from plugbid.gateway.protocol.transactions import NO_TAG
from plugbid.gateway.settings import Settings
from plugbid.gateway.store import Stay, Switch
from plugbid.live.log import log

if TYPE_CHECKING:
    from plugbid.gateway.protocol.link import Link

_FIRST_WORD_SECONDS = 5
"""A charger that has rebooted must hear nothing before its boot is answered. One that has not may say nothing."""


class _Declined(Exception):
    """The charger did not do as it was asked. The words go on from its name."""


class Steering:
    def __init__(self, link: "Link") -> None:
        self._link, self._station = link, link.station
        self.is_introduced = False
        self._cleared_for: Settings | None = None

    async def run(self) -> None:
        station = self._station
        station.wake.set()
        with suppress(TimeoutError):
            async with asyncio.timeout(_FIRST_WORD_SECONDS):
                await self._link.calls.has_spoken.wait()
        while True:
            await station.wake.wait()
            station.wake.clear()
            station.is_sending = True
            if not self.is_introduced:
                await self._introduce()
            if station.adaptation.settings.is_switched and self._cleared_for != station.adaptation.settings:
                self._cleared_for = station.adaptation.settings  # a limit of 0 would keep it from starting
                with suppress(TimeoutError):
                    await self._link.clear_profiles("TxDefaultProfile")
                    await self._link.clear_profiles("TxProfile")
            for connector in station.connectors:
                for offer in station.site.offers(connector, station.now):
                    await self._offer(connector, offer)
                await self._start_waiting_car(connector)
            station.is_sending = False

    async def _introduce(self) -> None:
        """Ask what the charger can do, and for its readings. One that does not answer is still sent profiles."""
        self.is_introduced, self._cleared_for, station, link = True, None, self._station, self._link
        if not any(each.is_reachable for each in station.connectors):
            log.info("%s has connected, with OCPP %s.", station.config.id, link.VERSION)
        try:
            station.adaptation.learn(await link.ask_abilities())
            await link.ask_for_readings(station.shared.sample_seconds)
        except TimeoutError:
            station.attention.tell("settings", "did not answer a question about its settings. Try `--check`.")
        if all(each.is_new for each in station.connectors) and not station.adaptation.settings.is_switched:
            await self._clear_foreign_profiles()
        station.reach(True)

    async def _clear_foreign_profiles(self) -> None:
        """Clear another system's profiles, which could prevail over ours. Until then it counts at its rating."""
        since, adaptation = self._station.now, self._station.adaptation
        for purpose in ("TxDefaultProfile", "TxProfile"):
            while not adaptation.settings.is_switched:
                try:
                    await self._link.clear_profiles(purpose)
                    break
                except TimeoutError:
                    adaptation.after_failing_since(since)

    async def _offer(self, connector: Connector, offer: Offer) -> None:
        station = self._station
        if connector.offered.get(offer.purpose) is not offer:
            return
        try:
            if connector.settings.is_switched:
                await self._switch(connector, offer)
            elif offer.purpose is Purpose.STAY and offer.stay and offer.stay.switch == Switch.OFF:
                await self._link.start(connector.number, offer.stay.tag or NO_TAG)
                raise _Declined("was stopped under earlier settings")
            else:
                await self._set_profile(connector, offer)
        except (TimeoutError, _Declined) as failure:
            why = str(failure) or f"did not answer within {limits.ANSWER_SECONDS} s"
            station.site.fail(connector, offer, station.now, why)
            if connector.offered.get(offer.purpose) is offer:
                station.adaptation.after_failure(why)
        else:
            station.site.confirm(connector, offer, station.now)
            if connector.failed_at is None:
                station.adaptation.after_success()

    async def _set_profile(self, connector: Connector, offer: Offer) -> None:
        visit, transaction = connector.visit, self._transaction_of(offer.stay) if offer.stay else None
        request = connector.profile(offer, transaction).request(self._link.VERSION)
        if _is_accepted(await self._link.ask("SetChargingProfile", request)):
            self._station.adaptation.after_acceptance(offer.purpose)
            return
        if offer.purpose is Purpose.DEFAULT or (visit is connector.visit and visit and visit.vacated_at is None):
            self._station.adaptation.after_refusal(offer.purpose)
        raise _Declined("refused a profile")

    async def _switch(self, connector: Connector, offer: Offer) -> None:
        """The last resort: any power is a running transaction, and none is a stopped one.

        A charger that takes limits, though not 0, has the power as its default, so that it holds from the start.
        """
        stay, power_w = offer.stay, offer.limits.watts[0]
        if stay and offer.purpose is Purpose.DEFAULT:
            return
        if stay and not power_w:
            await self._stop(stay)
        if connector.settings.profiles != "none":
            limit = Limits(offer.limits.first_slot, (max(power_w, connector.min_w),))
            await self._set_profile(connector, Offer(Purpose.DEFAULT, limit, None))
        if stay and power_w and stay.switch == Switch.STOPPING:
            self._link.transactions.switch(stay, Switch.ON)
        elif stay and power_w and stay.switch == Switch.OFF and connector.visit:
            connector.visit.started_at = self._station.now
            if not _is_accepted(await self._link.start(connector.number, stay.tag or NO_TAG)):
                raise _Declined("refused to start a car again")

    async def _stop(self, stay: Stay) -> None:
        """Returns once the transaction has stopped, which is later than the charger's promise."""
        transactions = self._link.transactions
        if stay.switch == Switch.OFF:
            return
        if stay.is_allowed:
            transactions.switch(stay, Switch.STOPPING)
        if not _is_accepted(await self._link.stop(self._transaction_of(stay))):
            if stay.switch == Switch.STOPPING:
                transactions.switch(stay, Switch.ON)
            raise _Declined("refused to stop a car")
        async with asyncio.timeout(limits.ANSWER_SECONDS):
            while stay.departure is None and stay.switch != Switch.OFF:
                transactions.stopped.clear()
                await transactions.stopped.wait()

    async def _start_waiting_car(self, connector: Connector) -> None:
        station = self._station
        if connector.waiting and (tag := connector.tag_to_start(station.now)):
            connector.waiting.tries, connector.waiting.tried_at = connector.waiting.tries + 1, station.now
            with suppress(TimeoutError):
                if _is_accepted(await self._link.start(connector.number, tag)):
                    return
            station.attention.tell("start", "did not take a remote start. Allow those in its own settings.")

    def _transaction_of(self, stay: Stay) -> str:
        return str(stay.id) if self._link.VERSION == "1.6" else stay.later_reference or stay.reference


def _is_accepted(answer: Payload) -> bool:
    return answer.get("status") == "Accepted"
