// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Ownable} from "@openzeppelin/contracts/access/Ownable.sol";
import {ERC20} from "@openzeppelin/contracts/token/ERC20/ERC20.sol";

/// @title Play money for development chains
/// @notice One unit is a millionth of the market's currency.
contract TestToken is ERC20, Ownable {
    constructor() ERC20("plugbid test money", "TEST") Ownable(msg.sender) {}

    /// @notice Creates money. Only the deployer may.
    function mint(address to, uint256 amount) external onlyOwner {
        _mint(to, amount);
    }

    /// @inheritdoc ERC20
    function decimals() public pure override returns (uint8) {
        return 6;
    }
}
