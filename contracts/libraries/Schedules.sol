// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Money} from "./Money.sol";
import {Run, Runs} from "./Runs.sol";
import {Stay, Stays} from "./Stays.sol";
import {SLOT_ENDS, Tables} from "./Tables.sol";
import {Pricing, Usage, Usages} from "./Usage.sol";

/// @notice The energy of many schedules. While they are being added, a slot holds how much more it has than the slot
/// before, so that a run changes only its two ends.
struct Volume {
    int256[SLOT_ENDS] chargeWh;
    int256[SLOT_ENDS] dischargeWh;
}

/// @title The schedules that a day-ahead bid allows
/// @notice Wang et al. eqs. 1-3, with continuous power and an efficiency.
/// @dev With efficiency e/B (B is 10,000), a metered Wh stores e/B Wh when charging and draws B/e Wh when discharging.
/// Counting the battery in units of 1/(e·B) Wh makes both whole: e² and B².
library Schedules {
    using Runs for bytes;
    using Runs for Run;
    using Stays for Stay;
    using Tables for int256[SLOT_ENDS];
    using Usages for Usage;

    /// @dev What each run is held to.
    struct Limits {
        int256 most; // Wh in a whole slot
        int256 least;
        int256 storedPerWh; // these three are in the battery's units
        int256 full;
        int256 floor;
        address owner; // for the errors
    }

    int256 private constant DRAWN_PER_WH = Money.BASIS_POINTS ** 2;

    error ScheduleMalformed(address owner);
    error ScheduleOutsideStay(address owner, uint256 from, uint256 to);
    error PowerExceeded(address owner, uint256 slot, int256 wh);
    error BatteryOverfilled(address owner, uint256 slot);
    error BatteryBelowFloor(address owner, uint256 slot);
    error TargetMissed(address owner, int256 storedWh, uint256 targetWh);

    /// @dev Adds a schedule to `volume` and returns its sums. Reverts unless it keeps to the stay, the charger and the
    /// battery, and ends on the target or comes as near as it can.
    function take(
        Stay stay,
        address owner,
        bytes calldata schedule,
        Pricing memory pricing,
        Volume memory volume
    ) internal pure returns (Usage memory planned) {
        _checkEnds(stay, owner, schedule);
        Limits memory limits = _limits(stay, owner);
        (Run run, Run end) = schedule.runs();
        int256 stored = _walk(limits, pricing, volume, run, end, _inUnits(stay, stay.initialWh()), planned);
        _checkTarget(stay, owner, stored, limits.storedPerWh);
    }

    /// @dev Checks, prices and adds each run, and returns what the battery then holds. See Runs on the early return.
    function _walk(
        Limits memory limits,
        Pricing memory pricing,
        Volume memory volume,
        Run run,
        Run end,
        int256 stored,
        Usage memory planned
    ) private pure returns (int256) {
        if (!run.isBefore(end)) return stored;
        (int256 charged, int256 discharged, uint256 to) = (0, 0, 0);
        // Energy has 24 bits, the battery's units 27, a tally of 1 Wh 98, and a stay at most 97 slots.
        unchecked {
            for (; run.isBefore(end); run = run.next()) {
                uint256 from = run.from();
                if (from < to) revert ScheduleMalformed(limits.owner);
                to = run.to();
                if (to <= from) revert ScheduleMalformed(limits.owner);
                int256 wh = run.wh();
                // The battery moves one way through a run, so its end is the extreme.
                if (wh < 0) {
                    if (wh < limits.least) revert PowerExceeded(limits.owner, from, wh);
                    stored += wh * int256(to - from) * DRAWN_PER_WH;
                    if (stored < limits.floor) revert BatteryBelowFloor(limits.owner, to - 1);
                    discharged -= wh * (pricing.dischargeBefore.get(to) - pricing.dischargeBefore.get(from));
                    volume.dischargeWh.add(from, -wh);
                    volume.dischargeWh.add(to, wh);
                    continue;
                }
                if (wh > limits.most) revert PowerExceeded(limits.owner, from, wh);
                stored += wh * int256(to - from) * limits.storedPerWh;
                if (stored > limits.full) revert BatteryOverfilled(limits.owner, to - 1);
                charged += wh * (pricing.chargeBefore.get(to) - pricing.chargeBefore.get(from));
                volume.chargeWh.add(from, wh);
                volume.chargeWh.add(to, -wh);
            }
        }
        planned.set(charged, discharged);
        return stored;
    }

    function _limits(Stay stay, address owner) private pure returns (Limits memory limits) {
        limits.owner = owner;
        limits.most = int256(stay.maxChargeW() / Stays.SLOTS_PER_HOUR);
        limits.least = -int256(stay.maxDischargeW() / Stays.SLOTS_PER_HOUR);
        limits.storedPerWh = int256(uint256(stay.efficiencyBps()) * stay.efficiencyBps());
        (limits.floor, limits.full) = (_inUnits(stay, stay.floorWh()), _inUnits(stay, stay.capacityWh()));
    }

    /// @dev Runs are in order, so only the first and the last can reach outside the stay or into a part of a slot.
    function _checkEnds(Stay stay, address owner, bytes calldata schedule) private pure {
        require(schedule.length % Runs.BYTES_PER_RUN == 0, ScheduleMalformed(owner));
        if (schedule.length == 0) return;
        (uint256 first, uint256 end) = stay.slots();
        (Run head, Run tail) = schedule.runs();
        tail = tail.previous();
        require(first <= head.from() && tail.to() <= end, ScheduleOutsideStay(owner, head.from(), tail.to()));
        if (head.from() == first) _checkPower(stay, owner, first, head.wh());
        if (tail.to() == end) _checkPower(stay, owner, end - 1, tail.wh());
    }

    function _checkPower(Stay stay, address owner, uint256 slot, int256 wh) private pure {
        (int256 size, uint256 watts) = wh < 0 ? (-wh, stay.maxDischargeW()) : (wh, stay.maxChargeW());
        require(size <= stay.mostWh(watts, slot), PowerExceeded(owner, slot, wh));
    }

    /// @dev The battery must end within 1 Wh of its target, or else under it after charging flat out.
    function _checkTarget(Stay stay, address owner, int256 stored, int256 storedPerWh) private pure {
        int256 oneWh = _inUnits(stay, 1);
        int256 over = stored - _inUnits(stay, stay.targetWh());
        if (-oneWh < over && over < oneWh) return;
        int256 flatOut = _inUnits(stay, stay.initialWh());
        for ((uint256 slot, uint256 end) = stay.slots(); slot < end; ++slot) {
            flatOut += stay.mostWh(stay.maxChargeW(), slot) * storedPerWh;
        }
        require(over < 0 && stored == flatOut, TargetMissed(owner, stored / oneWh, stay.targetWh()));
    }

    /// @dev Energy in the battery, in the units above.
    function _inUnits(Stay stay, uint256 wh) private pure returns (int256) {
        return int256(wh * stay.efficiencyBps()) * Money.BASIS_POINTS;
    }
}
