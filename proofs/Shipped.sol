// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {IVault} from "../contracts/interfaces/IVault.sol";

/// @dev The cheat codes that these harnesses use.
interface Vm {
    function assume(bool condition) external;
    function prank(address caller) external;
    function warp(uint256 time) external;
    function store(address target, bytes32 slot, bytes32 value) external;
    function load(address target, bytes32 slot) external view returns (bytes32);
    function envBytes(string calldata name) external view returns (bytes memory);
}

/// @dev Those that only halmos has.
interface Svm {
    function enableSymbolicStorage(address target) external;
    function createCalldata(string calldata contractName) external returns (bytes memory);
}

/// @title The base of every harness
/// @notice It deploys the contracts from bytecode, which tools.py puts into an environment variable named after each.
/// So a proof is of the code that ships, and the same proof can be run on code with a planted bug.
abstract contract Shipped {
    Vm internal constant VM = Vm(0x7109709ECfa91a80626fF3989D68f67F5b1DD12D);
    Svm internal constant SVM = Svm(0xF3993A62377BCd56AE39D773740A5390411E8BC9);
    /// @dev The vault's storage slots.
    uint256 internal constant IS_MARKET = 1;
    uint256 internal constant ACCOUNTS = 2;

    IVault internal vault;

    function deploy(string memory name, bytes memory arguments) internal returns (address deployed) {
        bytes memory code = bytes.concat(VM.envBytes(name), arguments);
        assembly {
            deployed := create(0, add(code, 32), mload(code))
        }
        require(deployed != address(0));
    }

    function bind(address market) internal {
        address[] memory markets = new address[](1);
        markets[0] = market;
        vault.bindMarkets(markets);
    }

    /// @dev Gives an owner a deposit with nothing locked, without any token.
    function setDeposit(address owner, uint128 balance) internal {
        VM.store(address(vault), keccak256(abi.encode(owner, ACCOUNTS)), bytes32(uint256(balance)));
    }

    /// @dev `&&` would branch, and each branch is another query for the solver.
    function both(bool first, bool second) internal pure returns (bool result) {
        assembly {
            result := and(first, second)
        }
    }

    function balanceOf(address owner) internal view returns (int256) {
        (uint256 balance, ) = vault.accountOf(owner);
        return int256(balance);
    }
}
