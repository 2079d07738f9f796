// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Opening} from "../../contracts/interfaces/IMarket.sol";
import {IVault} from "../../contracts/interfaces/IVault.sol";
import {Award, Bid, FirstOrders, IVppMarket, Metering, Reading, Terms} from "../../contracts/interfaces/IVppMarket.sol";
import {DayPlayer} from "./DayPlayer.sol";
import {METER, OPERATOR, Player} from "./Player.sol";

/// @title Days of the power plant, with one slot of trade. The users are a home, a driver and a prosumer
contract VppPlayer is DayPlayer {
    int40 private constant FEED_IN_PRICE = PRICE / 5;

    Award[] private awards;

    constructor(IVault vault_, address[] memory users_, address market) Player(vault_, users_) DayPlayer(market) {}

    function _opening(Opening memory opening) internal pure override returns (bytes memory) {
        return abi.encodeCall(IVppMarket.openDay, (opening, Terms(1, SLOTS, uint40(PRICE / 7), type(uint32).max)));
    }

    function _bid(uint256 user, uint32 nonce) internal override returns (bytes memory) {
        int40 price = FEED_IN_PRICE + int40(anyRate() / 2);
        FirstOrders memory orders = FirstOrders(2 * WH, price, 0, 0, 3 * WH, 3 * WH, PRICE, false);
        uint48 maxCost = user == 0 ? 0 : (uint48(3 * WH) * uint40(PRICE)) / 1000;
        return
            abi.encodeCall(IVppMarket.submitBid, (Bid(dayId, users[user], nonce, uint8(user + 1), 0, maxCost, orders)));
    }

    /// @dev At a negative external price, only energy from the grid can be awarded.
    function _plan() internal override {
        (IVppMarket market, bool isPositive) = (IVppMarket(MARKET), roll(4) != 0);
        delete awards;
        uint32 soldWh;
        for (uint256 user = 1; user < users.length; ++user) {
            uint32 boughtWh = isPositive && _hasBid(users[0]) && _hasBid(users[user]) ? roll(WH) : 0;
            _award(user, 0, boughtWh, isPositive && user == 2 ? roll(WH) : 0, roll(WH));
            soldWh += boughtWh;
        }
        _award(0, soldWh, 0, 0, 0);

        VM.prank(OPERATOR);
        market.openSlot(dayId, 0, isPositive ? PRICE : -PRICE, FEED_IN_PRICE);
        VM.prank(OPERATOR);
        market.quoteSlot(dayId, 0, 0, FEED_IN_PRICE, 0);
        VM.prank(OPERATOR);
        if (roll(8) == 0)
            market.postAwards(dayId, 0, awards); // and never clear them
        else market.clearSlot(dayId, 0, awards, 0, 0);
        VM.prank(OPERATOR);
        market.closeTrading(dayId);
    }

    function _meter() internal override {
        Metering[] memory batches = new Metering[](1);
        batches[0] = Metering(0, awards, new Reading[](awards.length));
        for (uint256 i; i < awards.length; ++i) {
            Award memory award = awards[i];
            uint32 chargedWh = award.boughtWh + award.swappedWh + award.gridWh;
            batches[0].readings[i] = Reading(_anyUnsigned(award.soldWh + award.swappedWh), _anyUnsigned(chargedWh));
        }
        VM.prank(METER);
        IVppMarket(MARKET).postReadings(dayId, batches);
    }

    function _award(uint256 user, uint32 soldWh, uint32 boughtWh, uint32 swappedWh, uint32 gridWh) private {
        if (!_hasBid(users[user])) return;
        int40 price = IVppMarket(MARKET).bidOf(dayId, users[user]).orders.price;
        awards.push(Award(users[user], price, soldWh, boughtWh, swappedWh, gridWh));
    }
}
