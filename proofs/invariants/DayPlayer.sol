// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Day, Entry, IMarket, Opening, Refusal, Stage, Status, Timetable} from "../../contracts/interfaces/IMarket.sol";
import {DISPATCHER, METER, OPERATOR, Player} from "./Player.sol";

/// @title Plays one day after another in a market that has days
abstract contract DayPlayer is Player {
    uint8 internal constant SLOTS = 4;

    address public immutable MARKET;
    uint256 internal dayId;
    uint32 private nonce;

    constructor(address market) {
        MARKET = market;
    }

    function windUp() public override {
        if (dayId == 0) return;
        if (_day().stage < Stage.Settling) IMarket(MARKET).expire(dayId);
        if (_day().stage == Stage.Settling) _settle(users);
        else if (_day().stage != Stage.Settled) IMarket(MARKET).release(dayId, users);
    }

    function lockOf(address owner) external view override returns (uint256) {
        if (owner == OPERATOR) return _day().operatorLock;
        return owner == DISPATCHER ? _day().dispatcherLock : _entry(owner).lock;
    }

    function _step() internal override {
        Day memory day = _day();
        uint256 deadline = day.stage == Stage.Metering ? day.timetable.meterBy : day.timetable.agreeBy;
        if (day.stage == Stage.Settling) _settle(_anyUsers());
        else if (day.stage == Stage.Unopened || day.stage > Stage.Settling || block.timestamp > deadline) _nextDay();
        else if (day.stage == Stage.Bidding && roll(4) == 0) _changeBid();
        else if (day.stage <= Stage.Planning) {
            if (day.stage == Stage.Bidding) VM.warp(day.timetable.gateCloses);
            _plan();
        } else if (day.stage == Stage.Proposed) _answer();
        else _meter();
    }

    /// @dev The calls that open a day and that place a user's bid.
    function _opening(Opening memory opening) internal virtual returns (bytes memory);

    function _bid(uint256 user, uint32 bidNonce) internal virtual returns (bytes memory);

    function _plan() internal virtual;

    /// @dev Only the day-ahead market has a proposal to answer.
    function _answer() internal virtual {}

    function _meter() internal virtual;

    function _hasBid(address user) internal view returns (bool) {
        return _entry(user).status == Status.Placed;
    }

    function _day() internal view returns (Day memory) {
        return IMarket(MARKET).dayOf(dayId);
    }

    function _entry(address owner) internal view returns (Entry memory) {
        return IMarket(MARKET).entryOf(dayId, owner);
    }

    /// @dev For the markets whose readings have no sign. Their largest is a missing one.
    function _anyUnsigned(uint256 agreedWh) internal returns (uint32) {
        int24 wh = anyReading(int24(uint24(agreedWh)));
        return wh == type(int24).min ? type(uint32).max : uint24(wh < 0 ? -wh : wh);
    }

    function _nextDay() private {
        windUp();
        uint40 time = uint40(block.timestamp);
        Timetable memory timetable = Timetable(
            time + 1 hours,
            uint16(SLOT),
            SLOTS,
            time + 1 hours,
            time + 8 hours,
            time + 12 hours,
            OPERATOR,
            DISPATCHER,
            METER
        );
        bytes memory opening = _opening(Opening(bytes32(++dayId), "", "", timetable));
        VM.prank(DISPATCHER);
        (bool opened, ) = MARKET.call(opening);
        assert(opened);
        for (uint256 user; user < users.length; ++user) _place(user);
    }

    function _changeBid() private {
        uint256 user = roll(users.length);
        if (roll(2) == 0) return _place(user);
        VM.prank(users[user]);
        IMarket(MARKET).cancelBid(dayId, ++nonce);
    }

    /// @dev A bid may be refused only for a short deposit.
    function _place(uint256 user) private {
        bytes memory bid = _bid(user, ++nonce);
        VM.prank(users[user]);
        (bool placed, bytes memory refusal) = MARKET.call(bid);
        assert(
            placed ||
                keccak256(refusal) ==
                    keccak256(abi.encodeWithSelector(IMarket.BidRefused.selector, users[user], Refusal.Unfunded))
        );
    }

    /// @dev Settling works in any order. Nobody pays more than their lock, and nobody who was closed pays or is paid.
    function _settle(address[] memory listed) private {
        (int256[] memory had, Entry[] memory was) = (new int256[](users.length), new Entry[](users.length));
        for (uint256 i; i < users.length; ++i) (had[i], was[i]) = (balanceOf(users[i]), _entry(users[i]));
        IMarket(MARKET).settle(dayId, listed);
        for (uint256 i; i < users.length; ++i) {
            int256 paid = had[i] - balanceOf(users[i]);
            assert(paid <= int256(uint256(was[i].lock)));
            assert(paid == 0 || (was[i].status != Status.Closed && _entry(users[i]).status == Status.Closed));
            if (paid != 0) ++payments;
        }
    }

    /// @dev Some may be listed twice.
    function _anyUsers() private returns (address[] memory some) {
        some = new address[](1 + roll(2 * users.length));
        for (uint256 i; i < some.length; ++i) some[i] = users[roll(users.length)];
    }
}
