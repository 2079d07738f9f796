// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Band, Rates} from "../interfaces/IDayAheadMarket.sol";
import {Run, Runs} from "./Runs.sol";
import {SLOT_ENDS, Tables} from "./Tables.sol";
import {Tallies} from "./Tallies.sol";

/// @notice What it takes to price a day's energy, copied from storage once for a whole batch.
struct Pricing {
    int256 fee;
    int256 compensation;
    int256 wear;
    int256 runningCost;
    int256 deviationPrice;
    int256 toleranceBps;
    int256 belowZero; // how far the day's lowest price or tariff lies below zero, if it does
    int256[SLOT_ENDS] tariff;
    int256[SLOT_ENDS] chargeTally; // of 1 Wh in each slot: see Tallies
    int256[SLOT_ENDS] dischargeTally;
    int256[SLOT_ENDS] chargeBefore; // the sum of those before each slot, so that a run is priced by its two ends
    int256[SLOT_ENDS] dischargeBefore;
}

/// @notice One vehicle's schedule or readings, summed. A value is a sum of price × Wh, not yet rounded.
struct Usage {
    int256 chargedWh;
    int256 chargeValue;
    int256 dischargedWh; // only what was both scheduled and measured
    int256 dischargeValue;
    int256 exportedWh; // `dischargedWh`, and the scheduled discharge of slots without a reading
    int256 unscheduledWh; // the part of `chargedWh` beyond the schedule of its slot
    int256 unscheduledValue;
}

/// @title A day-ahead vehicle's energy, summed over its stay
library Usages {
    using Runs for bytes;
    using Runs for Run;
    using Tables for int256[SLOT_ENDS];
    using Tallies for int256;

    /// @dev The lower ends of `bands` have been raised to the agreed prices.
    function toPricing(
        Rates storage rates,
        Band[] storage bands,
        bytes memory periods
    ) internal view returns (Pricing memory pricing) {
        pricing.fee = int256(uint256(rates.fee));
        pricing.compensation = int256(uint256(rates.compensation));
        pricing.wear = int256(uint256(rates.wear));
        pricing.runningCost = int256(uint256(rates.runningCost));
        pricing.deviationPrice = int256(uint256(rates.deviationPrice));
        pricing.toleranceBps = int256(uint256(rates.toleranceBps));
        _setPrices(pricing, bands, periods);
    }

    /// @dev Fills in a Usage from the tallies of charging and of discharge.
    function set(Usage memory usage, int256 charged, int256 discharged) internal pure {
        (usage.chargedWh, usage.chargeValue) = (charged.whIn(), charged.valueIn());
        (usage.dischargedWh, usage.dischargeValue) = (discharged.whIn(), discharged.valueIn());
        usage.exportedWh = usage.dischargedWh;
    }

    /// @dev Fills in a Usage from a schedule that has been checked.
    function setToSchedule(Usage memory usage, Pricing memory pricing, bytes calldata schedule) internal pure {
        if (schedule.length == 0) return; // see Runs
        (int256 charged, int256 discharged) = (0, 0);
        // A tally of 1 Wh has 98 bits, energy 24 and a stay at most 97 slots.
        unchecked {
            for ((Run run, Run end) = schedule.runs(); run.isBefore(end); run = run.next()) {
                (uint256 from, uint256 to, int256 wh) = (run.from(), run.to(), run.wh());
                if (wh < 0) discharged -= wh * (pricing.dischargeBefore.get(to) - pricing.dischargeBefore.get(from));
                else charged += wh * (pricing.chargeBefore.get(to) - pricing.chargeBefore.get(from));
            }
        }
        set(usage, charged, discharged);
    }

    /// @dev The highest price at which a checked schedule charges, and not negative.
    function dearestScheduled(Pricing memory pricing, bytes calldata schedule) internal pure returns (int256 dearest) {
        for ((Run run, Run end) = schedule.runs(); run.isBefore(end); run = run.next()) {
            if (run.wh() <= 0) continue;
            for (uint256 slot = run.from(); slot < run.to(); ++slot) {
                int256 price = pricing.chargeTally.get(slot).valueIn();
                if (price > dearest) dearest = price;
            }
        }
    }

    function _setPrices(Pricing memory pricing, Band[] storage bands, bytes memory periods) private view {
        (int256 charge, int256 discharge, int256 tariff, int256 lowest) = (0, 0, 0, 0);
        uint256 period = type(uint256).max;
        // At most MAX_SLOTS tallies of 98 bits are summed.
        unchecked {
            for (uint256 slot; slot < periods.length; ++slot) {
                if (uint8(periods[slot]) != period) {
                    period = uint8(periods[slot]);
                    Band storage band = bands[period];
                    (charge, discharge, tariff) = (band.chargeLow, band.dischargeLow, band.tariff);
                    if (charge < lowest) lowest = charge;
                    if (discharge < lowest) lowest = discharge;
                    if (tariff < lowest) lowest = tariff;
                }
                pricing.tariff.add(slot, tariff);
                pricing.chargeTally.add(slot, charge.ofOneWh());
                pricing.dischargeTally.add(slot, discharge.ofOneWh());
                pricing.chargeBefore.add(slot + 1, pricing.chargeBefore.get(slot) + charge.ofOneWh());
                pricing.dischargeBefore.add(slot + 1, pricing.dischargeBefore.get(slot) + discharge.ofOneWh());
            }
            pricing.belowZero = -lowest;
        }
    }
}
