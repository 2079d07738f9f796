// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {
    Award,
    Band,
    Bid,
    Generation,
    IDayAheadMarket,
    Price,
    Reading,
    Terms
} from "../../contracts/interfaces/IDayAheadMarket.sol";
import {Opening, Status} from "../../contracts/interfaces/IMarket.sol";
import {IVault} from "../../contracts/interfaces/IVault.sol";
import {DayPlayer} from "./DayPlayer.sol";
import {DISPATCHER, METER, OPERATOR, Player} from "./Player.sol";

/// @title Day-ahead days. Each vehicle is scheduled to discharge in its first slot, and to charge in its second
contract DayAheadPlayer is DayPlayer {
    uint24 private constant INITIAL_WH = 2 * WH;

    mapping(address user => int24[2]) private agreedWh;

    constructor(IVault vault_, address[] memory users_, address market) Player(vault_, users_) DayPlayer(market) {}

    function _opening(Opening memory opening) internal override returns (bytes memory) {
        Terms memory terms;
        (terms.rates.fee, terms.rates.compensation, terms.rates.wear) = (anyRate(), anyRate(), anyRate());
        (terms.rates.runningCost, terms.rates.deviationPrice) = (anyRate(), anyRate());
        (terms.rates.profitShareBps, terms.rates.toleranceBps) = (uint16(roll(3) * 5000), uint16(roll(3) ** 2 * 2500));
        (terms.bands, terms.periods) = (new Band[](2), new bytes(SLOTS + 96));
        for (uint256 i; i < 2; ++i) terms.bands[i] = Band(-PRICE, PRICE, -PRICE, PRICE, anyPrice());
        terms.periods[1] = 0x01;
        return abi.encodeCall(IDayAheadMarket.openDay, (opening, terms));
    }

    function _bid(uint256 user, uint32 nonce) internal override returns (bytes memory) {
        Bid memory bid;
        (bid.dayId, bid.owner, bid.nonce) = (dayId, users[user], nonce);
        bid.arrival = _day().timetable.start;
        bid.departure = bid.arrival + SLOTS * SLOT;
        (bid.capacityWh, bid.initialWh, bid.targetWh) = (3 * WH, INITIAL_WH, INITIAL_WH + roll(2) * roll(WH));
        (bid.maxChargeW, bid.maxDischargeW, bid.efficiencyBps, bid.maxCost) = (8 * WH, 8 * WH, 10_000, 5 * anyPrice());
        return abi.encodeCall(IDayAheadMarket.submitBid, (bid));
    }

    function _plan() internal override {
        Price[] memory prices = new Price[](2);
        for (uint256 i; i < 2; ++i) prices[i] = Price(anyPrice(), anyPrice());
        VM.prank(OPERATOR);
        IDayAheadMarket(MARKET).postPrices(dayId, prices);
        for (uint256 i; i < users.length; ++i) if (_hasBid(users[i]) && roll(6) != 0) _schedule(users[i]);
        VM.prank(OPERATOR);
        IDayAheadMarket(MARKET).propose(dayId);
    }

    function _answer() internal override {
        Generation memory generation;
        VM.prank(DISPATCHER);
        if (roll(8) == 0) IDayAheadMarket(MARKET).reject(dayId, "");
        else IDayAheadMarket(MARKET).accept(dayId, generation);
    }

    function _meter() internal override {
        (Reading[] memory all, uint256 count) = (new Reading[](users.length), 0);
        for (uint256 i; i < users.length; ++i) {
            if (_entry(users[i]).status != Status.Awarded) continue;
            int24[2] memory wh = agreedWh[users[i]];
            bytes memory metered = abi.encodePacked(anyReading(wh[0]), anyReading(wh[1]), anyReading(0), int24(0));
            all[count++] = Reading(users[i], _runs(wh), roll(5) == 0 ? bytes("") : metered);
        }
        Reading[] memory readings = new Reading[](roll(4) == 0 ? 1 : count);
        for (uint256 i; i < readings.length; ++i) readings[i] = all[i];
        VM.prank(METER);
        IDayAheadMarket(MARKET).postReadings(dayId, readings);
    }

    function _schedule(address user) private {
        uint24 askedWh = IDayAheadMarket(MARKET).bidOf(dayId, user).targetWh - INITIAL_WH;
        uint24 cycledWh = roll(2) * roll(WH);
        agreedWh[user] = [-int24(cycledWh), int24(cycledWh + askedWh)];
        Award[] memory awards = new Award[](1);
        awards[0] = Award(user, _runs(agreedWh[user]));
        VM.prank(OPERATOR);
        IDayAheadMarket(MARKET).postSchedules(dayId, uint8(roll(2)), awards);
    }

    function _runs(int24[2] memory wh) private pure returns (bytes memory) {
        return abi.encodePacked(uint8(0), uint8(1), wh[0], uint8(1), uint8(2), wh[1]);
    }
}
