// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

/// @title Energy and its value in one word
/// @notice A tally is some Wh, never negative, and their value: the sum of price × Wh.
/// @dev
///    255                    64 63           0
///   |      value: int192      |  Wh: uint64  |
///
/// Tallies add and multiply like numbers, so `500 * ofOneWh(price)` is the tally of 500 Wh, and a loop keeps one sum
/// in place of two.
library Tallies {
    uint256 private constant WH_BITS = 64;

    function ofOneWh(int256 price) internal pure returns (int256) {
        return (price << WH_BITS) | 1;
    }

    function whIn(int256 tally) internal pure returns (int256) {
        return tally & int256(2 ** WH_BITS - 1);
    }

    function valueIn(int256 tally) internal pure returns (int256) {
        return tally >> WH_BITS;
    }
}
