// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Entry, IMarket, Stage, Status} from "../contracts/interfaces/IMarket.sol";
import {Posting} from "../contracts/interfaces/IVault.sol";
import {Shipped} from "./Shipped.sol";

/// @title What holds of `settle`, from any state of a market
/// @dev All markets with days inherit `settle` from Market.sol. The community's `_bill` has the fewest paths to explore.
/// This contract stands in for the vault, and counts what it is told to pay. VaultProofs shows that the real one
/// changes an account by exactly its postings.
contract SettlementProofs is Shipped {
    address private watched;
    uint256 private posts;
    uint256 private payments;
    int256 private lockChange;

    /// @dev A call of `settle` first posts the participants' lines, and after them the operator's. Any further post
    /// settles the operator with the dispatcher.
    function post(Posting[] calldata postings) external {
        if (++posts > 1) return;
        for (uint256 i; i < postings.length - 1; ++i) {
            if (postings[i].owner == watched) (payments, lockChange) = (payments + 1, postings[i].lockChange);
        }
    }

    /// @dev Someone is paid only if listed and open, and is then closed. Nobody else's entry changes. So no sequence of
    /// calls pays anyone twice. Likewise the dispatcher is paid only as the day leaves Settling.
    function check_settlement_pays_each_participant_once(address[2] memory listed, address anyone) public {
        IMarket market = IMarket(deploy("CommunityMarket", abi.encode(this, address(0))));
        SVM.enableSymbolicStorage(address(market));
        address[] memory owners = new address[](2);
        (owners[0], owners[1], watched) = (listed[0], listed[1], anyone);
        (Entry memory was, Stage stage) = (market.entryOf(1, anyone), market.dayOf(1).stage);

        market.settle(1, owners);

        Entry memory entry = market.entryOf(1, anyone);
        if ((anyone == listed[0] || anyone == listed[1]) && was.status >= Status.Placed && was.status < Status.Closed) {
            assert(payments == 1 && lockChange == -int256(uint256(was.lock)) && entry.status == Status.Closed);
        } else {
            assert(payments == 0 && entry.status == was.status && entry.lock == was.lock);
        }
        assert(stage == Stage.Settling && posts == (market.dayOf(1).stage == Stage.Settled ? 2 : 1));
    }
}
