// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

/// @dev Where a run lies in the calldata.
type Run is uint256;

/// @title A schedule as runs of slots with equal energy
/// @notice A typical stay has 65 slots but about 20 runs, so there is a third as much to work on.
/// @dev Five bytes a run, in order of time. Slots that no run covers are idle.
///
///    byte 0             byte 1                        bytes 2 to 4
///   | from: first slot | to: the slot after the last | wh: in each slot, int24, negative for discharge |
///
/// The loops over runs are the contract's hot spots, and each has a function with few variables and an early return. The
/// compiler does not inline such a function. Inlined, a loop runs out of stack and costs far more.
// solhint-disable no-inline-assembly
library Runs {
    uint256 internal constant BYTES_PER_RUN = 5;

    /// @dev The first run, and where one after the last would lie. Callers check that a schedule holds whole runs.
    function runs(bytes calldata schedule) internal pure returns (Run first, Run end) {
        assembly ("memory-safe") {
            first := schedule.offset
            end := add(schedule.offset, schedule.length)
        }
    }

    function isBefore(Run run, Run end) internal pure returns (bool) {
        return Run.unwrap(run) < Run.unwrap(end);
    }

    function next(Run run) internal pure returns (Run) {
        // A place in the calldata is far below 2²⁵⁶.
        unchecked {
            return Run.wrap(Run.unwrap(run) + BYTES_PER_RUN);
        }
    }

    function previous(Run run) internal pure returns (Run) {
        return Run.wrap(Run.unwrap(run) - BYTES_PER_RUN);
    }

    function from(Run run) internal pure returns (uint256 slot) {
        return _word(run) >> 248;
    }

    function to(Run run) internal pure returns (uint256 slot) {
        return (_word(run) >> 240) & 0xff;
    }

    function wh(Run run) internal pure returns (int256 inEachSlot) {
        return int256(_word(run) << 16) >> 232;
    }

    /// @dev The 32 bytes that start with the run.
    function _word(Run run) private pure returns (uint256 word) {
        assembly ("memory-safe") {
            word := calldataload(run)
        }
    }
}
