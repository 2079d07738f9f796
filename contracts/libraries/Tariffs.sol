// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Arrays} from "@openzeppelin/contracts/utils/Arrays.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";

/// @notice A price for every slot since the Unix epoch: the one posted for it, or else the standing price.
/// @dev An entry is a price plus `Tariffs.OFFSET`, in 40 bits, so that zero can mean "not posted".
///
///              bit 239                                                    0
///     a row       | slot 5 | slot 4 | slot 3 | slot 2 | slot 1 | slot 0 |     an entry each
///     a change                               |   first slot    | entry  |
struct Series {
    mapping(uint256 index => uint256 row) rows;
    uint256[] standing; // the changes of the standing price, in order. The first is from slot 0
}

struct Tariff {
    Series imports;
    Series exports;
}

/// @title Reading and writing a Series
/// @dev A loop over slots keeps a row, shifts it down by ENTRY_BITS for each slot, and calls `rowFrom` when the lowest
/// entry is zero. So it reads storage once in six slots.
library Tariffs {
    uint256 internal constant SLOT_SECONDS = 15 minutes;
    uint256 internal constant ENTRY_BITS = 40;
    int256 private constant OFFSET = 2 ** 39;
    uint256 private constant SLOTS_PER_ROW = 6;

    /// @dev The caller has checked that the slot has no posted price, and that this one is `Money.isPrice`.
    function post(Series storage series, uint256 slot, int256 price) internal {
        series.rows[slot / SLOTS_PER_ROW] |= uint256(price + OFFSET) << ((slot % SLOTS_PER_ROW) * ENTRY_BITS);
    }

    /// @dev The caller has checked the price, and that no earlier change was for a later slot.
    function setStanding(Series storage series, uint256 firstSlot, int256 price) internal {
        uint256[] storage changes = series.standing;
        if (changes.length != 0 && changes[changes.length - 1] >> ENTRY_BITS == firstSlot) changes.pop();
        changes.push((firstSlot << ENTRY_BITS) | uint256(price + OFFSET));
    }

    function isPosted(Series storage series, uint256 slot) internal view returns (bool) {
        return uint40(_postedFrom(series, slot)) != 0;
    }

    function get(Series storage series, uint256 slot) internal view returns (int256) {
        return first(rowFrom(series, slot));
    }

    /// @dev The entries from a slot to the end of its row. The lowest is never zero.
    function rowFrom(Series storage series, uint256 slot) internal view returns (uint256 row) {
        row = _postedFrom(series, slot);
        if (uint40(row) == 0) row = _withStanding(series.standing, slot, row);
    }

    /// @dev The price in the lowest entry of a row.
    function first(uint256 row) internal pure returns (int256) {
        // Both terms have 40 bits.
        unchecked {
            return int256(uint256(uint40(row))) - OFFSET;
        }
    }

    function _postedFrom(Series storage series, uint256 slot) private view returns (uint256) {
        // The shift is at most 200.
        unchecked {
            return series.rows[slot / SLOTS_PER_ROW] >> ((slot % SLOTS_PER_ROW) * ENTRY_BITS);
        }
    }

    /// @dev Fills the gaps in a row with the standing price of its first slot, for as long as that price holds.
    function _withStanding(uint256[] storage changes, uint256 slot, uint256 row) private view returns (uint256) {
        uint256 next = Arrays.upperBound(changes, (slot << ENTRY_BITS) | type(uint40).max);
        uint256 slots = SLOTS_PER_ROW - (slot % SLOTS_PER_ROW);
        if (next < changes.length) slots = Math.min(slots, (changes[next] >> ENTRY_BITS) - slot);

        uint256 entry = uint40(changes[next - 1]);
        for (uint256 shift; shift < slots * ENTRY_BITS; shift += ENTRY_BITS) {
            if (uint40(row >> shift) == 0) row |= entry << shift;
        }
        return row;
    }
}
