// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {SignedMath} from "@openzeppelin/contracts/utils/math/SignedMath.sol";

import {Price, Rates} from "../interfaces/IDayAheadMarket.sol";
import {Money} from "./Money.sol";
import {Profile} from "./Profile.sol";
import {Stay} from "./Stays.sol";

/// @notice What it takes to price a day's energy, copied from storage once for a whole batch.
struct Tariff {
    int256 fee;
    int256 compensation;
    int256 wear;
    int256 runningCost;
    int256 deviationPrice;
    int256 topPrice; // the top of the charging bands, and not negative
    int256[] charge; // by slot
    int256[] discharge;
}

/// @notice One vehicle's schedule or readings, summed. The values are sums of price × Wh, not yet rounded.
struct Usage {
    int256 chargedWh;
    int256 dischargedWh; // only as far as it was scheduled
    int256 chargeValue;
    int256 dischargeValue;
    int256 movedWh; // either way, only as far as it was scheduled
    int256 netWh;
    int256 deviationWh;
}

/// @notice A Usage, priced.
struct Lines {
    int256 energyCost; // (4)
    int256 wear; // (5)
    int256 revenue; // (7)
    int256 compensation; // (9)
    int256 cost; // (11) before fee and share
    int256 profit; // (10) before sharing
}

/// @notice The sums over a subgroup that its profit is shared by.
struct Takings {
    int128 profit;
    int128 dischargedWh;
}

/// @title The day-ahead market's arithmetic
/// @notice Equation numbers are those of Wang et al. 2020.
/// @dev Prices have 33 bits, energy 24 and a stay at most 97 slots, so none of the unchecked sums can overflow.
library Bills {
    using Money for int256;
    using Profile for bytes;

    function toTariff(
        Rates storage rates,
        Price[24] storage prices,
        uint8[] storage clockHours,
        int256 topPrice
    ) internal view returns (Tariff memory tariff) {
        tariff = Tariff({
            fee: int256(uint256(rates.fee)),
            compensation: int256(uint256(rates.compensation)),
            wear: int256(uint256(rates.wear)),
            runningCost: int256(uint256(rates.runningCost)),
            deviationPrice: int256(uint256(rates.deviationPrice)),
            topPrice: topPrice,
            charge: new int256[](clockHours.length),
            discharge: new int256[](clockHours.length)
        });
        for (uint256 slot; slot < clockHours.length; ++slot) {
            Price storage hourly = prices[clockHours[slot]];
            (tariff.charge[slot], tariff.discharge[slot]) = (hourly.charge, hourly.discharge);
        }
    }

    /// @dev Sums a schedule whose length has been checked.
    function sumSchedule(
        Tariff memory tariff,
        uint256 firstSlot,
        bytes calldata schedule
    ) internal pure returns (Usage memory usage) {
        unchecked {
            uint256 slots = schedule.length / Profile.BYTES_PER_SLOT;
            for (uint256 i; i < slots; ++i) {
                int256 wh = schedule.whAt(i);
                if (wh == 0) continue;
                if (wh > 0) {
                    usage.chargedWh += wh;
                    usage.chargeValue += tariff.charge[firstSlot + i] * wh;
                } else {
                    usage.dischargedWh -= wh;
                    usage.dischargeValue -= tariff.discharge[firstSlot + i] * wh;
                }
            }
            usage.movedWh = usage.chargedWh + usage.dischargedWh;
            usage.netWh = usage.chargedWh - usage.dischargedWh;
        }
    }

    /// @dev Sums readings, as the schedule's sums corrected in each slot that differs.
    function sumReadings(
        Tariff memory tariff,
        uint256 firstSlot,
        bytes calldata schedule,
        bytes calldata metered,
        Usage memory planned
    ) internal pure returns (Usage memory usage) {
        usage = Usage({
            chargedWh: planned.chargedWh,
            dischargedWh: planned.dischargedWh,
            chargeValue: planned.chargeValue,
            dischargeValue: planned.dischargeValue,
            movedWh: planned.movedWh,
            netWh: planned.netWh,
            deviationWh: 0
        });
        unchecked {
            uint256 slots = schedule.length / Profile.BYTES_PER_SLOT;
            for (uint256 i; i < slots; ++i) {
                (int256 agreed, int256 wh) = (schedule.whAt(i), metered.whAt(i));
                if (wh == agreed || wh == Profile.MISSING) continue;

                int256 moreCharged = wh.positivePart() - agreed.positivePart();
                usage.chargedWh += moreCharged;
                usage.chargeValue += tariff.charge[firstSlot + i] * moreCharged;
                if (agreed < 0 && wh > agreed) {
                    int256 undelivered = (wh < 0 ? wh : int256(0)) - agreed;
                    usage.dischargedWh -= undelivered;
                    usage.dischargeValue -= tariff.discharge[firstSlot + i] * undelivered;
                }
                usage.movedWh += _size(wh) - _size(agreed);
                usage.netWh += wh - agreed;
                usage.deviationWh += _size(wh - agreed);
            }
        }
        usage.movedWh = SignedMath.min(usage.movedWh, planned.movedWh);
    }

    function price(Tariff memory tariff, Usage memory usage) internal pure returns (Lines memory lines) {
        unchecked {
            lines.energyCost = usage.chargeValue.worthTowardZero();
            lines.wear = (tariff.wear * usage.movedWh).worthTowardZero();
            lines.revenue = usage.dischargeValue.worthTowardZero();
            lines.compensation = (tariff.compensation * usage.dischargedWh).worthTowardZero();
            lines.cost = lines.energyCost + lines.wear - lines.compensation;
            int256 runningCost = (tariff.runningCost * usage.chargedWh).worthTowardZero();
            lines.profit = tariff.fee + lines.revenue - runningCost - lines.compensation;
        }
    }

    /// @dev A driver's cost before fee and share. A deviation never takes it below the schedule's, and its penalty
    /// stops at the cap. Net energy beyond the schedule's is no part of the bid: that `excess` is paid for on top of
    /// both, up to a full battery.
    function costWithDeviation(
        Tariff memory tariff,
        Stay memory stay,
        Usage memory planned,
        Usage memory actual,
        int256 actualCost
    ) internal pure returns (int256 cost, int256 excess) {
        if (actual.deviationWh == 0) return (actualCost, 0);
        unchecked {
            int256 plannedCost = price(tariff, planned).cost;
            int256 excessWh = SignedMath.min(actual.netWh - planned.netWh, int256(uint256(stay.capacityWh)));
            excess = (tariff.topPrice * excessWh.positivePart()).worthTowardZero();
            cost = actualCost + (tariff.deviationPrice * actual.deviationWh).worthTowardZero() - excess;
            cost = SignedMath.max(plannedCost, SignedMath.min(cost, stay.maxCost - tariff.fee)) + excess;
        }
    }

    /// @dev The drivers' part of a subgroup's profit (11). None on a loss.
    function poolDown(Takings memory takings, uint256 profitShareBps) internal pure returns (int256) {
        return (int256(takings.profit).positivePart() * int256(profitShareBps)) / Money.BASIS_POINTS;
    }

    /// @dev One vehicle's part of the pool: by discharged energy, or equally if there was none.
    function shareDown(
        Takings memory takings,
        uint256 profitShareBps,
        uint256 vehicles,
        uint256 dischargedWh
    ) internal pure returns (int256) {
        int256 pool = poolDown(takings, profitShareBps);
        return
            takings.dischargedWh == 0 ? pool / int256(vehicles) : (pool * int256(dischargedWh)) / takings.dischargedWh;
    }

    function _size(int256 wh) private pure returns (int256) {
        unchecked {
            return wh < 0 ? -wh : wh;
        }
    }
}
