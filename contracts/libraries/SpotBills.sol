// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {SignedMath} from "@openzeppelin/contracts/utils/math/SignedMath.sol";

import {Bill, Enrolment, Stay} from "../interfaces/ISpotMarket.sol";
import {Money} from "./Money.sol";
import {Profile} from "./Profile.sol";
import {Series, Tariff, Tariffs} from "./Tariffs.sol";

/// @title The bill of one stay, from its readings alone
/// @dev Nothing here reverts, so that one stay cannot block its batch. The loops over slots are unchecked, and cannot
/// overflow: a stay has under 2¹¹ slots, a reading 24 bits, and a price or a time 40.
library SpotBills {
    using Money for int256;
    using Tariffs for Series;

    uint256 internal constant LONGEST_STAY = 14 days;
    uint256 private constant SLOT = Tariffs.SLOT_SECONDS;
    /// @dev How many readings fit a word, and the sign bit of each. The first reading is the highest.
    uint256 private constant GROUP = 10;
    // slither-disable-next-line too-many-digits
    bytes30 private constant SIGNS = 0x800000800000800000800000800000800000800000800000800000800000;

    function billOf(
        Stay calldata stay,
        Enrolment storage mandate,
        Tariff storage tariff
    ) internal view returns (bool valid, Bill memory bill) {
        (uint256 arrival, uint256 departure) = (stay.arrival, stay.departure);
        int256 dischargedWh;
        (valid, dischargedWh) = _meter(bill, stay.readings, stay.local, arrival, departure, tariff);
        if (!valid) return (false, bill);

        if (bill.energyWh < 0) {
            // The driver is owed energy, at the stay's highest price.
            (, int256 highest) = _priceRange(tariff.imports, arrival, departure);
            bill.plainCost = (bill.energyWh * highest).worthTowardZero();
        } else {
            uint256 powerW = Math.min(mandate.powerW, stay.chargerW);
            bill.plainCost = _plainCost(tariff.imports, arrival, departure, uint256(bill.energyWh), powerW);
        }

        if (dischargedWh != 0) {
            int256 wearPrice = int256(uint256(mandate.wearPrice));
            if (!mandate.mayDischarge) wearPrice += _mostGainedByDischarge(tariff, arrival, departure);
            bill.wear = (dischargedWh * wearPrice).worthTowardZero();
        }

        _share(bill, int256(uint256(mandate.shareBps)), int256(uint256(mandate.fee)));
    }

    /// @dev Completes a bill with the driver's share of the saving, and the total.
    function _share(Bill memory bill, int256 shareBps, int256 feePrice) private pure {
        // No line of a bill has more than 64 bits.
        unchecked {
            int256 saving = bill.plainCost - bill.energyCost - bill.wear;
            bill.profitShare = (saving.positivePart() * shareBps) / Money.BASIS_POINTS;
            int256 fee = (bill.energyWh.positivePart() * feePrice).worthTowardZero();
            bill.total = bill.plainCost - bill.wear - bill.profitShare + fee;
        }
    }

    /// @dev Begins a bill with the stay's energy and what that cost, if its times and profiles fit together.
    function _meter(
        Bill memory bill,
        bytes calldata readings,
        bytes calldata local,
        uint256 arrival,
        uint256 departure,
        Tariff storage tariff
    ) private view returns (bool valid, int256 dischargedWh) {
        if (departure <= arrival || departure - arrival > LONGEST_STAY) return (false, 0);
        uint256 firstSlot = arrival / SLOT;
        if (readings.length != ((departure - 1) / SLOT + 1 - firstSlot) * Profile.BYTES_PER_SLOT) return (false, 0);

        if (local.length == 0 && _onlyImported(bill, readings, firstSlot, tariff.imports)) return (true, 0);
        if (local.length != 0 && local.length != readings.length) return (false, 0);
        return _anyFlow(bill, readings, local, firstSlot, tariff);
    }

    /// @dev A short cut through `_anyFlow` for the usual stay. It takes a group of readings at a time, so that idle
    /// slots cost next to nothing, and gives up at the first negative one.
    function _onlyImported(
        Bill memory bill,
        bytes calldata readings,
        uint256 firstSlot,
        Series storage imports
    ) private view returns (bool) {
        (int256 netWh, int256 cost) = (0, 0);
        unchecked {
            for (uint256 start; start * Profile.BYTES_PER_SLOT < readings.length; start += GROUP) {
                bytes32 group = bytes30(readings[start * Profile.BYTES_PER_SLOT:]);
                if (group & SIGNS != 0) return false;
                uint256 row;
                for (uint256 slot = firstSlot + start; group != 0; ++slot) {
                    if (uint40(row) == 0) row = imports.rowFrom(slot);
                    int256 wh = int256(uint256(group >> 232));
                    netWh += wh;
                    cost += wh * Tariffs.first(row);
                    group <<= 24;
                    row >>= Tariffs.ENTRY_BITS;
                }
            }
        }
        (bill.energyWh, bill.energyCost) = (netWh, cost.worthTowardZero());
        return true;
    }

    /// @dev Local energy is worth what the site would otherwise have got or paid for it, so its prices are swapped:
    ///
    ///                   through the site's meter     local
    ///     charging      import price                 export price
    ///     discharging   export price                 import price
    function _anyFlow(
        Bill memory bill,
        bytes calldata readings,
        bytes calldata local,
        uint256 firstSlot,
        Tariff storage tariff
    ) private view returns (bool valid, int256 dischargedWh) {
        (int256 gridCost, int256 localCost) = (0, 0);
        unchecked {
            (uint256 imports, uint256 exports) = (0, 0);
            for (uint256 i; i < readings.length / Profile.BYTES_PER_SLOT; ++i) {
                (imports, exports) = (imports >> Tariffs.ENTRY_BITS, exports >> Tariffs.ENTRY_BITS);
                int256 wh = Profile.whAt(readings, i);
                int256 localWh = local.length == 0 ? int256(0) : Profile.whAt(local, i);
                if (wh == 0 && localWh == 0) continue;
                // Local energy is a part of the reading: it lies between that and zero.
                if (wh == Profile.MISSING || localWh * (wh - localWh) < 0) return (false, 0);

                if (uint40(imports) == 0) imports = tariff.imports.rowFrom(firstSlot + i);
                if (uint40(exports) == 0) exports = tariff.exports.rowFrom(firstSlot + i);
                bill.energyWh += wh;
                if (wh < 0) dischargedWh -= wh;
                gridCost += (wh - localWh) * Tariffs.first(wh < 0 ? exports : imports);
                localCost += localWh * Tariffs.first(wh < 0 ? imports : exports);
            }
        }
        bill.localCost = localCost.worthTowardZero();
        bill.energyCost = gridCost.worthTowardZero() + bill.localCost;
        valid = true;
    }

    /// @dev What `wantedWh` costs when charged from plug-in at `powerW`. If that would not be done by plug-out, the
    /// vehicle evidently takes more power, and the energy is spread evenly over the stay instead.
    function _plainCost(
        Series storage prices,
        uint256 arrival,
        uint256 departure,
        uint256 wantedWh,
        uint256 powerW
    ) private view returns (int256 cost) {
        unchecked {
            // The pace, as `paceWh` in every `paceSeconds`.
            (uint256 paceWh, uint256 paceSeconds) = (powerW, 1 hours);
            if (powerW * (departure - arrival) < wantedWh * 1 hours)
                (paceWh, paceSeconds) = (wantedWh, departure - arrival);

            (uint256 chargedWh, uint256 row) = (0, 0);
            for (uint256 slotEnd = (arrival / SLOT + 1) * SLOT; ; slotEnd += SLOT) {
                if (uint40(row) == 0) row = prices.rowFrom(slotEnd / SLOT - 1);
                uint256 bySlotEnd = (paceWh * (slotEnd - arrival)) / paceSeconds;
                if (bySlotEnd >= wantedWh || slotEnd >= departure)
                    return (cost + int256(wantedWh - chargedWh) * Tariffs.first(row)).worthTowardZero();
                cost += int256(bySlotEnd - chargedWh) * Tariffs.first(row);
                chargedWh = bySlotEnd;
                row >>= Tariffs.ENTRY_BITS;
            }
        }
    }

    /// @dev The most that a kWh can earn by leaving the battery at one of a stay's prices and returning at another.
    /// The driver gets this for each kWh discharged without permission, so the operator gains nothing by it.
    function _mostGainedByDischarge(
        Tariff storage tariff,
        uint256 arrival,
        uint256 departure
    ) private view returns (int256) {
        (int256 lowestImport, int256 highestImport) = _priceRange(tariff.imports, arrival, departure);
        (int256 lowestExport, int256 highestExport) = _priceRange(tariff.exports, arrival, departure);
        return SignedMath.max(highestImport, highestExport) - SignedMath.min(lowestImport, lowestExport);
    }

    /// @dev The lowest and the highest of a stay's prices and zero.
    function _priceRange(
        Series storage prices,
        uint256 arrival,
        uint256 departure
    ) private view returns (int256 lowest, int256 highest) {
        uint256 row;
        // slither-disable-next-line divide-before-multiply
        for (uint256 slot = arrival / SLOT; slot * SLOT < departure; (++slot, row >>= Tariffs.ENTRY_BITS)) {
            if (uint40(row) == 0) row = prices.rowFrom(slot);
            (lowest, highest) = (
                SignedMath.min(lowest, Tariffs.first(row)),
                SignedMath.max(highest, Tariffs.first(row))
            );
        }
    }
}
