// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {IVault, Posting} from "../contracts/interfaces/IVault.sol";
import {Shipped} from "./Shipped.sol";

interface Token {
    function balanceOf(address owner) external view returns (uint256);
}

/// @title What holds of the vault after any call, from any state of the vault and the token
/// @dev Each proof is one step of an induction: it assumes at most that locks are within balances, which the first
/// shows that every call keeps. This contract is the vault's market.
contract VaultProofs is Shipped {
    Token private token;

    function setUp() public {
        token = Token(deploy("TestToken", ""));
        vault = IVault(deploy("Vault", abi.encode(token)));
        bind(address(this));
        SVM.enableSymbolicStorage(address(vault));
        SVM.enableSymbolicStorage(address(token));
    }

    function check_locks_stay_within_balances(address caller, address owner) public {
        _accountOf(owner);
        _anyCall(caller);
        (uint256 balance, uint256 locked) = vault.accountOf(owner);
        assert(locked <= balance);
    }

    /// @dev Any account changes by exactly its own postings, and they sum to zero. None takes more than it unlocks.
    function check_postings_conserve_money(Posting[] calldata postings, address owner) public {
        (int256 expected, int256 sum) = (balanceOf(owner), 0);
        vault.post(postings);
        unchecked {
            for (uint256 i; i < postings.length; ++i) {
                assert(postings[i].balanceChange >= postings[i].lockChange);
                sum += postings[i].balanceChange;
                if (postings[i].owner == owner) expected += postings[i].balanceChange;
            }
        }
        assert(sum == 0 && balanceOf(owner) == expected);
    }

    /// @dev The other calls that change an account: deposits grow and shrink by just the tokens that come and go.
    function check_deposits_follow_tokens(
        uint8 call,
        address caller,
        address other,
        uint256 amount,
        address owner
    ) public {
        VM.assume(caller != address(vault));
        _accountOf(caller);
        (int256 had, uint256 held) = (balanceOf(owner), token.balanceOf(address(vault)));
        VM.assume(held < 2 ** 128);
        (address[] memory owners, uint256[] memory amounts) = (new address[](1), new uint256[](1));
        (owners[0], amounts[0]) = (call == 1 ? other : caller, amount);

        VM.prank(caller);
        if (call == 0) vault.deposit(amount);
        else if (call == 1) vault.depositFor(owners, amounts);
        else if (call == 2) vault.withdraw(amount);
        else vault.tryLock(other, int256(amount));

        unchecked {
            int256 came = int256(token.balanceOf(address(vault)) - held);
            assert(balanceOf(owner) - had == (owner == owners[0] ? came : int256(0)));
        }
    }

    /// @dev Nobody but a market or the owner can lower a balance or change a lock, and nobody becomes a market.
    function check_only_an_owner_withdraws(address caller, address owner) public {
        VM.assume(caller != owner && !_isMarket(caller));
        (uint256 had, uint256 hadLocked) = _accountOf(owner);
        bool wasMarket = _isMarket(owner);
        _anyCall(caller);
        (uint256 balance, uint256 locked) = vault.accountOf(owner);
        assert(balance >= had && locked == hadLocked && _isMarket(owner) == wasMarket);
    }

    /// @dev All of it at once. That the vault holds the tokens follows from the two proofs of conservation.
    function check_unlocked_money_can_be_withdrawn(address owner) public {
        (uint256 balance, uint256 locked) = _accountOf(owner);
        uint256 amount = balance - locked;
        VM.assume(owner != address(0) && owner != address(vault));
        VM.assume(token.balanceOf(address(vault)) >= amount);
        uint256 had = token.balanceOf(owner);

        VM.prank(owner);
        (bool succeeded, ) = address(vault).call(abi.encodeCall(IVault.withdraw, (amount)));
        unchecked {
            assert(succeeded && token.balanceOf(owner) == had + amount);
        }
    }

    function _anyCall(address caller) private {
        bytes memory data = SVM.createCalldata("IVault");
        VM.prank(caller);
        (bool succeeded, ) = address(vault).call(data);
        VM.assume(succeeded);
    }

    function _accountOf(address owner) private returns (uint256 balance, uint256 locked) {
        (balance, locked) = vault.accountOf(owner);
        VM.assume(locked <= balance);
    }

    function _isMarket(address account) private view returns (bool) {
        return uint8(uint256(VM.load(address(vault), keccak256(abi.encode(account, IS_MARKET))))) != 0;
    }
}
