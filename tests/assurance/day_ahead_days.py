"""Random days of the day-ahead market."""

from tests.assurance.days import SLOT, SLOTS, START, RandomDay

MISSING = -(2**23)


class DayAhead(RandomDay):
    market = "day-ahead"

    def terms(self, random):
        self.schedules, self.unread, self.taken_wh = {}, [], {}
        rates = [random.choice([0, random.randint(0, self.price // 2)]) for _ in range(5)]
        self.fee, self.deviation_price = rates[0], rates[4]
        self.tariff = [self.price, *(self.any_price(random) for _ in range(SLOTS - 1))]
        random.shuffle(self.tariff)
        bands = [(*(-self.price, self.price) * 2, tariff) for tariff in self.tariff]
        periods = bytes(slot % SLOTS for slot in range(SLOTS + 96))
        return [((*rates, random.choice([0, 1000, 10_000]), random.choice([0, 500, 10_000])), bands, periods)]

    def bid(self, random, place):
        worth = self.price * self.wh // 1000
        return {
            "arrival": START,
            "departure": START + SLOTS * SLOT,
            "capacityWh": 8 * self.wh,
            "initialWh": 3 * self.wh,
            "targetWh": 3 * self.wh + random.randint(0, self.wh),
            "floorWh": 0,
            "maxChargeW": 16 * self.wh,
            "maxDischargeW": 16 * self.wh,
            "efficiencyBps": 10_000,
            "maxCost": random.choice([0, 9 * worth, random.randint(-3 * worth, 3 * worth)]),
        }

    def lock(self, bid):
        return max(bid["maxCost"], 0) + self.price * bid["capacityWh"] // 1000

    def most_payable(self, owner):
        """Within its bid, a driver pays at most its cap, and at most the tariff, the fee and the deviation price."""
        bid, taken = self.bids[owner], self.taken_wh.get(owner)
        asked = bid["targetWh"] - bid["initialWh"]
        if taken is None or taken > asked:
            return self.lock(bid)
        value = self.tariff[0] * taken + self.deviation_price * (asked - taken)  # one slot holds all that is asked for
        return min(max(bid["maxCost"], 0), value // 1000 + 1 + self.fee)

    def plan(self, random):
        day, send = self.day, self.operator.send
        send(day.call("postPrices", [(self.any_price(random), self.any_price(random)) for _ in range(SLOTS)]))
        self.unread = [owner for owner in self.bids if random.random() < 0.9]
        for owner in self.unread:
            free = [random.randint(-self.wh, self.wh) for _ in range(SLOTS - 1)]
            self.schedules[owner] = [*free, self.bids[owner]["targetWh"] - self.bids[owner]["initialWh"] - sum(free)]
        for part in (self.unread[:2], self.unread[2:]):
            send(day.call("postSchedules", random.choice([0, 11]), [(owner, self._runs(owner)) for owner in part]))
        send(day.call("propose"))
        answer = day.call("accept", (0, 0, 0, [])) if random.random() < 0.9 else day.call("reject", "no")
        self.dispatcher.send(answer)

    def read(self, random):
        readings = []
        for owner in self.unread[:3]:
            schedule = self.schedules[owner]
            wild = [random.choice([wh, 0, -wh, 2**23 - 1, 1 - 2**23, wh + 1, MISSING]) for wh in schedule]
            metered = schedule if self.is_faithful else random.choice([schedule, [0] * SLOTS, wild, wild])
            counted = [agreed if wh == MISSING else wh for wh, agreed in zip(metered, schedule, strict=True)]
            # Discharge beyond the schedule counts as zero.
            self.taken_wh[owner] = max(sum(map(max, counted, (min(agreed, 0) for agreed in schedule))), 0)
            readings.append((owner, self._runs(owner), b"".join(wh.to_bytes(3, signed=True) for wh in metered)))
        self.meter.send(self.day.call("postReadings", readings))
        del self.unread[:3]

    def _runs(self, owner):
        return b"".join(bytes([i, i + 1]) + wh.to_bytes(3, signed=True) for i, wh in enumerate(self.schedules[owner]))
