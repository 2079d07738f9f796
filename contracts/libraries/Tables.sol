// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

/// @dev A table has a place for every slot number that a byte can hold.
uint256 constant SLOT_ENDS = 256;

/// @title Tables by slot, for the loops over a vehicle's runs and slots
/// @dev Bounds checks would double the cost of those loops, so these functions skip them. That is safe because every
/// slot number comes from one byte, or from a stay, which ends within MAX_SLOTS.
// solhint-disable no-inline-assembly
library Tables {
    function get(int256[SLOT_ENDS] memory table, uint256 slot) internal pure returns (int256 amount) {
        assembly ("memory-safe") {
            amount := mload(add(table, shl(5, slot)))
        }
    }

    function add(int256[SLOT_ENDS] memory table, uint256 slot, int256 amount) internal pure {
        assembly ("memory-safe") {
            let place := add(table, shl(5, slot))
            mstore(place, add(mload(place), amount))
        }
    }
}
