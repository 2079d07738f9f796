// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

/// @notice One line of a market's instruction to the vault.
/// @param owner Whose account changes.
/// @param balanceChange What the deposit gains, or loses if it is negative. It is at least `lockChange`.
/// @param lockChange The same for the locked part.
struct Posting {
    address owner;
    int256 balanceChange;
    int256 lockChange;
}

/// @title Everyone's deposits, and the part of each that a market has locked
/// @notice The markets are bound once, before the first deposit, so nobody can add one that takes deposits later.
/// @dev Assumes a plain ERC-20. One that rebases would strand funds; one that takes a fee on transfer is refused.
interface IVault {
    event MarketsBound(address[] markets);
    event Deposited(address indexed owner, uint256 amount);
    event Withdrawn(address indexed owner, uint256 amount);
    event Posted(address indexed owner, int256 balanceChange, int256 lockChange);

    error NotDeployer(address caller);
    error MarketsAlreadyBound();
    error MarketsNotBound();
    error NotMarket(address caller);
    error LengthsDiffer(uint256 owners, uint256 amounts);
    error TransferFellShort(uint256 expected, uint256 received);
    error VaultFull();
    error InsufficientFunds(address owner, uint256 unlocked, uint256 needed);
    error AccountOutOfRange(address owner);
    error UnlockedFundsTaken(address owner);
    error PostingsUnbalanced(int256 sum);

    /// @notice Names the markets for good. Only the deployer may, and only once.
    /// @param markets_ The contracts that may lock and move deposits. A faulty one could take or strand them all.
    function bindMarkets(address[] calldata markets_) external;

    /// @notice Takes tokens that the caller has approved into the caller's deposit.
    /// @dev Tokens that are sent to the vault in any other way are stranded.
    /// @param amount In the token's smallest unit, as are all amounts here.
    function deposit(uint256 amount) external;

    /// @notice Takes tokens that the caller has approved into other people's deposits, as a gift.
    /// @param owners Whose deposits grow. A gift to an address that cannot call `withdraw` is stranded.
    /// @param amounts One for each owner.
    function depositFor(address[] calldata owners, uint256[] calldata amounts) external;

    /// @notice Pays out unlocked funds. Nothing can pause this.
    /// @param amount At most the caller's deposit less its locked part.
    function withdraw(uint256 amount) external;

    /// @notice Changes a lock, unless the deposit is too small. Only a market may.
    /// @param owner Whose lock changes.
    /// @param lockChange What is locked in addition, or freed if it is negative.
    /// @return locked Whether the lock was changed.
    function tryLock(address owner, int256 lockChange) external returns (bool locked);

    /// @notice Moves locked money between deposits. Only a market may, and the changes must sum to zero.
    /// @param postings Applied in order, so an account must be paid before it pays that money on.
    function post(Posting[] calldata postings) external;

    /// @notice The whole deposit, and the part of it that is locked.
    /// @param owner Any address.
    /// @return balance The whole deposit.
    /// @return locked The part of it that cannot be withdrawn.
    function accountOf(address owner) external view returns (uint256 balance, uint256 locked);

    /// @notice The contracts that may lock and move deposits.
    function markets() external view returns (address[] memory);
}
