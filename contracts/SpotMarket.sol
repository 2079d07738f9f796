// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {EIP712} from "@openzeppelin/contracts/utils/cryptography/EIP712.sol";
import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {SignedMath} from "@openzeppelin/contracts/utils/math/SignedMath.sol";
import {BitMaps} from "@openzeppelin/contracts/utils/structs/BitMaps.sol";

// prettier-ignore
import {
    Bill, Enrolment, Fleet, FleetOpening, ISpotMarket, Mandate, MandateId, Reason, SiteLimit, Standing, Stay
} from "./interfaces/ISpotMarket.sol";
import {IVault} from "./interfaces/IVault.sol";
import {Money} from "./libraries/Money.sol";
import {Batch, Payments} from "./libraries/Payments.sol";
import {Signatures} from "./libraries/Signatures.sol";
import {SpotBills} from "./libraries/SpotBills.sol";
import {Series, Tariff, Tariffs} from "./libraries/Tariffs.sol";
import {Roles} from "./Roles.sol";

// The vault is the only contract whose state this one changes. It calls nothing back, and a batch asks nothing of it
// that could revert.
// slither-disable-start reentrancy-no-eth,calls-loop

/// @title The spot market: mandates signed once, prices by slot, and a bill for each stay
/// @notice See ISpotMarket.
contract SpotMarket is ISpotMarket, EIP712 {
    using BitMaps for BitMaps.BitMap;
    using Payments for Batch;
    using Tariffs for Series;

    /// @notice How long after a mandate ends its stays can be billed: the longest stay, and two days to post it.
    uint256 public constant BILLING_WINDOW = SpotBills.LONGEST_STAY + 2 days;

    bytes32 private constant MANDATE_TYPEHASH = keccak256(
        "Mandate(uint256 fleetId,address owner,uint32 nonce,address operator,uint24 powerW,bool mayDischarge,"
        "uint32 wearPrice,uint16 shareBps,uint32 fee,uint56 reserve,uint40 validFrom,uint40 validUntil)"
    );

    /// @notice Where the deposits are.
    IVault public immutable VAULT;
    /// @notice Who may be named as a fleet's operator, dispatcher and meter.
    Roles public immutable ROLES;

    /// @inheritdoc ISpotMarket
    uint256 public fleetCount;
    mapping(bytes32 key => uint256 fleetId) private _fleetWithKey;
    mapping(uint256 fleetId => Fleet) private _fleets;
    mapping(uint256 fleetId => Tariff) private _tariffs;
    mapping(uint256 fleetId => mapping(address owner => mapping(uint32 nonce => Enrolment))) private _enrolments;
    mapping(uint256 fleetId => BitMaps.BitMap) private _billed;
    /// @inheritdoc ISpotMarket
    mapping(uint256 fleetId => mapping(address driver => int256)) public owedTo;

    modifier only(address party) {
        require(msg.sender == party, NotParty(msg.sender));
        _;
    }

    constructor(IVault vault, Roles roles) EIP712("plugbid spot", "1") {
        VAULT = vault;
        ROLES = roles;
    }

    /// @inheritdoc ISpotMarket
    function openFleet(FleetOpening calldata opening) external only(opening.dispatcher) returns (uint256 fleetId) {
        ROLES.checkParties(opening.operator, opening.dispatcher, opening.meter);
        require(opening.operator != opening.dispatcher, OperatorIsDispatcher());
        require(_fleetWithKey[opening.key] == 0, FleetAlreadyOpened(_fleetWithKey[opening.key]));
        require(Money.isPrice(_signed(opening.priceCeiling)), CeilingTooHigh(opening.priceCeiling));

        fleetId = ++fleetCount;
        _fleetWithKey[opening.key] = fleetId;
        Fleet storage fleet = _fleets[fleetId];
        (fleet.operator, fleet.dispatcher, fleet.meter) = (opening.operator, opening.dispatcher, opening.meter);
        (fleet.openedAt, fleet.closedAt) = (uint40(block.timestamp), type(uint40).max);
        fleet.priceCeiling = opening.priceCeiling;
        emit FleetOpened(fleetId, opening);
        _setStandingPrice(fleetId, 0, opening.standingImportPrice, opening.standingExportPrice);
    }

    /// @inheritdoc ISpotMarket
    function closeFleet(uint256 fleetId) external {
        Fleet storage fleet = _fleets[fleetId];
        require(msg.sender == fleet.operator || msg.sender == fleet.dispatcher, NotParty(msg.sender));
        if (fleet.closedAt != type(uint40).max) return;

        fleet.closedAt = uint40(block.timestamp);
        emit FleetClosed(fleetId);
    }

    /// @inheritdoc ISpotMarket
    function lockCollateral(uint256 fleetId, uint96 amount) external {
        Fleet storage fleet = _fleets[fleetId];
        if (msg.sender == fleet.operator) fleet.operatorCollateral += amount;
        else if (msg.sender == fleet.dispatcher) fleet.dispatcherCollateral += amount;
        else revert NotParty(msg.sender);

        emit CollateralLocked(fleetId, msg.sender, amount);
        _changeLock(msg.sender, _signed(amount));
    }

    /// @inheritdoc ISpotMarket
    function releaseCollateral(uint256 fleetId) external {
        Fleet storage fleet = _existing(fleetId);
        _requireReleasable(fleet, fleet.closedAt);
        payDebts(fleetId, new address[](0));

        (uint96 operatorHad, uint96 dispatcherHad) = (fleet.operatorCollateral, fleet.dispatcherCollateral);
        uint96 kept = uint96(Math.min(operatorHad, fleet.owedToDrivers));
        (fleet.operatorCollateral, fleet.dispatcherCollateral) = (kept, 0);
        emit CollateralReleased(fleetId);
        _changeLock(fleet.operator, -_signed(operatorHad - kept));
        _changeLock(fleet.dispatcher, -_signed(dispatcherHad));
    }

    /// @inheritdoc ISpotMarket
    function postPrices(
        uint256 fleetId,
        uint32 firstSlot,
        int40[] calldata importPrices,
        int40[] calldata exportPrices
    ) external only(_fleets[fleetId].dispatcher) {
        require(importPrices.length == exportPrices.length, LengthsDiffer(importPrices.length, exportPrices.length));

        (Fleet storage fleet, Tariff storage tariff) = (_fleets[fleetId], _tariffs[fleetId]);
        (uint256 ceiling, uint256 historyEnds) = (fleet.priceCeiling, fleet.hasMandates ? 0 : _slotAt(fleet.openedAt));
        for (uint256 i; i < importPrices.length; ++i) {
            (uint256 slot, int256 importPrice, int256 exportPrice) = (firstSlot + i, importPrices[i], exportPrices[i]);
            if (tariff.imports.isPosted(slot)) {
                bool same = importPrice == tariff.imports.get(slot) && exportPrice == tariff.exports.get(slot);
                require(same, PriceAlreadyPosted(slot));
                continue;
            }
            require(slot > _slotAt(block.timestamp) || slot < historyEnds, SlotHasBegun(slot));
            _requireWithin(ceiling, slot, importPrice, exportPrice);
            tariff.imports.post(slot, importPrice);
            tariff.exports.post(slot, exportPrice);
        }
        emit PricesPosted(fleetId, firstSlot, importPrices, exportPrices);
    }

    /// @inheritdoc ISpotMarket
    function setStandingPrice(
        uint256 fleetId,
        int40 importPrice,
        int40 exportPrice
    ) external only(_fleets[fleetId].dispatcher) {
        _setStandingPrice(fleetId, uint32(_slotAt(block.timestamp) + 1), importPrice, exportPrice);
    }

    /// @inheritdoc ISpotMarket
    function setSiteLimits(uint256 fleetId, SiteLimit[] calldata limits) external only(_fleets[fleetId].operator) {
        for (uint256 i; i < limits.length; ++i) {
            emit SiteLimitSet(fleetId, limits[i].site, limits[i].importLimitW, limits[i].exportLimitW);
        }
    }

    /// @inheritdoc ISpotMarket
    function enrol(
        uint256 fleetId,
        Mandate[] calldata mandates,
        bytes[] calldata signatures
    ) external only(_fleets[fleetId].operator) {
        require(mandates.length == signatures.length, LengthsDiffer(mandates.length, signatures.length));

        for (uint256 i; i < mandates.length; ++i) {
            Mandate calldata mandate = mandates[i];
            Reason reason = _enrol(fleetId, mandate, signatures[i]);
            if (reason == Reason.None) emit MandateEnrolled(fleetId, mandate.owner, mandate);
            else emit MandateSkipped(fleetId, mandate.owner, mandate.nonce, reason);
        }
    }

    /// @inheritdoc ISpotMarket
    function revoke(uint256 fleetId, uint32 nonce) external {
        _existing(fleetId);
        Enrolment storage mandate = _enrolments[fleetId][msg.sender][nonce];
        if (mandate.standing == Standing.Absent) mandate.standing = Standing.Released;
        else if (block.timestamp < mandate.validUntil) mandate.validUntil = uint40(block.timestamp);
        else return;

        emit MandateRevoked(fleetId, msg.sender, nonce);
    }

    /// @inheritdoc ISpotMarket
    function releaseReserves(uint256 fleetId, MandateId[] calldata mandates) external {
        Fleet storage fleet = _existing(fleetId);
        for (uint256 i; i < mandates.length; ++i) {
            (address owner, uint32 nonce) = (mandates[i].owner, mandates[i].nonce);
            Enrolment storage mandate = _enrolments[fleetId][owner][nonce];
            if (mandate.standing != Standing.Enrolled) continue;
            _requireReleasable(fleet, Math.min(mandate.validUntil, fleet.closedAt));

            uint256 locked = mandate.locked;
            (mandate.standing, mandate.locked) = (Standing.Released, 0);
            emit ReserveReleased(fleetId, owner, nonce, locked);
            _changeLock(owner, -_signed(locked));
        }
    }

    /// @inheritdoc ISpotMarket
    function billStays(uint256 fleetId, Stay[] calldata stays) external only(_fleets[fleetId].meter) {
        Fleet storage fleet = _fleets[fleetId];
        (uint256 closedAt, int256 owedBefore) = (fleet.closedAt, fleet.owedToDispatcher);
        Batch memory batch = Payments.open(fleet, stays.length);
        for (uint256 i; i < stays.length; ++i) {
            Stay calldata stay = stays[i];
            Reason reason = _billStay(fleetId, closedAt, stay, batch);
            if (reason != Reason.None) emit StaySkipped(fleetId, stay.owner, stay.number, reason);
        }
        _finish(fleetId, batch, owedBefore);
    }

    /// @inheritdoc ISpotMarket
    function payDebts(uint256 fleetId, address[] memory drivers) public {
        Batch memory batch = Payments.open(_existing(fleetId), drivers.length);
        int256 owedBefore = batch.owedToDispatcher;
        // slither-disable-next-line unused-return
        batch.settle(0, 0); // with no stay, no new debt can arise
        for (uint256 i; i < drivers.length; ++i) {
            _changeOwed(fleetId, drivers[i], -batch.payDriver(drivers[i], owedTo[fleetId][drivers[i]]));
        }
        _finish(fleetId, batch, owedBefore);
    }

    /// @inheritdoc ISpotMarket
    function quote(uint256 fleetId, Stay calldata stay) external view returns (Reason reason, Bill memory bill) {
        Enrolment storage mandate = _enrolments[fleetId][stay.owner][stay.nonce];
        if (mandate.standing != Standing.Enrolled) return (Reason.NoMandate, bill);
        bool valid;
        (valid, bill) = SpotBills.billOf(stay, mandate, _tariffs[fleetId]);
        if (!valid) reason = Reason.Invalid;
    }

    /// @inheritdoc ISpotMarket
    function fleetWithKey(bytes32 key) external view returns (bool opened, uint256 fleetId) {
        fleetId = _fleetWithKey[key];
        opened = fleetId != 0;
    }

    /// @inheritdoc ISpotMarket
    function fleetOf(uint256 fleetId) external view returns (Fleet memory) {
        return _existing(fleetId);
    }

    /// @inheritdoc ISpotMarket
    function enrolmentOf(uint256 fleetId, address owner, uint32 nonce) external view returns (Enrolment memory) {
        return _enrolments[fleetId][owner][nonce];
    }

    /// @inheritdoc ISpotMarket
    function priceOf(
        uint256 fleetId,
        uint32 slot
    ) external view returns (bool posted, int256 importPrice, int256 exportPrice) {
        _existing(fleetId);
        Tariff storage tariff = _tariffs[fleetId];
        return (tariff.imports.isPosted(slot), tariff.imports.get(slot), tariff.exports.get(slot));
    }

    /// @inheritdoc ISpotMarket
    function isBilled(uint256 fleetId, uint64 number) external view returns (bool) {
        return _billed[fleetId].get(number);
    }

    function _setStandingPrice(uint256 fleetId, uint32 firstSlot, int40 importPrice, int40 exportPrice) private {
        _requireWithin(_fleets[fleetId].priceCeiling, firstSlot, importPrice, exportPrice);
        _tariffs[fleetId].imports.setStanding(firstSlot, importPrice);
        _tariffs[fleetId].exports.setStanding(firstSlot, exportPrice);
        emit StandingPriceSet(fleetId, firstSlot, importPrice, exportPrice);
    }

    function _enrol(uint256 fleetId, Mandate calldata mandate, bytes calldata signature) private returns (Reason) {
        if (mandate.fleetId != fleetId || mandate.operator != msg.sender) return Reason.Invalid;
        if (mandate.powerW == 0 || _signed(mandate.shareBps) > Money.BASIS_POINTS) return Reason.Invalid;
        uint256 ends = Math.min(mandate.validUntil, _fleets[fleetId].closedAt);
        if (ends <= block.timestamp || ends <= mandate.validFrom) return Reason.OutsideMandate;
        bytes32 digest = _hashTypedDataV4(keccak256(abi.encode(MANDATE_TYPEHASH, mandate)));
        if (!Signatures.isSignedBy(digest, mandate.owner, signature)) return Reason.BadSignature;
        if (_enrolments[fleetId][mandate.owner][mandate.nonce].standing != Standing.Absent) return Reason.NonceUsed;
        if (!VAULT.tryLock(mandate.owner, _signed(mandate.reserve))) return Reason.Unfunded;

        _fleets[fleetId].hasMandates = true;
        _enrolments[fleetId][mandate.owner][mandate.nonce] = Enrolment({
            standing: Standing.Enrolled,
            locked: mandate.reserve,
            reserve: mandate.reserve,
            validFrom: mandate.validFrom,
            validUntil: mandate.validUntil,
            powerW: mandate.powerW,
            shareBps: mandate.shareBps,
            mayDischarge: mandate.mayDischarge,
            wearPrice: mandate.wearPrice,
            fee: mandate.fee
        });
        return Reason.None;
    }

    /// @dev Checks, bills and pays one stay. Returns why not instead of reverting, having changed nothing.
    function _billStay(
        uint256 fleetId,
        uint256 closedAt,
        Stay calldata stay,
        Batch memory batch
    ) private returns (Reason reason) {
        (address owner, uint256 number) = (stay.owner, stay.number);
        Enrolment storage mandate = _enrolments[fleetId][owner][stay.nonce];
        uint256 ends = Math.min(mandate.validUntil, closedAt);
        reason = _billed[fleetId].get(number) ? Reason.AlreadyBilled : _whyNotCovered(stay, mandate, ends);
        if (reason != Reason.None) return reason;

        (bool valid, Bill memory bill) = SpotBills.billOf(stay, mandate, _tariffs[fleetId]);
        if (!valid) return Reason.Invalid;
        _billed[fleetId].set(number);

        (int256 paid, uint256 locked) = _collect(fleetId, owner, mandate, bill.total, block.timestamp < ends, batch);
        emit StayBilled(fleetId, owner, stay, bill, paid, locked);
        _changeOwed(fleetId, owner, batch.payForStay(owner, paid, bill.energyCost - bill.localCost));
    }

    /// @dev Takes a bill out of the reserve. While the mandate is in force, enough of the free deposit is locked first
    /// for the reserve to be whole again afterwards.
    function _collect(
        uint256 fleetId,
        address owner,
        Enrolment storage mandate,
        int256 total,
        bool inForce,
        Batch memory batch
    ) private returns (int256 paid, uint256 left) {
        (int256 reserve, int256 locked) = (_signed(mandate.reserve), _signed(mandate.locked));
        int256 due = SignedMath.min(total, reserve);
        if (inForce) locked += _lockUpTo(fleetId, owner, reserve - locked + Money.positivePart(due), batch);
        paid = SignedMath.min(due, locked);
        left = uint256(locked - Money.positivePart(paid));
        mandate.locked = uint56(left); // it is at most the reserve
    }

    /// @dev Locks `wanted`, or else all that is free. The batch may hold money for the owner, which must count.
    function _lockUpTo(uint256 fleetId, address owner, int256 wanted, Batch memory batch) private returns (int256) {
        if (wanted == 0 || VAULT.tryLock(owner, wanted)) return wanted;

        batch.flush(_fleets[fleetId], VAULT);
        (uint256 balance, uint256 allLocks) = VAULT.accountOf(owner);
        int256 amount = SignedMath.min(wanted, _signed(balance - allLocks));
        _changeLock(owner, amount);
        return amount;
    }

    function _finish(uint256 fleetId, Batch memory batch, int256 owedToDispatcherBefore) private {
        int256 change = batch.owedToDispatcher - owedToDispatcherBefore;
        if (change != 0) emit OwedToDispatcherChanged(fleetId, change);
        batch.flush(_fleets[fleetId], VAULT);
    }

    function _changeOwed(uint256 fleetId, address driver, int256 change) private {
        if (change == 0) return;
        owedTo[fleetId][driver] += change;
        emit OwedToDriverChanged(fleetId, driver, change);
    }

    /// @dev Fails only if the lock grows by more than is free.
    function _changeLock(address owner, int256 change) private {
        if (change != 0) require(VAULT.tryLock(owner, change), CollateralMissing(owner, uint256(change)));
    }

    function _whyNotCovered(Stay calldata stay, Enrolment storage mandate, uint256 ends) private view returns (Reason) {
        if (mandate.standing != Standing.Enrolled || block.timestamp > ends + BILLING_WINDOW) return Reason.NoMandate;
        uint256 arrival = stay.arrival;
        if (arrival < mandate.validFrom || arrival >= ends) return Reason.OutsideMandate;
        return stay.departure > block.timestamp ? Reason.Invalid : Reason.None;
    }

    function _existing(uint256 fleetId) private view returns (Fleet storage fleet) {
        fleet = _fleets[fleetId];
        require(fleet.meter != address(0), NoSuchFleet(fleetId));
    }

    function _requireReleasable(Fleet storage fleet, uint256 ended) private view {
        bool byMeter = msg.sender == fleet.meter && block.timestamp >= ended;
        require(byMeter || block.timestamp > ended + BILLING_WINDOW, StillHeld(ended + BILLING_WINDOW));
    }

    function _requireWithin(uint256 ceiling, uint256 slot, int256 importPrice, int256 exportPrice) private pure {
        require(
            SignedMath.abs(importPrice) <= ceiling && SignedMath.abs(exportPrice) <= ceiling,
            PriceOutOfRange(slot)
        );
    }

    function _slotAt(uint256 time) private pure returns (uint256) {
        return time / Tariffs.SLOT_SECONDS;
    }

    /// @dev No amount here has more than 128 bits.
    function _signed(uint256 amount) private pure returns (int256) {
        return int256(amount);
    }
}
// slither-disable-end reentrancy-no-eth,calls-loop
