// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";

import {Entry, Opening, Refusal, Stage, Status, Timetable} from "./interfaces/IMarket.sol";
import {IVault} from "./interfaces/IVault.sol";
import {
    Award,
    Bid,
    FirstOrders,
    IVppMarket,
    Kind,
    Member,
    Metering,
    Order,
    Phase,
    Reading,
    Slot,
    Standing,
    Terms,
    Trading
} from "./interfaces/IVppMarket.sol";
import {Money} from "./libraries/Money.sol";
import {Market} from "./Market.sol";
import {Roles} from "./Roles.sol";

/// @title A virtual power plant's internal market (Chung et al.)
/// @notice See IVppMarket. The operator is the plant.
contract VppMarket is IVppMarket, Market {
    using Money for int256;
    using SafeCast for int256;
    using SafeCast for uint256;

    uint8 private constant HOME = 1;
    uint8 private constant PROSUMER = 3;
    /// @dev Keeps every batch small enough for the meter to read in one transaction.
    uint256 private constant MAX_BATCH = 256;
    // solhint-disable gas-small-strings
    string private constant FIRST_ORDERS_TYPE =
        "FirstOrders(uint32 storedWh,int40 price,uint8 firstSlot,uint8 lastSlot,"
        "uint32 neededWh,uint32 chargerWh,int40 priceLimit,bool renewed)";
    bytes32 private constant FIRST_ORDERS_TYPEHASH = keccak256(bytes(FIRST_ORDERS_TYPE));
    bytes32 private constant BID_TYPEHASH = keccak256(
        abi.encodePacked(
            "Bid(uint256 dayId,address owner,uint32 nonce,uint8 userType,uint16 area,uint48 maxCost,FirstOrders orders)",
            FIRST_ORDERS_TYPE
        )
    );
    bytes32 private constant ORDER_TYPEHASH = keccak256(
        "Order(uint256 dayId,address owner,uint32 nonce,uint8 kind,uint8 firstSlot,uint8 lastSlot,uint32 energyWh,"
        "uint32 slotWh,int40 price)"
    );
    // solhint-enable gas-small-strings

    /// @dev What the market keeps for a day, beside the shared Day and Entry.
    struct Book {
        Terms terms;
        Trading trading;
        bytes32[] batches;
        mapping(uint256 slot => Slot) slots;
        mapping(uint256 area => uint256) areaWh;
        mapping(address owner => Member) members;
        mapping(address owner => FirstOrders) firstOrders;
        mapping(address owner => mapping(Kind => Standing)) orders;
    }

    /// @dev A slot's number and prices, read from storage once for a batch.
    struct Prices {
        uint8 slot;
        int256 externalPrice;
        int256 feedInPrice;
        int256 swapPrice;
    }

    mapping(uint256 dayId => Book) private _books;

    constructor(IVault vault, Roles roles) Market("plugbid vpp", vault, roles) {}

    /// @inheritdoc IVppMarket
    function openDay(Opening calldata opening, Terms calldata terms) external returns (uint256 dayId) {
        dayId = _open(opening);
        require(terms.areas != 0 && terms.slots != 0 && int256(uint256(terms.swapPrice)).isPrice(), InvalidTerms());

        _books[dayId].terms = terms;
        emit TermsSet(dayId, terms);
    }

    /// @inheritdoc IVppMarket
    function submitBid(Bid calldata bid) external {
        _requireCaller(bid.owner);
        Refusal refusal = _enrol(bid);
        require(refusal == Refusal.None, BidRefused(bid.owner, refusal));
    }

    /// @inheritdoc IVppMarket
    function submitBids(Bid[] calldata bids, bytes[] calldata signatures) external {
        require(bids.length == signatures.length, SignaturesMissing(bids.length, signatures.length));
        for (uint256 i; i < bids.length; ++i) {
            Bid memory bid = bids[i];
            bool signed = _signedBy(bid.owner, _hashOf(bid), signatures[i]);
            Refusal refusal = signed ? _enrol(bid) : Refusal.BadSignature;
            if (refusal != Refusal.None) emit BidSkipped(bid.dayId, bid.owner, bid.nonce, refusal);
        }
    }

    /// @inheritdoc IVppMarket
    function submitOrder(Order calldata order) external {
        _requireCaller(order.owner);
        Refusal refusal = _place(order);
        require(refusal == Refusal.None, BidRefused(order.owner, refusal));
    }

    /// @inheritdoc IVppMarket
    function submitOrders(Order[] calldata orders, bytes[] calldata signatures) external {
        require(orders.length == signatures.length, SignaturesMissing(orders.length, signatures.length));
        for (uint256 i; i < orders.length; ++i) {
            Order memory order = orders[i];
            bool signed = _signedBy(order.owner, keccak256(abi.encode(ORDER_TYPEHASH, order)), signatures[i]);
            Refusal refusal = signed ? _place(order) : Refusal.BadSignature;
            if (refusal != Refusal.None) emit OrderSkipped(order.dayId, order.owner, order.kind, order.nonce, refusal);
        }
    }

    /// @inheritdoc IVppMarket
    function openSlot(uint256 dayId, uint8 slot, int40 externalPrice, int40 feedInPrice) external {
        _requireCaller(_dayAt(dayId, Stage.Planning).timetable.operator);
        Trading storage trading = _books[dayId].trading;
        require(
            trading.phase == Phase.Cleared && trading.nextSlot <= slot && slot < _books[dayId].terms.slots,
            SlotOutOfTurn(slot, trading.nextSlot, trading.phase)
        );
        require(
            Money.isPrice(externalPrice) && Money.isPrice(feedInPrice) && feedInPrice >= 0,
            InvalidPrices(externalPrice, feedInPrice)
        );

        Slot storage record = _books[dayId].slots[slot];
        (record.externalPrice, record.feedInPrice) = (externalPrice, feedInPrice);
        (trading.phase, trading.nextSlot) = (Phase.Opened, slot + 1);
        emit SlotOpened(dayId, slot, externalPrice, feedInPrice, uint40(block.timestamp));
    }

    /// @inheritdoc IVppMarket
    function quoteSlot(uint256 dayId, uint8 slot, uint32 baseWh, int40 basePrice, uint24 bidSeconds) external {
        Book storage book = _slotAt(dayId, slot, Phase.Opened);
        Prices memory prices = _pricesOf(book, slot);
        if (prices.feedInPrice <= prices.externalPrice) _checkBand(msg.sender, basePrice, prices);

        uint40 ordersClose = uint40(block.timestamp) + bidSeconds;
        (book.slots[slot].baseWh, book.slots[slot].basePrice) = (baseWh, basePrice);
        (book.trading.phase, book.trading.ordersClose) = (Phase.Quoted, ordersClose);
        emit SlotQuoted(dayId, slot, baseWh, basePrice, ordersClose);
    }

    /// @inheritdoc IVppMarket
    function postAwards(uint256 dayId, uint8 slot, Award[] calldata awards) external {
        _slotAt(dayId, slot, Phase.Quoted).trading.ordersClose = 0;
        _lockOperator(_days[dayId], _takeAwards(dayId, slot, awards));
    }

    /// @inheritdoc IVppMarket
    function clearSlot(
        uint256 dayId,
        uint8 slot,
        Award[] calldata awards,
        uint32 procuredWh,
        uint256 storageWh
    ) external {
        Book storage book = _slotAt(dayId, slot, Phase.Quoted);
        uint256 atRisk = _takeAwards(dayId, slot, awards);
        Trading storage trading = book.trading;
        uint256 importedWh = uint256(trading.gridWh) + procuredWh;
        require(trading.imbalanceWh == 0, Unbalanced(slot, trading.imbalanceWh)); // 13h
        require(importedWh <= book.terms.importWh, ImportLimitExceeded(slot, importedWh, book.terms.importWh));

        book.slots[slot].procuredWh = procuredWh;
        (trading.phase, trading.gridWh, trading.clearedBatches) = (Phase.Cleared, 0, book.batches.length.toUint32());
        emit SlotCleared(dayId, slot, procuredWh, storageWh);
        if (atRisk != 0) _lockOperator(_days[dayId], atRisk);
    }

    /// @inheritdoc IVppMarket
    function closeTrading(uint256 dayId) external {
        Timetable storage timetable = _dayAt(dayId, Stage.Planning).timetable;
        uint256 ends = timetable.agreeBy - (timetable.agreeBy - timetable.gateCloses) / 10;
        require(msg.sender == timetable.operator || block.timestamp >= ends, TradingNotOver(dayId, ends));

        _moveTo(dayId, Stage.Metering);
        if (_books[dayId].trading.clearedBatches == 0) _moveTo(dayId, Stage.Settling);
    }

    /// @inheritdoc IVppMarket
    function postReadings(uint256 dayId, Metering[] calldata batches) external {
        _requireCaller(_dayAt(dayId, Stage.Metering).timetable.meter);
        Book storage book = _books[dayId];
        (uint32 next, uint32 cleared) = (book.trading.meteredBatches, book.trading.clearedBatches);

        for (uint256 i; i < batches.length; ++i) {
            (uint8 slot, Award[] memory awards) = (batches[i].slot, batches[i].awards);
            Reading[] calldata readings = batches[i].readings;
            require(next < cleared && book.batches[next] == keccak256(abi.encode(slot, awards)), NotTheNextBatch(next));
            require(awards.length == readings.length, ReadingsMissing(awards.length, readings.length));

            Prices memory prices = _pricesOf(book, slot);
            for (uint256 j; j < awards.length; ++j) _meter(dayId, awards[j], readings[j], prices);
            ++next;
        }
        book.trading.meteredBatches = next;
        if (next == cleared) _moveTo(dayId, Stage.Settling);
    }

    /// @inheritdoc IVppMarket
    function termsOf(uint256 dayId) external view returns (Terms memory) {
        return _books[dayId].terms;
    }

    /// @inheritdoc IVppMarket
    function tradingOf(uint256 dayId) external view returns (Trading memory) {
        return _books[dayId].trading;
    }

    /// @inheritdoc IVppMarket
    function slotOf(uint256 dayId, uint8 slot) external view returns (Slot memory) {
        return _books[dayId].slots[slot];
    }

    /// @inheritdoc IVppMarket
    function bidOf(uint256 dayId, address owner) external view returns (Bid memory) {
        Member storage member = _books[dayId].members[owner];
        FirstOrders storage orders = _books[dayId].firstOrders[owner];
        return Bid(dayId, owner, _entries[dayId][owner].nonce, member.userType, member.area, member.maxCost, orders);
    }

    /// @inheritdoc IVppMarket
    function orderOf(uint256 dayId, address owner, Kind kind) external view returns (Standing memory) {
        return _books[dayId].orders[owner][kind];
    }

    /// @inheritdoc IVppMarket
    function areaWhOf(uint256 dayId, uint16 area) external view returns (uint256) {
        return _books[dayId].areaWh[area];
    }

    /// @dev Within the lock, since `due` never exceeds `committed`.
    function _bill(uint256 dayId, address owner, Entry memory) internal view override returns (int256) {
        return Money.worthTowardZero(_books[dayId].members[owner].due);
    }

    function _enrol(Bid memory bid) private returns (Refusal refusal) {
        Book storage book = _books[bid.dayId];
        if (bid.userType < HOME || bid.userType > PROSUMER || bid.area >= book.terms.areas) return Refusal.Invalid;

        refusal = _admit(bid.dayId, bid.owner, bid.nonce, bid.maxCost);
        if (refusal != Refusal.None) return refusal;
        book.members[bid.owner] = Member(bid.userType, bid.area, 0, bid.maxCost, 0, 0);
        book.firstOrders[bid.owner] = bid.orders;
        _placeFirst(book.orders[bid.owner], bid.userType, bid.orders);
        emit BidPlaced(bid.dayId, bid.owner, bid);
    }

    /// @dev Overwrites all four orders, so that nothing is left of a bid that was replaced.
    function _placeFirst(mapping(Kind => Standing) storage orders, uint8 userType, FirstOrders memory first) private {
        Standing memory none;
        Standing memory stored = Standing(0, 0, type(uint8).max, first.storedWh, first.storedWh, first.price);
        Standing memory stay = Standing(
            0,
            first.firstSlot,
            first.lastSlot,
            first.neededWh,
            first.chargerWh,
            first.price
        );
        orders[Kind.Sell] = userType == HOME ? stored : none;
        orders[Kind.Swap] = userType == PROSUMER ? stored : none;
        orders[Kind.Buy] = userType == HOME ? none : stay;
        stay.price = first.priceLimit;
        orders[Kind.Stay] = userType == HOME ? none : stay;
    }

    function _place(Order memory order) private returns (Refusal) {
        Book storage book = _books[order.dayId];
        Stage stage = _stageOf(_days[order.dayId]);
        Trading storage trading = book.trading;
        bool frozen = trading.phase == Phase.Quoted && block.timestamp >= trading.ordersClose;
        uint256 firstOpenSlot = trading.phase == Phase.Cleared ? trading.nextSlot : trading.nextSlot - 1;
        if (stage != Stage.Planning || frozen || order.lastSlot < firstOpenSlot) return Refusal.GateClosed;
        if (_entries[order.dayId][order.owner].status != Status.Placed) return Refusal.Unfunded;
        if (!_isValid(order, book)) return Refusal.Invalid;

        mapping(Kind => Standing) storage orders = book.orders[order.owner];
        if (order.nonce <= orders[Kind(order.kind)].nonce) return Refusal.StaleNonce;
        orders[Kind(order.kind)] = Standing({
            nonce: order.nonce,
            firstSlot: order.firstSlot,
            lastSlot: order.lastSlot,
            leftWh: order.energyWh,
            slotWh: order.slotWh,
            price: order.price
        });
        emit OrderPlaced(order.dayId, order.owner, order);
        return Refusal.None;
    }

    /// @dev Checks and records one batch. Returns the most that the plant can come to owe on it.
    function _takeAwards(uint256 dayId, uint8 slot, Award[] memory awards) private returns (uint256 atRisk) {
        if (awards.length == 0) return 0;
        require(awards.length <= MAX_BATCH, BatchTooLarge(awards.length));
        Book storage book = _books[dayId];
        Prices memory prices = _pricesOf(book, slot);
        uint32 batch = book.batches.length.toUint32();

        uint256 soldWh;
        uint256 boughtWh;
        uint256 gridWh;
        for (uint256 i; i < awards.length; ++i) {
            Award memory award = awards[i];
            _award(dayId, award, prices);
            emit MemberAwarded(dayId, award.owner, slot, batch, award);
            // At most 256 terms of 32 and 72 bits. A price that anything is sold at lies in the band, so is not negative.
            unchecked {
                (soldWh, boughtWh, gridWh) = (soldWh + award.soldWh, boughtWh + award.boughtWh, gridWh + award.gridWh);
                atRisk += uint256(award.price * int256(uint256(award.soldWh)));
            }
        }
        book.batches.push(keccak256(abi.encode(slot, awards)));
        book.trading.imbalanceWh += (soldWh.toInt256() - boughtWh.toInt256()).toInt64();
        book.trading.gridWh += gridWh.toUint64();
        // At a negative external price the plant pays drivers for grid energy.
        atRisk += uint256(Money.positivePart(-prices.externalPrice)) * gridWh;
        return Math.ceilDiv(atRisk, uint256(Money.WH_PER_KWH));
    }

    /// @dev Takes an award out of the member's orders (13e-13g, 13i, 13j).
    function _award(uint256 dayId, Award memory award, Prices memory prices) private {
        address owner = award.owner;
        _entryAt(dayId, owner, Status.Placed);
        Member storage member = _books[dayId].members[owner];
        mapping(Kind => Standing) storage orders = _books[dayId].orders[owner];
        require(member.nextSlot <= prices.slot, AwardedTwice(owner, prices.slot));
        member.nextSlot = prices.slot + 1;

        if (award.soldWh != 0) _trade(orders, Kind.Sell, award, award.soldWh, prices);
        if (award.boughtWh != 0) _trade(orders, Kind.Buy, award, award.boughtWh, prices);
        if (award.swappedWh != 0) {
            // A swap stands in for selling at home and buying at the charger, and must not cost more than that.
            _checkBand(owner, prices.feedInPrice + prices.swapPrice, prices);
            _draw(orders, Kind.Swap, owner, award.swappedWh, prices.slot);
        }
        uint256 chargedWh = _chargedWh(award);
        if (chargedWh == 0) return;

        int256 limit = _draw(orders, Kind.Stay, owner, chargedWh, prices.slot);
        require(prices.externalPrice <= limit, NotAsSigned(owner, Kind.Stay, prices.externalPrice, limit));
        // No Wh costs more than the external price, whatever the meter shows.
        uint256 committed = member.committed + chargedWh * uint256(prices.externalPrice.positivePart());
        require(committed <= member.maxCost * uint256(Money.WH_PER_KWH), CostLimitExceeded(owner, member.maxCost));
        member.committed = uint64(committed);
    }

    function _trade(
        mapping(Kind => Standing) storage orders,
        Kind kind,
        Award memory award,
        uint256 wh,
        Prices memory prices
    ) private {
        int256 signedPrice = _draw(orders, kind, award.owner, wh, prices.slot);
        require(award.price == signedPrice, NotAsSigned(award.owner, kind, award.price, signedPrice));
        _checkBand(award.owner, signedPrice, prices);
    }

    /// @dev Uses up part of an order, and returns its price.
    function _draw(
        mapping(Kind => Standing) storage orders,
        Kind kind,
        address owner,
        uint256 wh,
        uint8 slot
    ) private returns (int256) {
        Standing storage order = orders[kind];
        uint256 leftWh = order.leftWh;
        uint256 orderedWh = order.firstSlot <= slot && slot <= order.lastSlot ? Math.min(leftWh, order.slotWh) : 0;
        require(wh <= orderedWh, Overfilled(owner, kind, wh, orderedWh));
        order.leftWh = uint32(leftWh - wh);
        return order.price;
    }

    /// @dev Books the part of an award that took place. What a vehicle drew counts first as swap, as far as its home
    /// delivered, then as bought, and then as grid energy. Energy beyond an award is neither billed nor paid.
    function _meter(uint256 dayId, Award memory award, Reading calldata reading, Prices memory prices) private {
        uint256 chargedWh = Math.min(reading.chargedWh, _chargedWh(award));
        uint256 swappedWh = Math.min(Math.min(award.swappedWh, reading.deliveredWh), chargedWh);
        int256 value;
        uint256 deliveredWh;
        // Each difference takes a part from its whole, and no product exceeds 74 bits.
        unchecked {
            uint256 soldWh = Math.min(award.soldWh, reading.deliveredWh);
            uint256 boughtWh = Math.min(award.boughtWh, chargedWh - swappedWh);
            value =
                (int256(boughtWh) - int256(soldWh)) * award.price +
                int256(swappedWh) * prices.swapPrice +
                int256(chargedWh - swappedWh - boughtWh) * prices.externalPrice;
            deliveredWh = soldWh + swappedWh;
        }

        Book storage book = _books[dayId];
        Member storage member = book.members[award.owner];
        member.due += int96(value);
        if (deliveredWh != 0) book.areaWh[member.area] += deliveredWh;
        emit MemberMetered(dayId, award.owner, prices.slot, reading, value);
    }

    /// @dev The book, provided that the plant calls and that this is the latest slot, at this phase.
    function _slotAt(uint256 dayId, uint8 slot, Phase phase) private view returns (Book storage book) {
        _requireCaller(_dayAt(dayId, Stage.Planning).timetable.operator);
        book = _books[dayId];
        Trading storage trading = book.trading;
        require(
            trading.phase == phase && slot == trading.nextSlot - 1,
            SlotOutOfTurn(slot, trading.nextSlot, trading.phase)
        );
    }

    /// @dev Only homes sell, only drivers buy and stay, and only prosumers swap (14e).
    function _isValid(Order memory order, Book storage book) private view returns (bool) {
        if (order.kind > uint8(type(Kind).max) || order.firstSlot > order.lastSlot) return false;
        uint8 userType = book.members[order.owner].userType;
        if (Kind(order.kind) == Kind.Swap) return userType == PROSUMER;
        return (Kind(order.kind) == Kind.Sell) == (userType == HOME);
    }

    function _pricesOf(Book storage book, uint8 slot) private view returns (Prices memory) {
        Slot storage record = book.slots[slot];
        return Prices(slot, record.externalPrice, record.feedInPrice, int40(book.terms.swapPrice));
    }

    function _hashOf(Bid memory bid) private pure returns (bytes32) {
        bytes32 orders = keccak256(abi.encode(FIRST_ORDERS_TYPEHASH, bid.orders));
        return
            keccak256(
                abi.encode(BID_TYPEHASH, bid.dayId, bid.owner, bid.nonce, bid.userType, bid.area, bid.maxCost, orders)
            );
    }

    function _checkBand(address owner, int256 price, Prices memory prices) private pure {
        require(
            prices.feedInPrice <= price && price <= prices.externalPrice,
            PriceOutsideBand(owner, price, prices.feedInPrice, prices.externalPrice)
        );
    }

    function _chargedWh(Award memory award) private pure returns (uint256) {
        return uint256(award.boughtWh) + award.swappedWh + award.gridWh;
    }
}
