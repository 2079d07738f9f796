// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {AccessControl} from "@openzeppelin/contracts/access/AccessControl.sol";

/// @title Who may run a day, in any market
/// @notice The administrator only says who may be named in days to come. It has no part in a day once that is open.
contract Roles is AccessControl {
    /// @notice The agent, plant or community manager.
    bytes32 public constant OPERATOR_ROLE = keccak256("OPERATOR_ROLE");
    /// @notice Opens days, and speaks for the grid.
    bytes32 public constant DISPATCHER_ROLE = keccak256("DISPATCHER_ROLE");
    /// @notice Is trusted for the readings.
    bytes32 public constant METER_ROLE = keccak256("METER_ROLE");

    constructor() {
        _grantRole(DEFAULT_ADMIN_ROLE, msg.sender);
    }

    /// @notice Reverts unless each of the three holds its role.
    function checkParties(address operator, address dispatcher, address meter) external view {
        _checkRole(OPERATOR_ROLE, operator);
        _checkRole(DISPATCHER_ROLE, dispatcher);
        _checkRole(METER_ROLE, meter);
    }
}
