// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

/// @dev A table with a place for every slot number that a byte can hold.
uint256 constant SLOT_ENDS = 256;

/// @title A schedule as runs of slots with equal energy
/// @notice A typical stay has 65 slots but 17 runs, so working on runs costs a quarter of working on slots.
/// @dev Five bytes a run, in order of time. Slots that no run covers are idle.
///
///   | from: first slot, uint8 | to: the slot after the last, uint8 | Wh in each slot, int24, negative for discharge |
///
/// The two loops in assembly are the contract's hot spots. They skip the bounds checks that would double their cost,
/// which is safe because an index is one byte and each table has SLOT_ENDS places. Callers check that a schedule holds
/// whole runs.
// solhint-disable no-inline-assembly
library Runs {
    uint256 internal constant BYTES_PER_RUN = 5;

    /// @dev The run that starts at this byte.
    function runAt(
        bytes calldata schedule,
        uint256 cursor
    ) internal pure returns (uint256 from, uint256 to, int256 wh) {
        assembly ("memory-safe") {
            let run := calldataload(add(schedule.offset, cursor))
            from := byte(0, run)
            to := byte(1, run)
            wh := sar(232, shl(16, run))
        }
    }

    /// @dev The energy each way, and its sum of price × Wh. The tables hold, by slot, the sum of all earlier prices.
    function sum(
        bytes calldata schedule,
        int256[SLOT_ENDS] memory chargeBefore,
        int256[SLOT_ENDS] memory dischargeBefore
    ) internal pure returns (int256 chargedWh, int256 chargeValue, int256 dischargedWh, int256 dischargeValue) {
        assembly ("memory-safe") {
            let limit := add(schedule.offset, schedule.length)
            for {
                let cursor := schedule.offset
            } lt(cursor, limit) {
                cursor := add(cursor, BYTES_PER_RUN)
            } {
                let run := calldataload(cursor)
                let wh := sar(232, shl(16, run))
                let from := shl(5, byte(0, run))
                let to := shl(5, byte(1, run))
                if slt(wh, 0) {
                    dischargedWh := sub(dischargedWh, mul(wh, sub(to, from)))
                    dischargeValue := sub(
                        dischargeValue,
                        mul(wh, sub(mload(add(dischargeBefore, to)), mload(add(dischargeBefore, from))))
                    )
                    continue
                }
                chargedWh := add(chargedWh, mul(wh, sub(to, from)))
                chargeValue := add(
                    chargeValue,
                    mul(wh, sub(mload(add(chargeBefore, to)), mload(add(chargeBefore, from))))
                )
            }
            // `from` and `to` counted bytes, of which a place has 32.
            chargedWh := shr(5, chargedWh)
            dischargedWh := shr(5, dischargedWh)
        }
    }

    /// @dev Adds the schedule to tables of how much more energy each slot has than the one before.
    function addSteps(
        bytes calldata schedule,
        int256[SLOT_ENDS] memory chargeSteps,
        int256[SLOT_ENDS] memory dischargeSteps
    ) internal pure {
        assembly ("memory-safe") {
            let limit := add(schedule.offset, schedule.length)
            for {
                let cursor := schedule.offset
            } lt(cursor, limit) {
                cursor := add(cursor, BYTES_PER_RUN)
            } {
                let run := calldataload(cursor)
                let wh := sar(232, shl(16, run))
                let steps := chargeSteps
                if slt(wh, 0) {
                    steps := dischargeSteps
                    wh := sub(0, wh)
                }
                let up := add(steps, shl(5, byte(0, run)))
                mstore(up, add(mload(up), wh))
                let down := add(steps, shl(5, byte(1, run)))
                mstore(down, sub(mload(down), wh))
            }
        }
    }
}
