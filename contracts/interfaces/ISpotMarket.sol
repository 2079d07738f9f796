// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

/// @notice Why a mandate was not enrolled, or a stay not billed.
enum Reason {
    None,
    Invalid,
    BadSignature,
    NonceUsed,
    Unfunded,
    NoMandate,
    OutsideMandate,
    AlreadyBilled
}

enum Standing {
    Absent,
    Enrolled,
    Released
}

struct FleetOpening {
    bytes32 key; // chosen by the opener, so that a retry cannot open the fleet twice
    string timezone; // for display only, as is the currency
    string currency;
    address operator;
    address dispatcher;
    address meter;
    uint40 priceCeiling; // no price of the fleet is ever further from zero
    int40 standingImportPrice;
    int40 standingExportPrice;
}

/// @notice One operator's chargers under one dispatcher's prices. The parties are fixed when it opens.
struct Fleet {
    address operator;
    uint96 operatorCollateral;
    address dispatcher;
    uint96 dispatcherCollateral;
    address meter;
    uint40 openedAt;
    uint40 closedAt; // the largest uint40 while it is open
    bool hasMandates; // from then on, no slot that has begun can be priced
    uint40 priceCeiling;
    uint96 owedToDrivers; // by the operator
    int96 owedToDispatcher; // by the operator. Negative if the dispatcher owes the operator
}

/// @notice The largest value of a limit means that there is none.
struct SiteLimit {
    uint32 site;
    uint32 importLimitW;
    uint32 exportLimitW;
}

/// @notice A driver's standing bid, signed once (EIP-712). Prices are in millionths of the currency per kWh.
struct Mandate {
    uint256 fleetId;
    address owner;
    uint32 nonce; // tells an owner's mandates in a fleet apart, and is good for one only
    address operator;
    uint24 powerW; // of plain charging
    bool mayDischarge;
    uint32 wearPrice; // paid to the driver on energy discharged
    uint16 shareBps; // the driver's part of a saving
    uint32 fee; // paid to the operator on net energy
    uint56 reserve; // is kept locked, and is the most that one stay can take
    uint40 validFrom; // it covers the stays that begin from this time
    uint40 validUntil; // and before this
}

struct MandateId {
    address owner;
    uint32 nonce;
}

/// @notice A mandate as it is stored.
struct Enrolment {
    Standing standing;
    uint56 locked; // the reserve, or less once the deposit has run out
    uint56 reserve;
    uint40 validFrom;
    uint40 validUntil; // brought forward by a revocation
    uint24 powerW;
    uint16 shareBps;
    bool mayDischarge;
    uint32 wearPrice;
    uint32 fee;
}

/// @notice One vehicle's time at a charger. An owner's stays may overlap, and may be posted in any order.
struct Stay {
    uint64 number; // the meter's own, billed once in a fleet. Consecutive numbers cost least
    address owner;
    uint32 nonce; // of the mandate
    uint32 site;
    uint40 arrival;
    uint40 departure;
    uint24 chargerW; // plain charging is at the lower of this and the mandate's power
    bytes readings; // a Profile: net Wh in each slot that the stay touches. Negative is discharge
    bytes local; // empty, or a Profile of the part of each reading that never crossed the site's meter
}

/// @notice In millionths of the currency. A negative amount goes the other way.
struct Bill {
    int256 energyWh; // net of discharge
    int256 plainCost; // of the same energy, charged from plug-in
    int256 energyCost; // to the operator, who pays the dispatcher all of it but localCost
    int256 localCost; // the part of energyCost that is for local energy
    int256 wear;
    int256 profitShare;
    int256 total; // what the driver owes the operator: plainCost - wear - profitShare + the fee
}

/// @title Charging at spot prices, for no more than plain charging would have cost
/// @notice The dispatcher posts a price for each 15-minute slot, counted from the Unix epoch. The operator chooses when
/// vehicles charge. The meter posts each stay, which is billed at once: the driver pays the cost of plain charging
/// less a share of the saving, and the operator pays what the energy really cost.
/// @dev The meter is trusted for every stay that it posts. Until a mandate ends, false stays could take its owner's
/// whole deposit, one reserve at a time. After that they can take only what is locked.
/// No lock depends on another party's help: a driver can revoke, and a party can close the fleet, and BILLING_WINDOW
/// later anyone can free the lock. Two things can still strand funds. Collateral that covers a debt to a driver stays
/// locked until someone calls `payDebts` for that driver. And a debt is paid only if its debtor earns or locks more.
interface ISpotMarket {
    event FleetOpened(uint256 indexed fleetId, FleetOpening opening);
    event FleetClosed(uint256 indexed fleetId);
    event CollateralLocked(uint256 indexed fleetId, address party, uint256 amount);
    event CollateralReleased(uint256 indexed fleetId);
    event PricesPosted(uint256 indexed fleetId, uint32 firstSlot, int40[] importPrices, int40[] exportPrices);
    event StandingPriceSet(uint256 indexed fleetId, uint32 firstSlot, int40 importPrice, int40 exportPrice);
    event SiteLimitSet(uint256 indexed fleetId, uint32 site, uint32 importLimitW, uint32 exportLimitW);
    event MandateEnrolled(uint256 indexed fleetId, address indexed owner, Mandate mandate);
    event MandateSkipped(uint256 indexed fleetId, address indexed owner, uint32 nonce, Reason reason);
    event MandateRevoked(uint256 indexed fleetId, address indexed owner, uint32 nonce);
    event ReserveReleased(uint256 indexed fleetId, address indexed owner, uint32 nonce, uint256 amount);
    /// @param paid What the driver pays. The operator bears whatever this is short of the total. If it is negative
    /// and the operator cannot pay it all, OwedToDriverChanged gives the rest.
    /// @param locked What is left of the reserve.
    event StayBilled(uint256 indexed fleetId, address indexed owner, Stay stay, Bill bill, int256 paid, uint256 locked);
    event StaySkipped(uint256 indexed fleetId, address indexed owner, uint64 number, Reason reason);
    /// @param change Positive for a payment that the operator could not make, and negative when it is made good.
    event OwedToDriverChanged(uint256 indexed fleetId, address indexed owner, int256 change);
    /// @param change By how much `Fleet.owedToDispatcher` rose.
    event OwedToDispatcherChanged(uint256 indexed fleetId, int256 change);

    error NotParty(address caller);
    error NoSuchFleet(uint256 fleetId);
    error FleetAlreadyOpened(uint256 fleetId);
    error OperatorIsDispatcher();
    error LengthsDiffer(uint256 first, uint256 second);
    error CeilingTooHigh(uint256 priceCeiling);
    error PriceOutOfRange(uint256 slot);
    error PriceAlreadyPosted(uint256 slot);
    error SlotHasBegun(uint256 slot);
    error CollateralMissing(address party, uint256 amount);
    error StillHeld(uint256 freeAfter);

    /// @notice Opens a fleet. Only its dispatcher may, and each party must hold its role.
    /// @param opening Its standing prices hold for every slot so far, including the one that has begun.
    function openFleet(FleetOpening calldata opening) external returns (uint256 fleetId);

    /// @notice Ends all of a fleet's mandates now. Its operator or its dispatcher may.
    function closeFleet(uint256 fleetId) external;

    /// @notice Locks more of the caller's deposit, as the operator or the dispatcher. A stay on which either loses
    /// money, as the dispatcher does at negative prices, is paid from its collateral. What that does not cover
    /// is a debt, which is paid first from the party's later income and collateral.
    /// @param amount Is added to the collateral, and must be free in the caller's deposit.
    function lockCollateral(uint256 fleetId, uint96 amount) external;

    /// @notice Frees both parties' collateral. The meter may once the fleet is closed, and anyone BILLING_WINDOW later.
    /// @dev Debts between the parties are paid from it first, and what covers debts to drivers stays locked.
    function releaseCollateral(uint256 fleetId) external;

    /// @notice Posts the prices of consecutive slots. Only the dispatcher may, and repeating a price changes nothing.
    /// @dev A slot that begins without a price keeps the standing price. So that past sessions can be replayed, a slot
    /// that ended before the fleet opened can be priced until the first mandate is enrolled. Only a mandate that was
    /// signed as valid from back then is billed by it.
    /// @param firstSlot The Unix time at which the first slot begins, divided by 900.
    /// @param importPrices In millionths of the currency per kWh, with network charge and VAT, within the ceiling.
    /// @param exportPrices The same for energy that a site gives to the grid.
    function postPrices(
        uint256 fleetId,
        uint32 firstSlot,
        int40[] calldata importPrices,
        int40[] calldata exportPrices
    ) external;

    /// @notice Sets the prices of every slot that begins from now on without any of its own. Only the dispatcher may.
    function setStandingPrice(uint256 fleetId, int40 importPrice, int40 exportPrice) external;

    /// @notice Publishes sites' limits from now on, for the audit. Only the operator may.
    function setSiteLimits(uint256 fleetId, SiteLimit[] calldata limits) external;

    /// @notice Stores mandates and locks their reserves. One that cannot be taken is skipped with an event.
    /// @dev Only the operator may, because a mandate's share and wear price bind the operator too.
    /// @param signatures Each mandate's, by its owner: 65 bytes, or whatever a contract wallet accepts (ERC-1271).
    function enrol(uint256 fleetId, Mandate[] calldata mandates, bytes[] calldata signatures) external;

    /// @notice Ends the caller's mandate now, or voids one that is signed and not yet enrolled.
    function revoke(uint256 fleetId, uint32 nonce) external;

    /// @notice Frees the reserves of mandates that have ended, by revocation, expiry or the fleet's closing. The meter
    /// may at once, which says that it has no more stays for them. Anyone may BILLING_WINDOW after the end.
    function releaseReserves(uint256 fleetId, MandateId[] calldata mandates) external;

    /// @notice Bills and pays stays that have ended. Only the meter may. One that cannot be billed is skipped with an
    /// event, and may be posted again.
    /// @param stays They are billed in this order. Splitting them over several calls changes nobody's money.
    function billStays(uint256 fleetId, Stay[] calldata stays) external;

    /// @notice Pays the fleet's debts as far as collateral covers them. Anyone may, at any time.
    /// @param drivers Whom the operator is to pay, in this order. The debt between the parties is always included.
    function payDebts(uint256 fleetId, address[] calldata drivers) external;

    /// @notice The bill that a stay's readings come to under its mandate, whether or not the stay has ended.
    function quote(uint256 fleetId, Stay calldata stay) external view returns (Reason reason, Bill memory bill);

    /// @notice Fleets are numbered from 1 to this.
    function fleetCount() external view returns (uint256);

    function fleetWithKey(bytes32 key) external view returns (bool opened, uint256 fleetId);

    function fleetOf(uint256 fleetId) external view returns (Fleet memory);

    function enrolmentOf(uint256 fleetId, address owner, uint32 nonce) external view returns (Enrolment memory);

    /// @notice What the operator owes a driver.
    function owedTo(uint256 fleetId, address driver) external view returns (int256);

    /// @notice A slot's prices: its own if they are `posted`, or else the standing ones.
    function priceOf(
        uint256 fleetId,
        uint32 slot
    ) external view returns (bool posted, int256 importPrice, int256 exportPrice);

    function isBilled(uint256 fleetId, uint64 number) external view returns (bool);
}
