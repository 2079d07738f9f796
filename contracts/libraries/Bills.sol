// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {SignedMath} from "@openzeppelin/contracts/utils/math/SignedMath.sol";

import {Money} from "./Money.sol";
import {Stay, Stays} from "./Stays.sol";
import {SLOT_ENDS, Tables} from "./Tables.sol";
import {Tallies} from "./Tallies.sol";
import {Pricing, Usage, Usages} from "./Usage.sol";

/// @notice A Usage, priced.
struct Lines {
    int256 energyCost; // (4)
    int256 wear; // (5)
    int256 revenue; // (7)
    int256 compensation; // (9)
    int256 profit; // (10) before sharing
    int256 deviationCharge; // a part of `energyCost`
    int256 mostPayable; // the cap on the driver's cash
}

/// @notice The sums over a subgroup's schedules, or over its readings.
struct SubgroupTotals {
    int128 profit;
    int128 dischargedWh;
}

/// @title The day-ahead market's arithmetic
/// @notice Equation numbers are those of Wang et al. 2020. docs/reference/contracts.md gives the rules with examples.
library Bills {
    using Money for int256;
    using Stays for Stay;
    using Tables for int256[SLOT_ENDS];

    /// @dev The amounts of energy that the caps depend on. Net energy is charging less scheduled discharge.
    struct Energy {
        int256 plannedWh; // net, by the schedule
        int256 askedWh; // that, less what the schedule loses in cycling the battery
        int256 toleratedWh; // how far the meter may be off
        int256 takenWh; // net, by the meter, and at most a full battery beyond the schedule and the tolerance
        int256 extraWh; // the part of that beyond the schedule and the tolerance
        int256 wornWh; // the planned energy, and each discharge that was delivered and charged back
        int256 uncharged; // asked for and not charged: see `_short`
    }

    /// @dev The lines at the agreed prices, before any deviation charge or cap.
    function price(Pricing memory pricing, Usage memory usage) internal pure returns (Lines memory lines) {
        lines.energyCost = usage.chargeValue.worthTowardZero();
        lines.revenue = usage.dischargeValue.worthTowardZero();
        lines.compensation = _worth(pricing.compensation, usage.dischargedWh);
        lines.profit = pricing.fee + lines.revenue - _worth(pricing.runningCost, usage.chargedWh) - lines.compensation;
    }

    /// @dev Adds the wear, the cap and the deviation charges to the `lines` of `actual`. The driver pays
    ///
    ///   min(energyCost + fee − compensation − share, mostPayable),
    ///
    /// and unless a price or the cap is negative, neither side falls as more is charged. So less never costs more.
    function bill(
        Pricing memory pricing,
        Lines memory lines,
        Stay stay,
        bytes calldata schedule,
        Usage memory planned,
        Usage memory actual
    ) internal pure {
        Energy memory energy = _measure(pricing, stay, planned, actual);
        lines.wear = _worth(pricing.wear, SignedMath.min(_movedWh(actual), energy.wornWh + energy.extraWh));
        lines.mostPayable = SignedMath.min(
            _signedCap(pricing, stay, energy) + _unearned(pricing, stay, energy, planned, actual),
            _tariffCap(pricing, stay, energy)
        );
        int256 charges =
            _forNotTaking(pricing, stay, energy.uncharged) + _forMoving(pricing, schedule, actual, energy.toleratedWh);
        _addCharges(lines, charges, pricing.fee, planned);
    }

    /// @dev The most that the agent and the dispatcher can lose on a schedule, whatever the meter shows.
    ///
    /// Write E, W, R and C for the schedule's energy cost, wear, revenue and compensation, x⁺ for max(x, 0), and
    ///
    ///   N = belowZero × (2 × Wh moved + the battery's capacity).
    ///
    /// The tolerance is at most the Wh moved, and `_forMoving` lets no more unscheduled energy than that earn a negative
    /// price. So negative prices take at most N off energy cost and revenue together, or add it to revenue. The tariff
    /// applies to at most the planned Wh, the tolerance and a battery, so it too is at least −N. By `bill`:
    ///
    ///   compensation ≤ C
    ///   mostPayable  ≥ min(maxCost − W, fee − N)
    ///   refund       ≤ E⁺ + fee − mostPayable  ≤  E⁺ + (fee + W − maxCost)⁺ + N
    ///
    ///   agent        = C + refund + N   and, from `propose`, the profit shares. Drivers are paid in any order and
    ///                                   before the dispatcher, so nothing that the agent receives is set against this.
    ///   dispatcher   = R⁺ + N           as a vehicle may discharge and never charge.
    function collateral(
        Pricing memory pricing,
        Stay stay,
        Usage memory planned,
        Lines memory lines
    ) internal pure returns (int256 agent, int256 dispatcher) {
        int256 movedWh = _movedWh(planned);
        // Two kWh more add at least two units where any price is negative, which covers all rounding.
        int256 negative = _worth(pricing.belowZero, 2 * (movedWh + Money.WH_PER_KWH) + _capacityWh(stay));
        int256 overCap = pricing.fee + _worth(pricing.wear, movedWh) - stay.maxCost();
        int256 refund = lines.energyCost.positivePart() + overCap.positivePart() + negative;
        return (lines.compensation + refund + negative, lines.revenue.positivePart() + negative);
    }

    /// @dev The drivers' part of the profit that a subgroup's schedules make (11). None on a loss.
    function poolDown(SubgroupTotals storage totals, uint256 profitShareBps) internal view returns (int256) {
        return (int256(totals.profit).positivePart() * int256(profitShareBps)) / Money.BASIS_POINTS;
    }

    /// @dev One vehicle's part of the schedules' pool. Each Wh of scheduled discharge has an equal part, which is earned by
    /// delivering it. If none was scheduled, each vehicle has an equal part. No other vehicle's readings count.
    function shareDown(
        SubgroupTotals storage totals,
        uint256 profitShareBps,
        uint256 vehicles,
        uint256 deliveredWh
    ) internal view returns (int256) {
        (int256 pool, int256 scheduledWh) = (poolDown(totals, profitShareBps), totals.dischargedWh);
        return scheduledWh == 0 ? pool / int256(vehicles) : (pool * int256(deliveredWh)) / scheduledWh;
    }

    function _measure(
        Pricing memory pricing,
        Stay stay,
        Usage memory planned,
        Usage memory actual
    ) private pure returns (Energy memory energy) {
        energy.plannedWh = planned.chargedWh - planned.exportedWh;
        energy.askedWh = SignedMath.min(energy.plannedWh, stay.wantedWh());
        energy.toleratedWh = (_movedWh(planned) * pricing.toleranceBps) / Money.BASIS_POINTS;
        int256 allowedWh = energy.plannedWh + energy.toleratedWh;
        int256 netWh = actual.chargedWh - actual.exportedWh;
        energy.takenWh = SignedMath.min(netWh.positivePart(), allowedWh + _capacityWh(stay));
        energy.extraWh = (energy.takenWh - allowedWh).positivePart();
        energy.wornWh = energy.plannedWh + 2 * actual.dischargedWh;
        energy.uncharged = _short(pricing, energy.askedWh, actual.chargedWh);
    }

    /// @dev The bid's cap, in cash: less the wear, and with any extra energy on top at the tariff.
    function _signedCap(Pricing memory pricing, Stay stay, Energy memory energy) private pure returns (int256 cap) {
        cap = stay.maxCost() - _worth(pricing.wear, energy.wornWh);
        if (energy.extraWh == 0) return cap;
        int256 more =
            _onArrival(pricing, stay, energy.plannedWh + energy.extraWh) - _onArrival(pricing, stay, energy.plannedWh);
        return cap + more.positivePart().worthTowardZero();
    }

    /// @dev A cap below the wear of the planned energy pays the driver a reward. It is earned evenly over the energy
    /// asked for and the scheduled discharge, so staying away earns nothing. This is the part that was not earned.
    function _unearned(
        Pricing memory pricing,
        Stay stay,
        Energy memory energy,
        Usage memory planned,
        Usage memory actual
    ) private pure returns (int256) {
        int256 reward = _worth(pricing.wear, energy.plannedWh) - stay.maxCost();
        if (reward <= 0) return 0;
        int256 promised = (energy.askedWh + planned.dischargedWh) * Money.BASIS_POINTS;
        if (promised == 0) return reward;
        return (reward * (energy.uncharged + _short(pricing, planned.dischargedWh, actual.dischargedWh))) / promised;
    }

    /// @dev What the energy taken would have cost without the market, with the fee and the deviation price.
    function _tariffCap(Pricing memory pricing, Stay stay, Energy memory energy) private pure returns (int256) {
        return
            _onArrival(pricing, stay, energy.takenWh).worthTowardZero() +
            pricing.fee +
            _forNotTaking(pricing, stay, _short(pricing, energy.askedWh, energy.takenWh));
    }

    /// @dev The agent refunds what the cap takes off, but only of the schedule's energy cost. Beyond that the energy
    /// cost is cut, and the dispatcher forgoes the difference. This bounds the agent's loss whatever the meter shows.
    function _addCharges(Lines memory lines, int256 charges, int256 fee, Usage memory planned) private pure {
        int256 ceiling = SignedMath.max(
            planned.chargeValue.worthTowardZero().positivePart(),
            lines.mostPayable - fee + lines.compensation
        );
        int256 energyCost = SignedMath.min(lines.energyCost + charges, ceiling);
        (lines.energyCost, lines.deviationCharge) = (energyCost, (energyCost - lines.energyCost).positivePart());
    }

    /// @dev The sum of tariff × Wh for charging `wh` at full power from arrival. The last slot takes whatever is left.
    function _onArrival(Pricing memory pricing, Stay stay, int256 wh) private pure returns (int256 value) {
        (uint256 slot, uint256 end) = stay.slots();
        int256 mostWh = stay.mostWh(stay.maxChargeW(), slot);
        int256 inWholeSlot = int256(stay.maxChargeW() / Stays.SLOTS_PER_HOUR);
        // At most 97 slots, with a price of 34 bits and energy of 33.
        unchecked {
            for (; wh > mostWh && slot + 1 < end; ++slot) {
                value += mostWh * pricing.tariff.get(slot);
                (wh, mostWh) = (wh - mostWh, inWholeSlot);
            }
            return value + wh * pricing.tariff.get(slot);
        }
    }

    /// @dev The energy promised and not moved, in 1/10,000 Wh. Each Wh moved counts with its tolerance.
    function _short(Pricing memory pricing, int256 promisedWh, int256 movedWh) private pure returns (int256) {
        if (movedWh >= promisedWh) return 0;
        return (promisedWh * Money.BASIS_POINTS - movedWh * (Money.BASIS_POINTS + pricing.toleranceBps)).positivePart();
    }

    /// @dev The deviation price on what is `_short`. It is held under every price and tariff of the stay, so that
    /// taking a kWh never saves more than it costs.
    function _forNotTaking(Pricing memory pricing, Stay stay, int256 short) private pure returns (int256) {
        if (short == 0) return 0;
        int256 lowest = Money.MAX_PRICE;
        for ((uint256 slot, uint256 end) = stay.slots(); slot < end; ++slot) {
            (int256 agreed, int256 tariff) = (Tallies.valueIn(pricing.chargeTally.get(slot)), pricing.tariff.get(slot));
            if (agreed < lowest) lowest = agreed;
            if (tariff < lowest) lowest = tariff;
        }
        int256 highestRate = (lowest.positivePart() * Money.BASIS_POINTS) / (Money.BASIS_POINTS + pricing.toleranceBps);
        return _worth(SignedMath.min(pricing.deviationPrice, highestRate), short) / Money.BASIS_POINTS;
    }

    /// @dev Unscheduled energy beyond the tolerance costs at least the schedule's dearest price, so that moving energy
    /// to a cheaper slot does not pay. This is what that adds.
    function _forMoving(
        Pricing memory pricing,
        bytes calldata schedule,
        Usage memory actual,
        int256 toleratedWh
    ) private pure returns (int256) {
        int256 wh = actual.unscheduledWh;
        if (wh <= toleratedWh) return 0;
        int256 saved = Usages.dearestScheduled(pricing, schedule) * wh - actual.unscheduledValue;
        return _worth(saved.positivePart(), wh - toleratedWh) / wh;
    }

    function _worth(int256 pricePerKwh, int256 wh) private pure returns (int256) {
        return (pricePerKwh * wh).worthTowardZero();
    }

    function _movedWh(Usage memory usage) private pure returns (int256) {
        return usage.chargedWh + usage.exportedWh;
    }

    function _capacityWh(Stay stay) private pure returns (int256) {
        return int256(uint256(stay.capacityWh()));
    }
}
