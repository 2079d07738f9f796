// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Money} from "./Money.sol";
import {Profile} from "./Profile.sol";
import {Run, Runs} from "./Runs.sol";
import {Stay, Stays} from "./Stays.sol";
import {SLOT_ENDS, Tables} from "./Tables.sol";
import {Tallies} from "./Tallies.sol";
import {Pricing, Usage, Usages} from "./Usage.sol";

/// @dev A Profile that is read by the day's slots: where it would begin in the calldata if it began with slot 0.
type Meter is uint256;

/// @title A day-ahead vehicle's readings, summed against its schedule
/// @notice A missing reading counts as scheduled, but only discharge that was measured is paid for. Discharge beyond the
/// schedule of its slot is left out of every sum, so it cannot change a bill.
/// @dev The loops over slots are unchecked. A tally of 1 Wh has 98 bits, energy 24 and a stay at most 97 slots, so no
/// sum can overflow.
// solhint-disable no-inline-assembly
library Readings {
    using Runs for bytes;
    using Runs for Run;
    using Stays for Stay;
    using Tables for int256[SLOT_ENDS];
    using Usages for Usage;

    /// @dev All but the last are Tallies.
    struct Sums {
        int256 unscheduled;
        int256 charged;
        int256 discharged;
        int256 agreedCharge;
        int256 agreedDischarge;
        int256 unreadDischargeWh;
    }

    uint256 private constant BITS_PER_SLOT = 24;
    uint256 private constant SLOTS_PER_WORD = 10;

    error ReadingsOutsideStay(address owner);

    /// @dev Sums a checked schedule and, in the same walk, its readings: one for each slot of the stay, or none at all
    /// where each equals the schedule.
    function sum(
        Pricing memory pricing,
        Stay stay,
        address owner,
        bytes calldata schedule,
        bytes calldata metered
    ) internal pure returns (Usage memory planned, Usage memory actual) {
        if (metered.length == 0) {
            planned.setToSchedule(pricing, schedule);
            return (planned, planned);
        }
        (uint256 first, uint256 end) = stay.slots();
        require(metered.length == (end - first) * Profile.BYTES_PER_SLOT, ReadingsOutsideStay(owner));

        Sums memory sums;
        Meter meter = _meter(metered, first);
        (Run run, Run runsEnd) = schedule.runs();
        uint256 afterRuns = _addRuns(sums, pricing, meter, first, run, runsEnd);
        _addIdle(sums, pricing, meter, afterRuns, end);

        planned.set(sums.agreedCharge, sums.agreedDischarge);
        actual.set(sums.charged, sums.discharged);
        actual.exportedWh += sums.unreadDischargeWh;
        actual.unscheduledWh = Tallies.whIn(sums.unscheduled);
        actual.unscheduledValue = Tallies.valueIn(sums.unscheduled);
    }

    /// @dev Adds every slot from `slot` to the end of the last run, which it returns. See Runs on the early return.
    function _addRuns(
        Sums memory sums,
        Pricing memory pricing,
        Meter meter,
        uint256 slot,
        Run run,
        Run end
    ) private pure returns (uint256) {
        if (!run.isBefore(end)) return slot;
        unchecked {
            (int256 agreedCharge, int256 charged, int256 unscheduled) = (0, 0, 0);
            for (; run.isBefore(end); run = run.next()) {
                if (slot < run.from()) slot = _addIdle(sums, pricing, meter, slot, run.from());
                (uint256 to, int256 agreedWh) = (run.to(), run.wh());
                if (agreedWh < 0) {
                    slot = _addDischarge(sums, pricing, meter, slot, to, agreedWh);
                    continue;
                }
                for (; slot < to; ++slot) {
                    int256 wh = _whIn(meter, slot);
                    if (wh < 0) wh = wh == Profile.MISSING ? agreedWh : int256(0);
                    int256 tallyPerWh = pricing.chargeTally.get(slot);
                    agreedCharge += agreedWh * tallyPerWh;
                    charged += wh * tallyPerWh;
                    unscheduled += Money.positivePart(wh - agreedWh) * tallyPerWh;
                }
            }
            sums.agreedCharge = agreedCharge;
            sums.charged += charged;
            sums.unscheduled += unscheduled;
            return slot;
        }
    }

    /// @dev Adds slots up to `to` in which a discharge was agreed. Both amounts of Wh are negative for discharge.
    function _addDischarge(
        Sums memory sums,
        Pricing memory pricing,
        Meter meter,
        uint256 slot,
        uint256 to,
        int256 agreedWh
    ) private pure returns (uint256) {
        unchecked {
            for (; slot < to; ++slot) {
                (int256 wh, int256 tallyPerWh) = (_whIn(meter, slot), pricing.dischargeTally.get(slot));
                sums.agreedDischarge -= agreedWh * tallyPerWh;
                if (wh == Profile.MISSING) sums.unreadDischargeWh -= agreedWh;
                else if (wh > 0) _addIdle(sums, pricing, meter, slot, slot + 1);
                else sums.discharged -= (wh < agreedWh ? agreedWh : wh) * tallyPerWh;
            }
            return slot;
        }
    }

    /// @dev Adds slots up to `to` in which no charging was agreed, and returns `to`.
    function _addIdle(
        Sums memory sums,
        Pricing memory pricing,
        Meter meter,
        uint256 slot,
        uint256 to
    ) private pure returns (uint256) {
        unchecked {
            // Most idle slots read zero, so they are passed over a word at a time.
            for (; slot < to; slot += SLOTS_PER_WORD) {
                uint256 beforeTo = ~(type(uint256).max >> ((to - slot) * BITS_PER_SLOT));
                if (_wordFrom(meter, slot) & beforeTo != 0) break;
            }
            for (; slot < to; ++slot) {
                int256 charged = Money.positivePart(_whIn(meter, slot)) * pricing.chargeTally.get(slot);
                sums.charged += charged;
                sums.unscheduled += charged;
            }
            return to;
        }
    }

    function _whIn(Meter meter, uint256 slot) private pure returns (int256) {
        return int256(_wordFrom(meter, slot)) >> 232;
    }

    /// @dev The caller has checked the profile's length.
    function _meter(bytes calldata metered, uint256 first) private pure returns (Meter meter) {
        assembly ("memory-safe") {
            meter := sub(metered.offset, mul(first, 3))
        }
    }

    /// @dev The 32 bytes that start with a slot's reading.
    function _wordFrom(Meter meter, uint256 slot) private pure returns (uint256 word) {
        assembly ("memory-safe") {
            word := calldataload(add(meter, mul(slot, 3)))
        }
    }
}
