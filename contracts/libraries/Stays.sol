// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Bid} from "../interfaces/IDayAheadMarket.sol";
import {Money} from "./Money.sol";
import {Profile} from "./Profile.sol";

/// @notice A day-ahead bid as stored, in exactly one word. Times are in seconds after the day's start.
struct Stay {
    uint24 arrival;
    uint24 departure;
    uint24 capacityWh;
    uint24 initialWh;
    uint24 targetWh;
    uint24 floorWh;
    uint24 maxChargeW;
    uint24 maxDischargeW;
    uint16 efficiencyBps;
    int48 maxCost;
}

/// @title What a day-ahead bid allows
/// @notice Wang et al. eqs. 1-3, with continuous power and an efficiency.
library Stays {
    using Profile for bytes;

    uint256 internal constant SLOT_SECONDS = 900;
    uint256 internal constant LONGEST_STAY = 24 hours;
    /// @dev 35 million in currency. Sums of a few such amounts fit the 48 bits that a bill is kept in.
    int256 internal constant MAX_AMOUNT = 2 ** 45;

    error ScheduleOutsideStay(address owner, uint256 profileBytes, uint256 slotsOfStay);
    error PowerExceeded(address owner, uint256 slot, int256 wh);
    error BatteryOverfilled(address owner, uint256 slot);
    error BatteryBelowFloor(address owner, uint256 slot);
    error TargetMissed(address owner, int256 storedWh, uint256 targetWh);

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
    function toStay(Bid memory bid, uint256 dayStart) internal pure returns (Stay memory) {
        return
            Stay({
                arrival: uint24(bid.arrival - dayStart),
                departure: uint24(bid.departure - dayStart),
                capacityWh: bid.capacityWh,
                initialWh: bid.initialWh,
                targetWh: bid.targetWh,
                floorWh: bid.floorWh,
                maxChargeW: bid.maxChargeW,
                maxDischargeW: bid.maxDischargeW,
                efficiencyBps: bid.efficiencyBps,
                maxCost: bid.maxCost
            });
    }

    function firstSlot(Stay memory stay) internal pure returns (uint256) {
        return stay.arrival / SLOT_SECONDS;
    }

    /// @dev Reverts unless the profile has one value for each slot that the stay touches, and returns how many.
    function checkLength(
        Stay memory stay,
        address owner,
        bytes calldata profile
    ) internal pure returns (uint256 slots) {
        slots = (_readyBy(stay) - 1) / SLOT_SECONDS + 1 - firstSlot(stay);
        require(profile.length == slots * Profile.BYTES_PER_SLOT, ScheduleOutsideStay(owner, profile.length, slots));
    }

    /// @dev Reverts unless the schedule keeps to the stay, the charger and the battery, and ends on the target or
    /// comes as near as it can.
    ///
    /// With efficiency e/B (B is 10,000), a metered Wh stores e/B Wh when charging and draws B/e Wh when discharging.
    /// Counting the battery in units of 1/(e·B) Wh makes both whole: e² and B².
    function checkSchedule(Stay memory stay, address owner, bytes calldata schedule) internal pure {
        uint256 slots = checkLength(stay, owner, schedule);
        // Energy has 24 bits, efficiency 14 and a stay at most 97 slots, so nothing here comes near 256 bits.
        unchecked {
            int256 efficiency = int256(uint256(stay.efficiencyBps));
            int256 oneWh = efficiency * Money.BASIS_POINTS;
            int256 stored = _signed(stay.initialWh) * oneWh;
            bool flatOut = true;
            for (uint256 i; i < slots; ++i) {
                int256 wh = schedule.whAt(i);
                if (wh == 0 && !flatOut) continue;

                uint256 slot = firstSlot(stay) + i;
                uint256 plugged = i == 0 || i == slots - 1 ? _secondsPlugged(stay, slot) : SLOT_SECONDS;
                if (wh >= 0) {
                    int256 limit = _signed((stay.maxChargeW * plugged) / 1 hours);
                    require(wh <= limit, PowerExceeded(owner, slot, wh));
                    stored += wh * efficiency * efficiency;
                    require(stored <= _signed(stay.capacityWh) * oneWh, BatteryOverfilled(owner, slot));
                    flatOut = flatOut && wh == limit;
                } else {
                    require(-wh <= _signed((stay.maxDischargeW * plugged) / 1 hours), PowerExceeded(owner, slot, wh));
                    stored += wh * Money.BASIS_POINTS * Money.BASIS_POINTS;
                    require(stored >= _signed(stay.floorWh) * oneWh, BatteryBelowFloor(owner, slot));
                    flatOut = false;
                }
            }
            int256 over = stored - _signed(stay.targetWh) * oneWh;
            require(over < oneWh && (over > -oneWh || flatOut), TargetMissed(owner, stored / oneWh, stay.targetWh));
        }
    }

    function _secondsPlugged(Stay memory stay, uint256 slot) private pure returns (uint256) {
        (uint256 from, uint256 to) = (slot * SLOT_SECONDS, (slot + 1) * SLOT_SECONDS);
        if (from < stay.arrival) from = stay.arrival;
        if (to > _readyBy(stay)) to = _readyBy(stay);
        return to - from;
    }

    function _readyBy(Stay memory stay) private pure returns (uint256) {
        uint256 latest = stay.arrival + LONGEST_STAY;
        return stay.departure < latest ? stay.departure : latest;
    }

    /// @dev Only for values far below 2²⁵⁵.
    function _signed(uint256 value) private pure returns (int256) {
        return int256(value);
    }
}
