// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {SLOT_ENDS} from "../libraries/Tables.sol";
import {IMarket, Opening} from "./IMarket.sol";

/// @dev A 26-hour day and the 24 hours after it.
uint256 constant MAX_SLOTS = 200;

/// @notice What a driver signs, as the EIP-712 type of the same name and fields.
struct Bid {
    uint256 dayId;
    address owner;
    uint32 nonce; // a higher one replaces the bid
    uint40 arrival; // Unix seconds, within the day
    uint40 departure; // a stay over 24 hours is planned to be ready after 24
    uint24 capacityWh;
    uint24 initialWh;
    uint24 targetWh;
    uint24 floorWh;
    uint24 maxChargeW;
    uint24 maxDischargeW;
    uint16 efficiencyBps; // one way
    int48 maxCost; // caps the bill's total, wear included
}

/// @notice The day's rates. Equation numbers are those of Wang et al. 2020.
struct Rates {
    uint40 fee; // for each vehicle (6)
    uint40 compensation; // on discharged energy (9)
    uint40 wear; // on charged and discharged energy (5)
    uint40 runningCost; // on charged energy (8)
    uint40 deviationPrice; // on energy that was asked for and not taken
    uint16 profitShareBps; // r in (10)
    uint16 toleranceBps; // how far the meter may be off without a deviation charge
}

/// @notice The prices of one period.
struct Price {
    int40 charge;
    int40 discharge;
}

/// @notice Where the prices of one period may lie, ends included, and its price without the market.
struct Band {
    int40 chargeLow;
    int40 chargeHigh;
    int40 dischargeLow;
    int40 dischargeHigh;
    int40 tariff;
}

/// @notice A period is any set of slots with the same prices: one quarter-hour, say, or a clock hour on both days.
struct Terms {
    Rates rates;
    Band[] bands; // one for each period
    bytes periods; // the period of each slot of the day and of the 24 hours after it
}

/// @notice A vehicle's schedule, as Runs.
struct Award {
    address owner;
    bytes schedule;
}

/// @notice A vehicle's readings: a Profile over the slots of its stay, or nothing where each equals the schedule.
/// A missing slot counts as scheduled, but earns nothing for a discharge. Unscheduled discharge counts as zero.
struct Reading {
    address owner;
    bytes schedule; // the contract keeps only its hash
    bytes metered;
}

/// @notice The dispatcher's side of the agreement. It is trusted for these figures, and no payment depends on them.
struct Generation {
    int256 costWithoutFleet;
    int256 costWithFleet;
    uint256 units;
    uint256[] outputW; // the first unit's hours, then the second's, and so on
}

/// @title Day-ahead vehicle-to-grid bidding
/// @notice The agent is trusted for the plan being good and including everyone. It cannot schedule a vehicle outside
/// its bid, nor make its driver pay more than `maxCost` for following the schedule. Nobody can make a driver pay more than
/// the tariff for the energy taken, the fee, and the deviation price on the energy asked for and not taken. A bill
/// depends on no other vehicle's readings. Amounts are in millionths of the currency, and prices in millionths per kWh.
/// @dev What can hold funds up, or strand them:
/// - No lock is freed by the clock. Someone must call `settle`, or `expire` and `release`, and anyone may.
/// - If the agent or the dispatcher falls silent, locks stay until `agreeBy`. If the meter withholds even one vehicle's
///   readings, they stay until `meterBy`, and nobody is paid for any energy of that day.
/// - Readings must come with the schedule that was posted. It is kept only in the event `VehicleScheduled`.
/// - On a day that settles, the agent's and the dispatcher's locks stay until every bid is closed, even one left out.
/// - Income goes to the deposit of the bid's owner. It is lost if that address cannot call the vault's `withdraw`.
interface IDayAheadMarket is IMarket {
    event TermsSet(uint256 indexed dayId, Terms terms);
    event BidPlaced(uint256 indexed dayId, address indexed owner, Bid bid);
    event PricesPosted(uint256 indexed dayId, Price[] prices);
    event VehicleScheduled(uint256 indexed dayId, address indexed owner, uint8 subgroup, bytes schedule);
    /// @notice What one batch of schedules added to a subgroup's contract volume, by slot.
    event VolumeAdded(
        uint256 indexed dayId,
        uint8 subgroup,
        uint256 vehicles,
        int256[SLOT_ENDS] chargeWh,
        int256[SLOT_ENDS] dischargeWh
    );
    event ProposalAccepted(uint256 indexed dayId, Generation generation);
    event ProposalRejected(uint256 indexed dayId, string reason);
    /// @notice The lines of a bill that the readings fix. `energyCost` includes `deviationCharge`.
    event VehicleMetered(
        uint256 indexed dayId,
        address indexed owner,
        bytes metered,
        int256 energyCost,
        int256 deviationCharge,
        int256 wear,
        int256 compensation
    );
    /// @notice A subgroup's `profit` by the readings, and the `pool` that its drivers have earned together.
    event ProfitComputed(uint256 indexed dayId, uint8 subgroup, uint256 vehicles, int256 profit, int256 pool);
    /// @notice Eq. 13: the generation cost that the fleet adds, less the dispatcher's income from it.
    event DispatchCostComputed(uint256 indexed dayId, int256 dispatchCost);
    /// @notice The last two lines of a bill. What the driver paid is in `EntryClosed`.
    event VehicleBilled(uint256 indexed dayId, address indexed owner, int256 profitShare, int256 capRefund);

    error SlotsNotQuarterHours();
    error DayTooLong();
    error PeriodsNotOnePerSlot();
    error NoSuchPeriod(uint256 slot);
    error FeeTooHigh();
    error CompensationTooHigh();
    error WearTooHigh();
    error RunningCostTooHigh();
    error DeviationPriceTooHigh();
    error ProfitShareTooHigh();
    error ToleranceTooHigh();
    error InvalidChargeBand(uint256 period);
    error InvalidDischargeBand(uint256 period);
    error InvalidTariff(uint256 period);
    error PricesNotOnePerPeriod();
    error PricesAlreadyPosted(uint256 dayId);
    error PricesNotPosted(uint256 dayId);
    error PriceOutsideBand(uint256 period, int256 price, int256 low, int256 high);
    error NoSuchSubgroup(uint256 subgroup);
    error CostTooLarge(address owner, int256 cost);
    error NotTheAgreedSchedule(address owner);

    /// @notice The dispatcher opens a day.
    /// @param opening The day's key, parties and deadlines. Its slots must be quarter-hours.
    /// @param terms What bidders agree to. They never change.
    /// @return dayId The number that bids must name.
    function openDay(Opening calldata opening, Terms calldata terms) external returns (uint256 dayId);

    /// @notice Places or replaces the caller's own bid. Locks `maxCost`, and a full battery at the highest tariff.
    /// @param bid Its owner must be the caller. A negative `maxCost` locks only the battery.
    function submitBid(Bid calldata bid) external;

    /// @notice Relays signed bids. Anyone may. One that cannot be taken is skipped with an event.
    /// @param bids They may be for different days.
    /// @param signatures One for each bid, by its owner: ECDSA, or ERC-1271 for a contract wallet.
    function submitBids(Bid[] calldata bids, bytes[] calldata signatures) external;

    /// @notice The agent posts the prices, once, after the gate has closed.
    /// @param dayId A day in Planning.
    /// @param prices One for each period, within its band.
    function postPrices(uint256 dayId, Price[] calldata prices) external;

    /// @notice The agent posts schedules for some of one subgroup, and locks what it may come to owe on them.
    /// @param dayId A day in Planning, whose prices are posted.
    /// @param subgroup From 0 to 11. Its vehicles share one pool of profit. It may be posted in many batches.
    /// @param awards Each for a placed bid without a schedule. One that breaks its bid reverts the batch.
    function postSchedules(uint256 dayId, uint8 subgroup, Award[] calldata awards) external;

    /// @notice The agent closes its plan, and locks the profit shares. A vehicle that it left out pays nothing.
    /// @param dayId A day in Planning, whose prices are posted.
    function propose(uint256 dayId) external;

    /// @notice The dispatcher agrees, and locks what it may come to owe.
    /// @param dayId A day in Proposed.
    /// @param generation For the record only.
    function accept(uint256 dayId, Generation calldata generation) external;

    /// @notice The dispatcher ends the day unagreed. Drivers' locks stay until someone calls `release`.
    /// @param dayId A day in Proposed.
    /// @param reason For the record only.
    function reject(uint256 dayId, string calldata reason) external;

    /// @notice The meter posts readings. With the last vehicle's, the day can be settled.
    /// @param dayId A day in Metering.
    /// @param readings Each for a scheduled vehicle that has none yet. They are final, and no value is refused.
    function postReadings(uint256 dayId, Reading[] calldata readings) external;

    /// @notice The bid that stands, or last stood. `entryOf` tells which.
    /// @param dayId Any day.
    /// @param owner The bidder. One who never bid gets a stay of no length.
    function bidOf(uint256 dayId, address owner) external view returns (Bid memory);

    /// @notice The agent's prices for a period, once they are posted.
    /// @param dayId An opened day.
    /// @param period An index into the day's bands.
    /// @return posted If false, both prices are zero and mean nothing.
    /// @return charge What a driver pays the dispatcher.
    /// @return discharge What the dispatcher pays the agent. The driver gets the `compensation`.
    function priceAt(
        uint256 dayId,
        uint256 period
    ) external view returns (bool posted, int256 charge, int256 discharge);

    /// @notice A scheduled vehicle's subgroup.
    /// @param dayId An opened day.
    /// @param owner The bidder. One without a schedule gets 0.
    function subgroupOf(uint256 dayId, address owner) external view returns (uint8);

    /// @notice A subgroup's contract volume in a slot: the sums of its schedules.
    /// @param dayId An opened day.
    /// @param subgroup From 0 to 11.
    /// @param slot Counted from the day's start, and below MAX_SLOTS.
    function volumeAt(
        uint256 dayId,
        uint8 subgroup,
        uint256 slot
    ) external view returns (uint256 chargeWh, uint256 dischargeWh);
}
