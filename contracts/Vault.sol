// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";

import {IVault, Posting} from "./interfaces/IVault.sol";

/// @title The vault that all markets share
/// @notice See IVault.
contract Vault is IVault, ReentrancyGuardTransient {
    using SafeCast for uint256;
    using SafeERC20 for IERC20;

    struct Account {
        uint128 balance;
        uint128 locked;
    }

    /// @dev Half of what an account can hold, so that no payment can overflow one and leave its day unable to settle.
    uint256 private constant MOST_HELD = 2 ** 127;

    /// @notice The money that the vault holds.
    IERC20 public immutable TOKEN;
    address private immutable DEPLOYER;

    address[] private _markets;
    mapping(address market => bool) private _isMarket;
    mapping(address owner => Account) private _accounts;

    modifier onlyMarket() {
        require(_isMarket[msg.sender], NotMarket(msg.sender));
        _;
    }

    constructor(IERC20 token) {
        TOKEN = token;
        DEPLOYER = msg.sender;
    }

    /// @inheritdoc IVault
    function bindMarkets(address[] calldata markets_) external {
        require(msg.sender == DEPLOYER, NotDeployer(msg.sender));
        require(_markets.length == 0, MarketsAlreadyBound());

        _markets = markets_;
        for (uint256 i; i < markets_.length; ++i) _isMarket[markets_[i]] = true;
        emit MarketsBound(markets_);
    }

    /// @inheritdoc IVault
    function deposit(uint256 amount) external nonReentrant {
        _credit(msg.sender, amount);
        _collect(amount);
    }

    /// @inheritdoc IVault
    function depositFor(address[] calldata owners, uint256[] calldata amounts) external nonReentrant {
        require(owners.length == amounts.length, LengthsDiffer(owners.length, amounts.length));

        uint256 total;
        for (uint256 i; i < owners.length; ++i) {
            _credit(owners[i], amounts[i]);
            total += amounts[i];
        }
        _collect(total);
    }

    /// @inheritdoc IVault
    function withdraw(uint256 amount) external nonReentrant {
        uint256 unlocked = _unlocked(msg.sender);
        require(amount <= unlocked, InsufficientFunds(msg.sender, unlocked, amount));

        _update(msg.sender, -amount.toInt256(), 0);
        emit Withdrawn(msg.sender, amount);
        TOKEN.safeTransfer(msg.sender, amount);
    }

    /// @inheritdoc IVault
    function tryLock(address owner, int256 lockChange) external onlyMarket returns (bool locked) {
        if (lockChange > int256(_unlocked(owner))) return false;

        _update(owner, 0, lockChange);
        emit Posted(owner, 0, lockChange);
        return true;
    }

    /// @inheritdoc IVault
    function post(Posting[] calldata postings) external onlyMarket {
        int256 sum;
        for (uint256 i; i < postings.length; ++i) {
            (address owner, int256 balanceChange, int256 lockChange) = (
                postings[i].owner,
                postings[i].balanceChange,
                postings[i].lockChange
            );
            require(balanceChange >= lockChange, UnlockedFundsTaken(owner));

            _update(owner, balanceChange, lockChange);
            emit Posted(owner, balanceChange, lockChange);
            sum += balanceChange;
        }
        require(sum == 0, PostingsUnbalanced(sum));
    }

    /// @inheritdoc IVault
    function accountOf(address owner) external view returns (uint256 balance, uint256 locked) {
        return (_accounts[owner].balance, _accounts[owner].locked);
    }

    /// @inheritdoc IVault
    function markets() external view returns (address[] memory) {
        return _markets;
    }

    function _credit(address owner, uint256 amount) private {
        _update(owner, amount.toInt256(), 0);
        emit Deposited(owner, amount);
    }

    function _collect(uint256 amount) private {
        require(_markets.length != 0, MarketsNotBound());
        uint256 held = TOKEN.balanceOf(address(this));
        TOKEN.safeTransferFrom(msg.sender, address(this), amount);
        uint256 received = TOKEN.balanceOf(address(this)) - held;
        require(received >= amount, TransferFellShort(amount, received));
        require(held + received < MOST_HELD, VaultFull());
    }

    /// @dev Every change to an account passes through here.
    function _update(address owner, int256 balanceChange, int256 lockChange) private {
        Account storage account = _accounts[owner];
        // Modulo 2²⁵⁶, a sum below zero comes out far above 128 bits, and is refused with those that are too large.
        unchecked {
            (uint256 balance, uint256 locked) = (
                account.balance + uint256(balanceChange),
                account.locked + uint256(lockChange)
            );
            if (balance > type(uint128).max || locked > balance) revert AccountOutOfRange(owner);
            (account.balance, account.locked) = (uint128(balance), uint128(locked));
        }
    }

    function _unlocked(address owner) private view returns (uint256) {
        Account storage account = _accounts[owner];
        // `_update` keeps a lock within its balance.
        unchecked {
            return account.balance - account.locked;
        }
    }
}
