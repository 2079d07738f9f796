"""Finding out how one charger can be steered: from what it says, and by trying. settings.py has what can be found."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from plugbid.charging.supply import Supply, phases_for
from plugbid.gateway import limits
from plugbid.gateway.config import ChargerConfig, SiteConfig
from plugbid.gateway.control.connector import Purpose
from plugbid.gateway.control.draw import SHORTEST_LOOK
from plugbid.gateway.metering import COARSEST_STEP_WH, RATING_MARGIN
from plugbid.gateway.settings import Abilities, Learnt, Settings
from plugbid.gateway.store import Switch

if TYPE_CHECKING:
    from plugbid.gateway.station import Station

_KINDS = ("schedule", "relative", "flat")
_ONE_PHASE_AT_32_A_W = 7000
_IN_TURNS = "so it is stopped and started in turns"


def supply_of(charger: ChargerConfig, site: SiteConfig, said: Abilities) -> Supply:
    """The configuration prevails over the charger. If neither says: amperes, and the phases that the rating needs.

    A rotation shows three phases, unless the rating is too low for three, or is that of 32 A on one.
    """
    if said.is_dc if charger.dc is None else charger.dc:
        return Supply(charger.unit or "W", 3, site.voltage, is_dc=True)
    is_slow_on_three = Supply("A", 3, site.voltage).min_power_w <= charger.rating_w < _ONE_PHASE_AT_32_A_W
    assumed = 3 if said.has_rotation and is_slow_on_three else phases_for(charger.rating_w)
    return Supply(charger.unit or said.unit or "A", charger.phase_count or said.phases or assumed, site.voltage)


class Adaptation:
    def __init__(self, station: "Station") -> None:
        self._station, self.said, self.settings = station, Abilities(), Settings()
        self.learnt = Learnt.from_json(station.shared.store.learnt(station.config.id))
        self._trials: list[dict[str, Any]] | None = None
        self._failing_since: int | None = None
        self._doubted_after: tuple[int, int] | None = None
        """The store's newest rows when its timestamps stopped agreeing with the gateway's clock."""
        self._metered: dict[int, tuple[int, int, int]] = {}
        """By connector: its stay, and the time and Wh of the reading from which its power is next worked out."""
        self._apply()

    def boot(self, make: Sequence[str]) -> None:
        """Take a boot's vendor, model and firmware. One that took no profile is tried again, unless a car is there."""
        if list(make) != self.learnt.make:
            self.learnt = Learnt(list(make), clock_offset=self.learnt.clock_offset)
        if self.learnt.tried.get("profiles") == "none" and not any(each.visit for each in self._station.connectors):
            self.learnt.tried, self.learnt.accepted = {}, []
        self._trials = self._failing_since = None
        self.keep()

    def learn(self, said: Abilities) -> None:
        self.said = said
        self._apply()

    def keep(self) -> None:
        """Store what has been learnt, and act on it."""
        self._station.shared.store.save_learnt(self._station.config.id, self.learnt.to_json())
        self._apply()

    def compare_clock(self, stamp: float) -> None:
        """Take the newest timestamp of a message that has not been stored yet."""
        station, clock = self._station, self._station.clock
        if (seconds := clock.compare(stamp, station.now)) is not None:
            if seconds and self._doubted_after:
                station.move_times(self._doubted_after, seconds)
            self.learnt.clock_offset = clock.offset
            self.keep()
            if clock.offset:
                off = f"{abs(clock.offset) / 60:,.0f} minutes {'ahead' if clock.offset > 0 else 'behind'}"
                station.attention.tell("clock", f"has a clock that is {off}. That is corrected for. Set it to UTC.")
            else:
                station.attention.withdraw("clock")
        is_right = clock.agrees(stamp, station.now)
        self._doubted_after = None if is_right else self._doubted_after or station.shared.store.newest_rows()

    def after_acceptance(self, purpose: Purpose) -> None:
        if purpose.value not in self.learnt.accepted:
            self.learnt.accepted.append(purpose.value)
            self.keep()

    def after_refusal(self, purpose: Purpose) -> None:
        """Try the next kind of profile, and then the other unit. One that has worked before is not given up at once."""
        if purpose.value in self.learnt.accepted:
            return
        if self._trials is None:
            config, unit = self._station.config, self._station.connectors[0].supply.unit
            units = [unit] if config.unit else [unit, "W" if unit == "A" else "A"]
            kinds = [config.profiles] if config.profiles else _KINDS
            self._trials = [{"profiles": kind, "unit": each} for each in units for kind in kinds]
            self._trials.remove({"profiles": self.settings.profiles, "unit": unit})
        if self._trials:
            self.learnt.tried |= self._trials.pop(0)
            self.learnt.accepted = []
            self.keep()
        else:
            self._give_up("takes no kind of profile")

    def after_success(self) -> None:
        self._failing_since = None
        self._station.attention.withdraw("steering")

    def after_failure(self, why: str) -> None:
        self._failing_since = self._failing_since or self._station.now
        if self.settings.is_switched:
            words = f"{why}. It can only be stopped and started, so that may cost a charge or overload the site."
            self._station.attention.tell("steering", words)
        self.after_failing_since(self._failing_since)

    def after_failing_since(self, since: int) -> None:
        if self._station.now >= since + limits.GIVE_UP_SECONDS:
            self._give_up(f"has taken no profile for {limits.GIVE_UP_SECONDS // 60} minutes")

    def after_failed_starts(self) -> None:
        if not self.settings.is_switched and not self._station.config.pauses:
            self.learnt.tried["pauses"] = "stop"
            self._station.attention.tell(
                "turns", f"ends each start at once, as some do under a limit of 0, {_IN_TURNS}."
            )
            self.keep()

    def look(self) -> None:
        """Act on what the readings show."""
        station = self._station
        for connector in station.connectors:
            if (visit := connector.visit) is None:
                continue
            self._note_power(connector.number, visit.stay.id, *visit.draw.metered, visit.draw.is_coarse)
            if visit.draw.ignores_profiles and station.hang_up and station.config.profiles in (None, "none"):
                self.learnt.ignores_profiles = True
                station.attention.tell("turns", f"draws more than its profiles allow, {_IN_TURNS}.")
                visit.stay.switch = Switch.ON  # whatever was thought
                station.shared.store.save(visit.stay)
                station.site.attach(connector, visit.stay, station.now)
                self.keep()
                station.site.count_running(connector, station.now)
            elif visit.stay.switch == Switch.OFF and 0 < visit.started_at <= station.now - limits.RETRY_SECONDS:
                visit.started_at = 0  # it said that it would start, and has not
                connector.confirmed.pop(Purpose.STAY, None)

    def _note_power(self, number: int, stay: int, at: int, wh: int, is_coarse: bool) -> None:
        earlier_stay, since, earlier_wh = self._metered.get(number, (0, 0, 0))
        if stay == earlier_stay and at < since + SHORTEST_LOOK:
            return
        self._metered[number], config = (stay, at, wh), self._station.config
        power_w = (wh - earlier_wh - is_coarse * COARSEST_STEP_WH) * 3600 // max(at - since, 1)
        if stay == earlier_stay and power_w > RATING_MARGIN * max(config.rating_w, self.learnt.seen_w):
            self.learnt.seen_w = power_w
            words = f"gives {power_w / 1000:.1f} kW, but is listed at {config.max_kw:g} kW. Correct its `max_kw`."
            self._station.attention.tell("rating", words)
            self.keep()

    def _give_up(self, why: str) -> None:
        if self.settings.profiles != "none" and not self._station.config.profiles:
            self.learnt.tried["profiles"] = "none"
            self._station.attention.tell("turns", f"{why}, {_IN_TURNS}.")
            self.keep()

    def _apply(self) -> None:
        station, learnt = self._station, self.learnt
        config, site = station.config, station.site
        self.settings = settings = learnt.settings(config.model_dump(exclude_none=True))
        supply = supply_of(
            config.model_copy(update={"unit": config.unit or learnt.tried.get("unit")}), site.config, self.said
        )
        max_kw = max(config.max_kw, learnt.seen_w / 1000 * (settings.profiles == "none"))
        has_no_minimum = supply.unit == "W" or station.connectors[0].charger.min_kw
        if self.said.phases and not has_no_minimum and max_kw < supply.min_power_w / 1000:
            max_kw = supply.min_power_w / 1000
            words = f"needs {max_kw:g} kW to start, but is listed at {config.max_kw:g} kW. Correct its `max_kw`."
            station.attention.tell("rating", words)
        for connector in station.connectors:
            before = connector.settings, connector.supply, connector.charger.max_kw
            connector.settings, connector.charger = settings, connector.charger.model_copy(update={"max_kw": max_kw})
            connector.wire(supply, config.max_periods or self.said.max_periods)
            if before != (settings, supply, max_kw):
                site.start_anew(connector, station.now)
        if settings.profiles == "none" and max_kw * 1000 > site.config.limit_w:
            words = f"takes no limit, and its {max_kw:g} kW never fit in the site's. Lower it on the charger itself."
            station.attention.tell("too large", words)
