// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {IVault} from "../../contracts/interfaces/IVault.sol";
import {Shipped} from "../Shipped.sol";
import {Agreeable} from "../SpotProofs.sol";
import {CommunityPlayer} from "./CommunityPlayer.sol";
import {DayAheadPlayer} from "./DayAheadPlayer.sol";
import {DISPATCHER, OPERATOR, Player} from "./Player.sol";
import {SpotPlayer} from "./SpotPlayer.sol";
import {VppPlayer} from "./VppPlayer.sol";

interface PlayMoney {
    function mint(address to, uint256 amount) external;
    function approve(address spender, uint256 amount) external returns (bool);
    function balanceOf(address owner) external view returns (uint256);
}

/// @title What holds while three users take part in all four markets at once, with one deposit each
/// @dev Foundry calls `play` with random seeds, and checks the invariant after each call.
contract OneVault is Shipped {
    /// @dev As Foundry reads it.
    struct FuzzSelector {
        address target;
        bytes4[] selectors;
    }

    PlayMoney private token;
    Player[4] private players;
    address[] private users;
    /// @dev The users, the operator and the dispatcher.
    address[] private owners;
    /// @dev Deposits less withdrawals.
    uint256 private paidIn;
    uint256 private plays;

    function setUp() public {
        VM.warp(1_700_000_000);
        token = PlayMoney(deploy("TestToken", ""));
        vault = IVault(deploy("Vault", abi.encode(token)));
        bytes memory arguments = abi.encode(vault, new Agreeable());
        address[] memory markets = new address[](4);
        (markets[0], markets[1]) = (deploy("DayAheadMarket", arguments), deploy("VppMarket", arguments));
        (markets[2], markets[3]) = (deploy("CommunityMarket", arguments), deploy("SpotMarket", arguments));
        vault.bindMarkets(markets);

        for (uint256 i; i < 3; ++i) users.push(address(new Agreeable()));
        owners = [users[0], users[1], users[2], OPERATOR, DISPATCHER];
        token.approve(address(vault), type(uint256).max);
        for (uint256 i; i < owners.length; ++i) _deposit(owners[i], i < users.length ? 50e6 : 1e12);

        players[0] = new DayAheadPlayer(vault, users, markets[0]);
        players[1] = new VppPlayer(vault, users, markets[1]);
        players[2] = new CommunityPlayer(vault, users, markets[2]);
        players[3] = new SpotPlayer(vault, users, markets[3]);
    }

    /// @notice Mostly a step in one market. Otherwise a user deposits, or withdraws all that is free, or time passes.
    function play(uint256 seed) public {
        seed = uint256(keccak256(abi.encode(seed, ++plays)));
        (uint256 action, address user) = (seed % 20, users[(seed >> 8) % users.length]);
        if (action < 16) players[action % 4].step(seed);
        else if (action < 18) _deposit(user, (seed >> 16) % 50e6);
        else if (action == 18) _withdrawAllThatIsFree(user);
        else VM.warp(block.timestamp + ((seed >> 16) % 9 hours));
    }

    /// @notice The vault's tokens are the sum of the balances, and each lock is what the four markets hold.
    function invariant_the_books_balance() public view {
        uint256 balances;
        for (uint256 i; i < owners.length; ++i) {
            (uint256 balance, uint256 locked) = vault.accountOf(owners[i]);
            uint256 held;
            for (uint256 market; market < players.length; ++market) held += players[market].lockOf(owners[i]);
            assert(locked == held && locked <= balance);
            balances += balance;
        }
        assert(balances == paidIn && balances == token.balanceOf(address(vault)));
    }

    /// @notice Wherever a run stops, every lock can be freed and everyone can withdraw everything.
    function afterInvariant() public {
        VM.warp(block.timestamp + 1 days);
        for (uint256 market; market < players.length; ++market) players[market].windUp();
        for (uint256 i; i < owners.length; ++i) _withdrawAllThatIsFree(owners[i]);
        assert(token.balanceOf(address(vault)) == 0);
    }

    /// @notice The runs would show little if they seldom got as far as a payment.
    function test_random_play_leads_to_payments_in_every_market() public {
        for (uint256 seed; seed < 200; ++seed) play(seed);
        for (uint256 market; market < players.length; ++market) assert(players[market].payments() >= 5);
        afterInvariant();
    }

    function targetSelectors() public view returns (FuzzSelector[] memory targets) {
        targets = new FuzzSelector[](1);
        targets[0] = FuzzSelector(address(this), new bytes4[](1));
        targets[0].selectors[0] = this.play.selector;
    }

    function targetContracts() public view returns (address[] memory targets) {
        targets = new address[](1);
        targets[0] = address(this);
    }

    function _deposit(address owner, uint256 amount) private {
        (address[] memory one, uint256[] memory amounts) = (new address[](1), new uint256[](1));
        (one[0], amounts[0]) = (owner, amount);
        token.mint(address(this), amount);
        vault.depositFor(one, amounts);
        paidIn += amount;
    }

    function _withdrawAllThatIsFree(address owner) private {
        (uint256 balance, uint256 locked) = vault.accountOf(owner);
        VM.prank(owner);
        vault.withdraw(balance - locked);
        paidIn -= balance - locked;
    }
}
