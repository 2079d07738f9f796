// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";

import {Bid} from "../interfaces/IDayAheadMarket.sol";
import {Money} from "./Money.sol";

/// @notice A day-ahead bid as stored, in exactly one word. Times are in seconds after the day's start.
/// @dev A struct would be packed and unpacked whole at each step, for 2,000 gas a vehicle.
///
///    255     208 207         192 191         168 167      144 143   120
///   |  maxCost  | efficiencyBps | maxDischargeW | maxChargeW | floorWh |
///
///    119      96 95           72 71           48 47        24 23      0
///   | targetWh  |   initialWh   |  capacityWh   | departure  | arrival |
type Stay is uint256;

/// @title A day-ahead bid: whether it is valid, and the slots and energy of its stay
library Stays {
    using Stays for Stay;

    uint256 internal constant SLOT_SECONDS = 900;
    uint256 internal constant SLOTS_PER_HOUR = 4;
    uint256 internal constant LONGEST_STAY = 24 hours;
    /// @dev 35 million in currency. Sums of a few such amounts fit the 48 bits that a bill is kept in.
    int256 internal constant MAX_AMOUNT = 2 ** 45;

    function isValid(Bid memory bid, uint256 dayStart, uint256 daySlots) internal pure returns (bool) {
        return
            dayStart <= bid.arrival &&
            bid.arrival < dayStart + daySlots * SLOT_SECONDS &&
            bid.arrival < bid.departure &&
            bid.departure <= dayStart + type(uint24).max &&
            bid.initialWh <= bid.targetWh &&
            bid.targetWh <= bid.capacityWh &&
            bid.floorWh <= bid.capacityWh &&
            bid.efficiencyBps != 0 &&
            int256(uint256(bid.efficiencyBps)) <= Money.BASIS_POINTS &&
            -MAX_AMOUNT <= bid.maxCost &&
            bid.maxCost <= MAX_AMOUNT;
    }

    /// @dev The bid must be valid, so that its times fit.
    function toStay(Bid memory bid, uint256 dayStart) internal pure returns (Stay) {
        return
            Stay.wrap(
                (bid.arrival - dayStart) |
                    ((bid.departure - dayStart) << 24) |
                    (uint256(bid.capacityWh) << 48) |
                    (uint256(bid.initialWh) << 72) |
                    (uint256(bid.targetWh) << 96) |
                    (uint256(bid.floorWh) << 120) |
                    (uint256(bid.maxChargeW) << 144) |
                    (uint256(bid.maxDischargeW) << 168) |
                    (uint256(bid.efficiencyBps) << 192) |
                    (uint256(uint48(bid.maxCost)) << 208)
            );
    }

    /// @dev The reverse of `toStay`.
    function copyTo(Stay stay, Bid memory bid, uint256 dayStart) internal pure {
        bid.arrival = uint40(dayStart + stay.arrival());
        bid.departure = uint40(dayStart + stay.departure());
        bid.capacityWh = stay.capacityWh();
        bid.initialWh = stay.initialWh();
        bid.targetWh = stay.targetWh();
        bid.floorWh = stay.floorWh();
        bid.maxChargeW = stay.maxChargeW();
        bid.maxDischargeW = stay.maxDischargeW();
        bid.efficiencyBps = stay.efficiencyBps();
        bid.maxCost = stay.maxCost();
    }

    /// @dev The slots that the stay touches: from `first` up to, but not including, `end`.
    function slots(Stay stay) internal pure returns (uint256 first, uint256 end) {
        return (stay.arrival() / SLOT_SECONDS, (_readyBy(stay) - 1) / SLOT_SECONDS + 1);
    }

    /// @dev The Wh at the meter that take the battery to its target.
    function wantedWh(Stay stay) internal pure returns (int256) {
        return
            ((_signed(stay.targetWh()) - _signed(stay.initialWh())) * Money.BASIS_POINTS) /
            _signed(stay.efficiencyBps());
    }

    /// @dev The whole Wh that this power moves while the vehicle is plugged in, in a slot that the stay touches.
    function mostWh(Stay stay, uint256 watts, uint256 slot) internal pure returns (int256) {
        uint256 starts = slot * SLOT_SECONDS;
        uint256 plugged = Math.min(starts + SLOT_SECONDS, _readyBy(stay)) - Math.max(starts, stay.arrival());
        return _signed((watts * plugged) / 1 hours);
    }

    function arrival(Stay stay) internal pure returns (uint24) {
        return uint24(Stay.unwrap(stay));
    }

    function departure(Stay stay) internal pure returns (uint24) {
        return uint24(Stay.unwrap(stay) >> 24);
    }

    function capacityWh(Stay stay) internal pure returns (uint24) {
        return uint24(Stay.unwrap(stay) >> 48);
    }

    function initialWh(Stay stay) internal pure returns (uint24) {
        return uint24(Stay.unwrap(stay) >> 72);
    }

    function targetWh(Stay stay) internal pure returns (uint24) {
        return uint24(Stay.unwrap(stay) >> 96);
    }

    function floorWh(Stay stay) internal pure returns (uint24) {
        return uint24(Stay.unwrap(stay) >> 120);
    }

    function maxChargeW(Stay stay) internal pure returns (uint24) {
        return uint24(Stay.unwrap(stay) >> 144);
    }

    function maxDischargeW(Stay stay) internal pure returns (uint24) {
        return uint24(Stay.unwrap(stay) >> 168);
    }

    function efficiencyBps(Stay stay) internal pure returns (uint16) {
        return uint16(Stay.unwrap(stay) >> 192);
    }

    function maxCost(Stay stay) internal pure returns (int48) {
        return int48(int256(Stay.unwrap(stay)) >> 208);
    }

    function _readyBy(Stay stay) private pure returns (uint256) {
        return Math.min(stay.departure(), stay.arrival() + LONGEST_STAY);
    }

    /// @dev Only for values far below 2²⁵⁵.
    function _signed(uint256 value) private pure returns (int256) {
        return int256(value);
    }
}
