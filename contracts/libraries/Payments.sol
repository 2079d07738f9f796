// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {SignedMath} from "@openzeppelin/contracts/utils/math/SignedMath.sol";

import {Fleet} from "../interfaces/ISpotMarket.sol";
import {IVault, Posting} from "../interfaces/IVault.sol";
import {Money} from "./Money.sol";

/// @notice A fleet's money during one call: the parties' collateral and debts, and what the vault is yet to be told.
struct Batch {
    int256 operatorCollateral;
    int256 dispatcherCollateral;
    int256 owedToDrivers;
    int256 owedToDispatcher;
    int256 operatorIncome;
    int256 dispatcherIncome;
    Posting[] drivers;
    uint256 driverCount;
}

/// @title Payments between a fleet's drivers, its operator and its dispatcher
/// @dev Each payment is worked out as if the ones before it had already reached the vault. Gathering them only saves
/// gas, so it changes nobody's money how stays are batched.
library Payments {
    using Money for int256;

    /// @dev A batch with room for that many payments by or to drivers.
    function open(Fleet storage fleet, uint256 size) internal view returns (Batch memory batch) {
        batch.operatorCollateral = int256(uint256(fleet.operatorCollateral));
        batch.dispatcherCollateral = int256(uint256(fleet.dispatcherCollateral));
        (batch.owedToDrivers, batch.owedToDispatcher) = (int256(uint256(fleet.owedToDrivers)), fleet.owedToDispatcher);
        batch.drivers = new Posting[](size);
    }

    /// @dev A driver pays the operator `paid` out of a lock, and the operator pays the dispatcher `gridCost`. Either
    /// may be negative. Returns how much of a payment to the driver became a debt.
    function payForStay(
        Batch memory batch,
        address driver,
        int256 paid,
        int256 gridCost
    ) internal pure returns (int256 unpaid) {
        if (gridCost >= 0 && paid >= gridCost && batch.owedToDrivers == 0 && batch.owedToDispatcher == 0) {
            // The usual stay, for which `settle` comes to this.
            batch.operatorIncome += paid - gridCost;
            batch.dispatcherIncome += gridCost;
        } else unpaid = settle(batch, paid, gridCost);
        _post(batch, driver, -paid - unpaid);
    }

    /// @dev Pays what the parties owe, old and new, as far as their money goes. The operator's money goes in turn to:
    /// this stay's energy, out of this driver's payment; drivers owed from before; this driver; the dispatcher.
    /// What goes to drivers owed from before is locked as collateral, until `payDriver` hands it over.
    function settle(Batch memory batch, int256 paid, int256 gridCost) internal pure returns (int256 unpaid) {
        int256 due = batch.owedToDispatcher + gridCost;
        int256 fromDispatcher = SignedMath.min(Money.positivePart(-due), batch.dispatcherCollateral);
        int256 passedOn = Money.positivePart(SignedMath.min(SignedMath.min(paid, gridCost), due));
        int256 income = paid.positivePart() + fromDispatcher - passedOn;

        int256 spare = Money.positivePart(batch.operatorCollateral + income - batch.owedToDrivers);
        int256 toDriver = SignedMath.min(Money.positivePart(-paid), spare);
        int256 toDispatcher = SignedMath.min(due.positivePart() - passedOn, spare - toDriver);
        income -= toDriver + toDispatcher;
        unpaid = Money.positivePart(-paid) - toDriver;

        batch.owedToDrivers += unpaid;
        batch.owedToDispatcher = due + fromDispatcher - passedOn - toDispatcher;
        // A loss comes out of collateral. A gain is free, once the collateral covers what drivers are owed.
        int256 uncovered = Money.positivePart(batch.owedToDrivers - batch.operatorCollateral);
        batch.operatorCollateral += SignedMath.min(income, uncovered);
        batch.dispatcherCollateral -= fromDispatcher;
        batch.operatorIncome += income;
        batch.dispatcherIncome += passedOn + toDispatcher - fromDispatcher;
    }

    /// @dev Pays a driver as much of a debt as the operator's collateral covers.
    function payDriver(Batch memory batch, address driver, int256 owed) internal pure returns (int256 amount) {
        amount = SignedMath.min(owed, batch.operatorCollateral);
        batch.owedToDrivers -= amount;
        batch.operatorCollateral -= amount;
        batch.operatorIncome -= amount;
        if (amount != 0) _post(batch, driver, amount);
    }

    /// @dev Stores the collateral and the debts, and has the vault move the money. The batch can then be used further.
    function flush(Batch memory batch, Fleet storage fleet, IVault vault) internal {
        uint256 count = batch.driverCount;
        Posting[] memory postings = new Posting[](count + 2);
        for (uint256 i; i < count; ++i) postings[i] = batch.drivers[i];
        int256 operatorLock = batch.operatorCollateral - int256(uint256(fleet.operatorCollateral));
        int256 dispatcherLock = batch.dispatcherCollateral - int256(uint256(fleet.dispatcherCollateral));
        postings[count] = Posting(fleet.operator, batch.operatorIncome, operatorLock);
        postings[count + 1] = Posting(fleet.dispatcher, batch.dispatcherIncome, dispatcherLock);

        fleet.operatorCollateral = SafeCast.toUint96(uint256(batch.operatorCollateral));
        fleet.dispatcherCollateral = SafeCast.toUint96(uint256(batch.dispatcherCollateral));
        fleet.owedToDrivers = SafeCast.toUint96(uint256(batch.owedToDrivers));
        fleet.owedToDispatcher = SafeCast.toInt96(batch.owedToDispatcher);
        (batch.driverCount, batch.operatorIncome, batch.dispatcherIncome) = (0, 0, 0);
        vault.post(postings);
    }

    /// @dev What a driver pays comes out of a lock, and what a driver gets is free.
    function _post(Batch memory batch, address driver, int256 change) private pure {
        Posting memory posting = batch.drivers[batch.driverCount++];
        (posting.owner, posting.balanceChange, posting.lockChange) = (driver, change, change < 0 ? change : int256(0));
    }
}
