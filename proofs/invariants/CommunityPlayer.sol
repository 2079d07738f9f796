// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {
    Bid,
    ICommunityMarket,
    Period,
    PriceRule,
    Reading,
    Terms,
    Trade
} from "../../contracts/interfaces/ICommunityMarket.sol";
import {Opening} from "../../contracts/interfaces/IMarket.sol";
import {IVault} from "../../contracts/interfaces/IVault.sol";
import {DayPlayer} from "./DayPlayer.sol";
import {METER, OPERATOR, Player} from "./Player.sol";

/// @title Community days. The first user sells to any of the others in each slot
contract CommunityPlayer is DayPlayer {
    Trade[] private trades;

    constructor(IVault vault_, address[] memory users_, address market) Player(vault_, users_) DayPlayer(market) {}

    function _opening(Opening memory opening) internal override returns (bytes memory) {
        return abi.encodeCall(ICommunityMarket.openDay, (opening, Terms(PriceRule(roll(2)), anyRate())));
    }

    function _bid(uint256 user, uint32 nonce) internal override returns (bytes memory) {
        Bid memory bid = Bid(dayId, users[user], nonce, user != 0, 4 * WH, user == 0 ? -PRICE : PRICE, new Period[](2));
        for (uint8 slot; slot < 2; ++slot) bid.periods[slot] = Period(slot, true, anyPrice());
        return abi.encodeCall(ICommunityMarket.submitBid, (bid));
    }

    function _plan() internal override {
        delete trades;
        for (uint8 slot; slot < SLOTS; ++slot) {
            address buyer = users[1 + roll(users.length - 1)];
            if (_hasBid(users[0]) && _hasBid(buyer)) trades.push(Trade(slot, users[0], buyer, 1 + roll(WH)));
        }
        VM.prank(OPERATOR);
        ICommunityMarket(MARKET).postTrades(dayId, 0, trades);
        VM.prank(OPERATOR);
        if (roll(8) == 0) ICommunityMarket(MARKET).abandonPlan(dayId);
        else ICommunityMarket(MARKET).closePlan(dayId, trades.length);
    }

    function _meter() internal override {
        (uint256 posted, uint256 metered) = ICommunityMarket(MARKET).progressOf(dayId);
        Reading[] memory readings = new Reading[](roll(4) == 0 ? 1 : posted - metered);
        for (uint256 i; i < readings.length; ++i) {
            readings[i] = Reading(
                _anyUnsigned(trades[metered + i].energyWh),
                _anyUnsigned(trades[metered + i].energyWh)
            );
        }
        VM.prank(METER);
        ICommunityMarket(MARKET).postReadings(dayId, metered, readings);
    }
}
