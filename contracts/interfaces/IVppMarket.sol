// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {IMarket, Opening, Refusal} from "./IMarket.sol";

enum Kind {
    Sell, // a home's offer, at its asking price
    Buy, // a driver's bid, at its price
    Swap, // energy from a prosumer's home for its vehicle, at the day's swap price, whatever the order's
    Stay // leave to charge a vehicle from any source, while the external price is at most the order's
}

/// @notice How far the latest slot has come.
enum Phase {
    Cleared,
    Opened,
    Quoted
}

struct Terms {
    uint16 areas;
    uint8 slots; // the day's own, and those past midnight for vehicles that stay
    uint40 swapPrice;
    uint32 importWh; // the most that the plant may take from the grid in a slot (13d)
}

/// @notice The orders that a member starts the day with, so that it can trade without being on line. A home offers
/// `storedWh` at `price`. A driver stays from `firstSlot` to `lastSlot` and bids `price`; a prosumer also swaps `storedWh`.
struct FirstOrders {
    uint32 storedWh;
    int40 price;
    uint8 firstSlot;
    uint8 lastSlot;
    uint32 neededWh;
    uint32 chargerWh; // in a slot
    int40 priceLimit;
    bool renewed; // the member will sign new orders as slots open, and asks the plant to wait for them
}

/// @notice What a member signs to take part in a day, as the EIP-712 type of the same name and fields.
struct Bid {
    uint256 dayId;
    address owner;
    uint32 nonce; // a higher one replaces the bid
    uint8 userType; // as in the paper: 1 a home, 2 a driver, 3 a prosumer, who is both
    uint16 area;
    uint48 maxCost; // is locked, and caps the day's bill
    FirstOrders orders;
}

/// @notice What a member signs to trade, as the EIP-712 type of the same name and fields. A member has one order of
/// each kind, which stands until it is used up, runs out or is replaced. An order for no energy cancels.
struct Order {
    uint256 dayId;
    address owner;
    uint32 nonce; // must exceed that of the member's last order of this kind
    uint8 kind; // a Kind, but an unknown one must not revert a whole batch
    uint8 firstSlot;
    uint8 lastSlot;
    uint32 energyWh; // over all its slots
    uint32 slotWh; // in any one of them
    int40 price;
}

/// @notice An order as stored, in one word.
struct Standing {
    uint32 nonce;
    uint8 firstSlot;
    uint8 lastSlot;
    uint32 leftWh;
    uint32 slotWh;
    int40 price;
}

/// @notice A member's day so far, in one word. Values are sums of price × Wh.
struct Member {
    uint8 userType;
    uint16 area;
    uint8 nextSlot; // the first in which it has no award yet
    uint48 maxCost;
    uint64 committed; // the most that its awards can come to cost it
    int96 due; // on the energy metered so far
}

struct Slot {
    int40 externalPrice;
    int40 feedInPrice;
    uint32 baseWh;
    int40 basePrice;
    uint32 procuredWh;
}

struct Trading {
    Phase phase;
    uint8 nextSlot; // one past the latest slot
    uint40 ordersClose; // while a slot is Quoted, no order changes from this time on
    uint32 clearedBatches;
    uint32 meteredBatches;
    int64 imbalanceWh; // sold less bought, and
    uint64 gridWh; // taken from the grid, both in the slot that is being cleared
}

/// @notice What one member is given in one slot.
struct Award {
    address owner;
    int40 price; // of its offer or bid; zero if it neither sells nor buys
    uint32 soldWh;
    uint32 boughtWh;
    uint32 swappedWh;
    uint32 gridWh;
}

/// @notice The meters of one member in one slot. The largest number stands for no reading, and settles as awarded.
struct Reading {
    uint32 deliveredWh; // out of the home battery
    uint32 chargedWh; // into the vehicle
}

/// @notice One batch of awards as it was posted, for the contract keeps only its hash, and a reading for each.
struct Metering {
    uint8 slot;
    Award[] awards;
    Reading[] readings;
}

/// @title A virtual power plant's internal market
/// @notice Members enrol before the gate closes. While the day is Planning, the plant opens, quotes and clears each
/// slot that has business. The meter then reads every award, and members pay as they bid for what took place.
/// The plant is trusted for the external price being true, and for the clearing being good and including everyone. It
/// cannot give a member more than it ordered, or at another price. Equation numbers are those of Chung et al.
interface IVppMarket is IMarket {
    event TermsSet(uint256 indexed dayId, Terms terms);
    event BidPlaced(uint256 indexed dayId, address indexed owner, Bid bid);
    event OrderPlaced(uint256 indexed dayId, address indexed owner, Order order);
    event OrderSkipped(uint256 indexed dayId, address indexed owner, uint8 kind, uint32 nonce, Refusal refusal);
    event SlotOpened(uint256 indexed dayId, uint8 slot, int40 externalPrice, int40 feedInPrice, uint40 openedAt);
    event SlotQuoted(uint256 indexed dayId, uint8 slot, uint32 baseWh, int40 basePrice, uint40 ordersClose);
    event MemberAwarded(uint256 indexed dayId, address indexed owner, uint8 slot, uint32 batch, Award award);
    event SlotCleared(uint256 indexed dayId, uint8 slot, uint32 procuredWh, uint256 storageWh);
    /// @notice `value` is the price × Wh that this award adds to the member's bill.
    event MemberMetered(uint256 indexed dayId, address indexed owner, uint8 slot, Reading reading, int256 value);

    error InvalidTerms();
    error InvalidPrices(int256 externalPrice, int256 feedInPrice);
    error SlotOutOfTurn(uint256 slot, uint256 nextSlot, Phase phase);
    error PriceOutsideBand(address owner, int256 price, int256 feedInPrice, int256 externalPrice);
    error NotAsSigned(address owner, Kind kind, int256 price, int256 signedPrice);
    error Overfilled(address owner, Kind kind, uint256 wh, uint256 orderedWh);
    error AwardedTwice(address owner, uint256 slot);
    error CostLimitExceeded(address owner, uint256 maxCost);
    error Unbalanced(uint256 slot, int256 soldLessBoughtWh);
    error ImportLimitExceeded(uint256 slot, uint256 importedWh, uint256 limitWh);
    error BatchTooLarge(uint256 awards);
    error TradingNotOver(uint256 dayId, uint256 tradingEnds);
    error NotTheNextBatch(uint256 batch);
    error ReadingsMissing(uint256 awards, uint256 readings);

    /// @notice The dispatcher opens a day.
    function openDay(Opening calldata opening, Terms calldata terms) external returns (uint256 dayId);

    /// @notice Enrols the caller, or replaces its enrolment. Locks `maxCost`.
    function submitBid(Bid calldata bid) external;

    /// @notice Relays signed enrolments. Anyone may. One that cannot be taken is skipped with an event.
    function submitBids(Bid[] calldata bids, bytes[] calldata signatures) external;

    /// @notice Places, replaces or cancels one of the caller's own orders, once the day's gate has closed.
    function submitOrder(Order calldata order) external;

    /// @notice Relays signed orders. Anyone may. One that cannot be taken is skipped with an event.
    function submitOrders(Order[] calldata orders, bytes[] calldata signatures) external;

    /// @notice The plant posts a slot's prices. Slots that it passes over are idle, and cost nothing.
    /// @dev Where the external price is below the feed-in price the band is empty, and only grid energy can be awarded.
    function openSlot(uint256 dayId, uint8 slot, int40 externalPrice, int40 feedInPrice) external;

    /// @notice The plant posts the base energy and price (Algorithm 2), and gives drivers `bidSeconds` to bid.
    /// @dev After that no order changes until the slot is cleared, so no member can make the clearing fail.
    function quoteSlot(uint256 dayId, uint8 slot, uint32 baseWh, int40 basePrice, uint24 bidSeconds) external;

    /// @notice The plant posts part of a clearing that is too large for one call. It is void unless the slot is cleared.
    function postAwards(uint256 dayId, uint8 slot, Award[] calldata awards) external;

    /// @notice The plant posts the rest of a slot's awards and its own purchase. It locks what it may owe on each batch.
    /// @param storageWh What the plant says that its battery then holds. No payment depends on it.
    function clearSlot(
        uint256 dayId,
        uint8 slot,
        Award[] calldata awards,
        uint32 procuredWh,
        uint256 storageWh
    ) external;

    /// @notice Hands the cleared slots to the meter. The plant may at any time, and anyone in the last tenth of the time
    /// between the gate and `agreeBy`, so that the plant cannot escape its debts by falling silent.
    function closeTrading(uint256 dayId) external;

    /// @notice The meter reads the next batches of awards. With the last, the day can be settled.
    function postReadings(uint256 dayId, Metering[] calldata batches) external;

    /// @notice The terms that the day was opened with.
    function termsOf(uint256 dayId) external view returns (Terms memory);

    /// @notice How far trading and metering have come.
    function tradingOf(uint256 dayId) external view returns (Trading memory);

    /// @notice A slot's prices, quote and procurement. All zero for an idle slot.
    function slotOf(uint256 dayId, uint8 slot) external view returns (Slot memory);

    /// @notice The enrolment that stands. `entryOf` tells whether one does.
    function bidOf(uint256 dayId, address owner) external view returns (Bid memory);

    /// @notice What is left of a member's latest order of a kind.
    function orderOf(uint256 dayId, address owner, Kind kind) external view returns (Standing memory);

    /// @notice The energy that an area's homes have been metered to deliver (6).
    function areaWhOf(uint256 dayId, uint16 area) external view returns (uint256);
}
