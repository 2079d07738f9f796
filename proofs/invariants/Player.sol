// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {IVault} from "../../contracts/interfaces/IVault.sol";
import {Shipped} from "../Shipped.sol";

address constant OPERATOR = address(0xA1);
address constant DISPATCHER = address(0xA2);
address constant METER = address(0xA3);

/// @title Acts everyone's part in one market, a random step at a time
/// @dev A step that reverts fails the run, so each also tests that the contract accepts what it should.
abstract contract Player is Shipped {
    /// @dev The largest price, and the most energy that is agreed at once.
    int40 internal constant PRICE = 1e6;
    uint24 internal constant WH = 2000;
    uint40 internal constant SLOT = 15 minutes;

    /// @notice How often a participant has paid or been paid.
    uint256 public payments;
    address[] internal users;
    uint256 private dice;

    constructor(IVault vault_, address[] memory users_) {
        (vault, users) = (vault_, users_);
    }

    function step(uint256 seed) external {
        dice = uint256(keccak256(abi.encode(seed, dice)));
        _step();
    }

    /// @notice Frees every lock in this market, as a stranger. All deadlines must have passed.
    function windUp() public virtual;

    /// @notice What this market should have locked of an owner's deposit.
    function lockOf(address owner) external view virtual returns (uint256);

    function _step() internal virtual;

    /// @dev From 0 to `sides` − 1.
    function roll(uint256 sides) internal returns (uint24) {
        dice = uint256(keccak256(abi.encode(dice)));
        return uint24(dice % sides);
    }

    /// @dev From 0 to PRICE.
    function anyRate() internal returns (uint40) {
        return roll(4) == 0 ? 0 : roll(uint40(PRICE) + 1);
    }

    /// @dev Negative one time in four.
    function anyPrice() internal returns (int40) {
        return roll(4) == 0 ? -int40(anyRate()) : int40(anyRate());
    }

    /// @dev As agreed, zero, missing, the most or the least that a Profile holds, or a few kWh either way.
    function anyReading(int24 agreedWh) internal returns (int24) {
        int24[6] memory usual = [agreedWh, agreedWh, 0, type(int24).min, type(int24).max, -type(int24).max];
        return roll(3) == 0 ? int24(roll(4 * WH)) - int24(2 * WH) : usual[roll(6)];
    }
}
