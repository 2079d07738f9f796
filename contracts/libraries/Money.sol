// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

/// @title Prices and amounts
/// @notice An amount is in millionths of the currency, and a price in millionths per kWh. Both are signed.
/// @dev Each line of a bill is summed exactly and rounded once, toward zero. Payer and payee are then booked the same
/// rounded amount, so rounding neither makes nor loses money.
library Money {
    int256 internal constant WH_PER_KWH = 1000;
    int256 internal constant BASIS_POINTS = 10_000;
    /// @dev 5,000 a kWh. With energy in 24 bits, a day's sum of price × Wh fits 64 bits, on chain and off.
    int256 internal constant MAX_PRICE = 5e9;

    /// @dev The amount that a sum of price × Wh comes to.
    function worthTowardZero(int256 priceTimesWh) internal pure returns (int256) {
        // Division overflows only by -1.
        unchecked {
            return priceTimesWh / WH_PER_KWH;
        }
    }

    function isPrice(int256 price) internal pure returns (bool) {
        return -MAX_PRICE <= price && price <= MAX_PRICE;
    }

    function positivePart(int256 amount) internal pure returns (int256) {
        return amount & ~(amount >> 255); // the shift gives all ones for a negative amount, and costs less than a branch
    }
}
