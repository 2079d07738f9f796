// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

/// @title Energy by slot, packed
/// @notice Three bytes a slot: Wh as a big-endian signed integer. As an array it would take ten times the calldata.
library Profile {
    uint256 internal constant BYTES_PER_SLOT = 3;
    /// @dev In a meter's profile: no reading for this slot, which is not the same as a reading of zero.
    int256 internal constant MISSING = type(int24).min;

    /// @dev The caller has checked the profile's length.
    function whAt(bytes calldata profile, uint256 index) internal pure returns (int256 wh) {
        // solhint-disable-next-line no-inline-assembly
        assembly ("memory-safe") {
            wh := sar(232, calldataload(add(profile.offset, mul(index, BYTES_PER_SLOT))))
        }
    }
}
