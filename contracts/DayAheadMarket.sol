// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Memory} from "@openzeppelin/contracts/utils/Memory.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {SignedMath} from "@openzeppelin/contracts/utils/math/SignedMath.sol";

import {
    Award,
    Band,
    Bid,
    Generation,
    IDayAheadMarket,
    MAX_SLOTS,
    Price,
    Rates,
    Reading,
    Terms
} from "./interfaces/IDayAheadMarket.sol";
import {Day, Entry, Opening, Refusal, Stage, Status, Timetable} from "./interfaces/IMarket.sol";
import {IVault} from "./interfaces/IVault.sol";
import {Bills, Lines, SubgroupTotals} from "./libraries/Bills.sol";
import {Account, EntryData} from "./libraries/EntryData.sol";
import {Money} from "./libraries/Money.sol";
import {Readings} from "./libraries/Readings.sol";
import {Schedules, Volume} from "./libraries/Schedules.sol";
import {Stay, Stays} from "./libraries/Stays.sol";
import {SLOT_ENDS} from "./libraries/Tables.sol";
import {Pricing, Usage, Usages} from "./libraries/Usage.sol";
import {Market} from "./Market.sol";
import {Roles} from "./Roles.sol";

/// @title Day-ahead vehicle-to-grid bidding (Wang et al. 2020)
/// @notice See IDayAheadMarket. The operator is the paper's agent.
/// @dev Memory costs gas by its square, so each loop over vehicles hands the next the memory that the last one used.
/// That is safe because nothing allocated for one vehicle outlives it.
contract DayAheadMarket is IDayAheadMarket, Market {
    using Bills for Pricing;
    using Bills for SubgroupTotals;
    using Money for int256;
    using SafeCast for int256;
    using SafeCast for uint256;
    using Schedules for Stay;
    using Stays for Bid;
    using Stays for Stay;

    uint256 private constant SUBGROUPS = 12;
    // solhint-disable-next-line gas-small-strings
    bytes32 private constant BID_TYPEHASH = keccak256(
        "Bid(uint256 dayId,address owner,uint32 nonce,uint40 arrival,uint40 departure,uint24 capacityWh,"
        "uint24 initialWh,uint24 targetWh,uint24 floorWh,uint24 maxChargeW,uint24 maxDischargeW,"
        "uint16 efficiencyBps,int48 maxCost)"
    );

    struct Subgroup {
        uint256 vehicles;
        SubgroupTotals scheduled;
        SubgroupTotals metered; // only for `ProfitComputed`
        uint32[MAX_SLOTS] chargeWh;
        uint32[MAX_SLOTS] dischargeWh;
    }

    /// @dev What the market keeps for a day, beside the shared Day and Entry.
    struct Book {
        Rates rates;
        Band[] bands; // `postPrices` raises each lower end to the agreed price, which saves a word for each period
        bytes periods;
        bool priced;
        int40 topTariff; // the highest tariff, and not negative
        uint32 unmetered;
        int128 addedGenerationCost;
        int256 dispatcherAtRisk;
        Subgroup[SUBGROUPS] subgroups;
        mapping(address owner => Stay) stays;
    }

    /// @dev The sums over one batch of schedules, so that storage is written once for all of them.
    struct Batch {
        Volume volume;
        int256 profit;
        int256 dischargedWh;
        int256 agentAtRisk;
        int256 dispatcherAtRisk;
    }

    mapping(uint256 dayId => Book) private _books;

    constructor(IVault vault, Roles roles) Market("plugbid day-ahead", vault, roles) {}

    /// @inheritdoc IDayAheadMarket
    function openDay(Opening calldata opening, Terms memory terms) external returns (uint256 dayId) {
        dayId = _open(opening);
        _setTerms(_books[dayId], terms, _days[dayId].timetable);
        emit TermsSet(dayId, terms);
    }

    /// @inheritdoc IDayAheadMarket
    function submitBid(Bid memory bid) external {
        _requireCaller(bid.owner);
        Refusal refusal = _place(bid);
        require(refusal == Refusal.None, BidRefused(msg.sender, refusal));
    }

    /// @inheritdoc IDayAheadMarket
    function submitBids(Bid[] calldata bids, bytes[] calldata signatures) external {
        require(bids.length == signatures.length, SignaturesMissing(bids.length, signatures.length));
        Memory.Pointer scratch = Memory.getFreeMemoryPointer();
        for (uint256 i; i < bids.length; ++i) {
            Memory.unsafeSetFreeMemoryPointer(scratch);
            Bid memory bid = bids[i];
            bool signed = _signedBy(bid.owner, keccak256(abi.encode(BID_TYPEHASH, bid)), signatures[i]);
            Refusal refusal = signed ? _place(bid) : Refusal.BadSignature;
            if (refusal != Refusal.None) emit BidSkipped(bid.dayId, bid.owner, bid.nonce, refusal);
        }
    }

    /// @inheritdoc IDayAheadMarket
    function postPrices(uint256 dayId, Price[] memory prices) external {
        _requireCaller(_dayAt(dayId, Stage.Planning).timetable.operator);
        Book storage book = _books[dayId];
        require(!book.priced, PricesAlreadyPosted(dayId));
        require(prices.length == book.bands.length, PricesNotOnePerPeriod());

        for (uint256 period; period < prices.length; ++period) {
            Band storage band = book.bands[period];
            (int40 charge, int40 discharge) = (prices[period].charge, prices[period].discharge);
            _checkBand(period, charge, band.chargeLow, band.chargeHigh);
            _checkBand(period, discharge, band.dischargeLow, band.dischargeHigh);
            (band.chargeLow, band.dischargeLow) = (charge, discharge);
        }
        book.priced = true;
        emit PricesPosted(dayId, prices);
    }

    /// @inheritdoc IDayAheadMarket
    function postSchedules(uint256 dayId, uint8 subgroup, Award[] calldata awards) external {
        Day storage day = _dayAt(dayId, Stage.Planning);
        _requireCaller(day.timetable.operator);
        Book storage book = _books[dayId];
        require(book.priced, PricesNotPosted(dayId));
        require(subgroup < SUBGROUPS, NoSuchSubgroup(subgroup));

        Pricing memory pricing = Usages.toPricing(book.rates, book.bands, book.periods);
        Batch memory batch;
        Memory.Pointer scratch = Memory.getFreeMemoryPointer();
        for (uint256 i; i < awards.length; ++i) {
            Memory.unsafeSetFreeMemoryPointer(scratch);
            _award(dayId, subgroup, awards[i], pricing, batch);
        }

        _addBatch(book.subgroups[subgroup], awards.length, batch);
        book.unmetered += awards.length.toUint32();
        book.dispatcherAtRisk += batch.dispatcherAtRisk;
        emit VolumeAdded(dayId, subgroup, awards.length, batch.volume.chargeWh, batch.volume.dischargeWh);
        _lockOperator(day, batch.agentAtRisk.toUint256());
    }

    /// @inheritdoc IDayAheadMarket
    function propose(uint256 dayId) external {
        Day storage day = _dayAt(dayId, Stage.Planning);
        _requireCaller(day.timetable.operator);
        Book storage book = _books[dayId];
        require(book.priced, PricesNotPosted(dayId));

        int256 pools;
        for (uint256 k; k < SUBGROUPS; ++k) {
            pools += book.subgroups[k].scheduled.poolDown(book.rates.profitShareBps);
        }
        _moveTo(dayId, Stage.Proposed);
        _lockOperator(day, pools.toUint256());
    }

    /// @inheritdoc IDayAheadMarket
    function accept(uint256 dayId, Generation calldata generation) external {
        Day storage day = _dayAt(dayId, Stage.Proposed);
        _requireCaller(day.timetable.dispatcher);
        Book storage book = _books[dayId];

        book.addedGenerationCost = (generation.costWithFleet - generation.costWithoutFleet).toInt128();
        emit ProposalAccepted(dayId, generation);
        _moveTo(dayId, Stage.Metering);
        if (book.unmetered == 0) _endMetering(dayId);
        _lockDispatcher(day, book.dispatcherAtRisk.toUint256());
    }

    /// @inheritdoc IDayAheadMarket
    function reject(uint256 dayId, string calldata reason) external {
        _requireCaller(_dayAt(dayId, Stage.Proposed).timetable.dispatcher);

        emit ProposalRejected(dayId, reason);
        _end(dayId, Stage.Rejected);
    }

    /// @inheritdoc IDayAheadMarket
    function postReadings(uint256 dayId, Reading[] calldata readings) external {
        Day storage day = _dayAt(dayId, Stage.Metering);
        _requireCaller(day.timetable.meter);
        Book storage book = _books[dayId];

        Pricing memory pricing = Usages.toPricing(book.rates, book.bands, book.periods);
        int256 income;
        Memory.Pointer scratch = Memory.getFreeMemoryPointer();
        for (uint256 i; i < readings.length; ++i) {
            Memory.unsafeSetFreeMemoryPointer(scratch);
            income += _meter(dayId, readings[i], pricing);
        }

        day.dispatcherIncome += income;
        book.unmetered -= readings.length.toUint32();
        if (book.unmetered == 0) _endMetering(dayId);
    }

    /// @inheritdoc IDayAheadMarket
    function bidOf(uint256 dayId, address owner) external view returns (Bid memory bid) {
        Stay stay = _books[dayId].stays[owner];
        (bid.dayId, bid.owner, bid.nonce) = (dayId, owner, _entries[dayId][owner].nonce);
        stay.copyTo(bid, _days[dayId].timetable.start);
    }

    /// @inheritdoc IDayAheadMarket
    function priceAt(
        uint256 dayId,
        uint256 period
    ) external view returns (bool posted, int256 charge, int256 discharge) {
        Book storage book = _books[dayId];
        Band storage band = book.bands[period];
        if (book.priced) return (true, band.chargeLow, band.dischargeLow);
    }

    /// @inheritdoc IDayAheadMarket
    function subgroupOf(uint256 dayId, address owner) external view returns (uint8) {
        return EntryData.subgroupIn(_entries[dayId][owner].marketData);
    }

    /// @inheritdoc IDayAheadMarket
    function volumeAt(
        uint256 dayId,
        uint8 subgroup,
        uint256 slot
    ) external view returns (uint256 chargeWh, uint256 dischargeWh) {
        Subgroup storage group = _books[dayId].subgroups[subgroup];
        return (group.chargeWh[slot], group.dischargeWh[slot]);
    }

    /// @dev What was due at metering, less the profit share, and less a refund if that is still above the cap.
    function _bill(uint256 dayId, address owner, Entry memory entry) internal override returns (int256 paid) {
        if (entry.status != Status.Metered) return 0;
        Account memory account = EntryData.accountIn(entry.marketData);
        Book storage book = _books[dayId];
        Subgroup storage group = book.subgroups[account.subgroup];

        int256 share = group.scheduled.shareDown(book.rates.profitShareBps, group.vehicles, account.dischargedWh);
        int256 uncapped = account.due - share;
        paid = SignedMath.min(uncapped, account.mostPayable);
        emit VehicleBilled(dayId, owner, share, uncapped - paid);
    }

    function _setTerms(Book storage book, Terms memory terms, Timetable storage timetable) private {
        (Band[] memory bands, bytes memory periods) = (terms.bands, terms.periods);
        require(timetable.slotSeconds == Stays.SLOT_SECONDS, SlotsNotQuarterHours());
        require(periods.length == timetable.slots + Stays.LONGEST_STAY / Stays.SLOT_SECONDS, PeriodsNotOnePerSlot());
        require(periods.length <= MAX_SLOTS, DayTooLong());

        Rates memory rates = terms.rates;
        _checkRates(rates);
        book.rates = rates;
        for (uint256 slot; slot < periods.length; ++slot) {
            require(uint8(periods[slot]) < bands.length, NoSuchPeriod(slot));
        }
        book.periods = periods;
        for (uint256 period; period < bands.length; ++period) {
            Band memory band = bands[period];
            require(_isBand(band.chargeLow, band.chargeHigh), InvalidChargeBand(period));
            require(_isBand(band.dischargeLow, band.dischargeHigh), InvalidDischargeBand(period));
            require(Money.isPrice(band.tariff), InvalidTariff(period));
            book.bands.push(band);
            if (band.tariff > book.topTariff) book.topTariff = band.tariff;
        }
    }

    function _place(Bid memory bid) private returns (Refusal refusal) {
        Timetable storage timetable = _days[bid.dayId].timetable;
        Book storage book = _books[bid.dayId];
        uint256 start = timetable.start;
        int256 fullBattery = Money.worthTowardZero(book.topTariff * int256(uint256(bid.capacityWh)));
        if (!bid.isValid(start, timetable.slots) || fullBattery > Stays.MAX_AMOUNT) return Refusal.Invalid;
        refusal = _admit(bid.dayId, bid.owner, bid.nonce, uint256(int256(bid.maxCost).positivePart() + fullBattery));
        if (refusal != Refusal.None) return refusal;
        book.stays[bid.owner] = bid.toStay(start);
        emit BidPlaced(bid.dayId, bid.owner, bid);
    }

    /// @dev Takes one schedule.
    function _award(
        uint256 dayId,
        uint8 subgroup,
        Award calldata award,
        Pricing memory pricing,
        Batch memory batch
    ) private {
        (address owner, bytes calldata schedule) = (award.owner, award.schedule);
        Entry storage entry = _entryAt(dayId, owner, Status.Placed);
        Stay stay = _books[dayId].stays[owner];
        Usage memory planned = stay.take(owner, schedule, pricing, batch.volume);

        (entry.status, entry.marketData) = (Status.Awarded, EntryData.ofAward(subgroup, schedule));
        emit VehicleScheduled(dayId, owner, subgroup, schedule);
        _addMoney(batch, owner, stay, planned, pricing);
    }

    /// @dev Bills one vehicle on its readings, and returns the dispatcher's income from it.
    function _meter(uint256 dayId, Reading calldata reading, Pricing memory pricing) private returns (int256) {
        (address owner, bytes calldata schedule, bytes calldata metered) = (
            reading.owner,
            reading.schedule,
            reading.metered
        );
        Entry storage entry = _entryAt(dayId, owner, Status.Awarded);
        uint8 subgroup = EntryData.subgroupIn(entry.marketData);
        require(entry.marketData == EntryData.ofAward(subgroup, schedule), NotTheAgreedSchedule(owner));
        Stay stay = _books[dayId].stays[owner];

        (Usage memory planned, Usage memory actual) = Readings.sum(pricing, stay, owner, schedule, metered);
        Lines memory lines = pricing.price(actual);
        pricing.bill(lines, stay, schedule, planned, actual);

        _keepAccount(entry, subgroup, actual, lines, pricing.fee);
        _add(_books[dayId].subgroups[subgroup].metered, lines.profit, actual.dischargedWh);
        emit VehicleMetered(
            dayId,
            owner,
            metered,
            lines.energyCost,
            lines.deviationCharge,
            lines.wear,
            lines.compensation
        );
        return lines.energyCost - lines.revenue;
    }

    /// @dev Keeps what `_bill` needs. The casts lose nothing, by the bounds that `_addMoney` and `_place` require.
    function _keepAccount(
        Entry storage entry,
        uint8 subgroup,
        Usage memory actual,
        Lines memory lines,
        int256 fee
    ) private {
        Account memory account = Account({
            subgroup: subgroup,
            dischargedWh: uint24(uint256(actual.dischargedWh)),
            due: int48(lines.energyCost + fee - lines.compensation),
            mostPayable: int48(lines.mostPayable)
        });
        (entry.status, entry.marketData) = (Status.Metered, EntryData.ofAccount(account));
    }

    function _endMetering(uint256 dayId) private {
        Book storage book = _books[dayId];
        for (uint8 k; k < SUBGROUPS; ++k) {
            Subgroup storage group = book.subgroups[k];
            if (group.vehicles == 0) continue;
            // Together, the drivers earn what one would who had delivered all of their discharge.
            int256 pool = group.scheduled.shareDown(book.rates.profitShareBps, 1, uint128(group.metered.dischargedWh));
            emit ProfitComputed(dayId, k, group.vehicles, group.metered.profit, pool);
        }
        emit DispatchCostComputed(dayId, book.addedGenerationCost - _days[dayId].dispatcherIncome);
        _moveTo(dayId, Stage.Settling);
    }

    function _addBatch(Subgroup storage group, uint256 vehicles, Batch memory batch) private {
        group.vehicles += vehicles;
        _add(group.scheduled, batch.profit, batch.dischargedWh);
        _addVolume(group.chargeWh, batch.volume.chargeWh);
        _addVolume(group.dischargeWh, batch.volume.dischargeWh);
    }

    /// @dev Turns one side of a Volume from changes into energy by slot, and adds that to a subgroup's.
    function _addVolume(uint32[MAX_SLOTS] storage total, int256[SLOT_ENDS] memory added) private {
        int256 wh;
        for (uint256 slot; slot <= MAX_SLOTS; ++slot) {
            wh += added[slot];
            added[slot] = wh;
            if (wh != 0) total[slot] = (uint256(wh) + total[slot]).toUint32();
        }
    }

    /// @dev The casts lose nothing: fewer than 2³² vehicles add less than 2⁶⁴ each.
    function _add(SubgroupTotals storage totals, int256 profit, int256 dischargedWh) private {
        (totals.profit, totals.dischargedWh) = (
            int128(totals.profit + profit),
            int128(totals.dischargedWh + dischargedWh)
        );
    }

    /// @dev Adds a schedule's profit to the batch, and the most that the other two parties can lose on it.
    function _addMoney(
        Batch memory batch,
        address owner,
        Stay stay,
        Usage memory planned,
        Pricing memory pricing
    ) private pure {
        Lines memory lines = pricing.price(planned);
        (int256 agentAtRisk, int256 dispatcherAtRisk) = pricing.collateral(stay, planned, lines);
        // What a driver pays or is paid lies within the agent's collateral or the driver's own lock. So with these
        // bounds every Account fits its marketData, and no reading can make `_meter` revert.
        require(
            agentAtRisk <= 3 * Stays.MAX_AMOUNT && planned.dischargedWh < 2 ** 24,
            CostTooLarge(owner, agentAtRisk)
        );
        batch.agentAtRisk += agentAtRisk;
        batch.dispatcherAtRisk += dispatcherAtRisk;
        batch.profit += lines.profit;
        batch.dischargedWh += planned.dischargedWh;
    }

    function _checkRates(Rates memory rates) private pure {
        require(_isRate(rates.fee), FeeTooHigh());
        require(_isRate(rates.compensation), CompensationTooHigh());
        require(_isRate(rates.wear), WearTooHigh());
        require(_isRate(rates.runningCost), RunningCostTooHigh());
        require(_isRate(rates.deviationPrice), DeviationPriceTooHigh());
        require(rates.profitShareBps <= uint256(Money.BASIS_POINTS), ProfitShareTooHigh());
        require(rates.toleranceBps <= uint256(Money.BASIS_POINTS), ToleranceTooHigh());
    }

    function _checkBand(uint256 period, int256 price, int256 low, int256 high) private pure {
        require(low <= price && price <= high, PriceOutsideBand(period, price, low, high));
    }

    function _isRate(uint256 rate) private pure returns (bool) {
        return rate <= uint256(Money.MAX_PRICE);
    }

    function _isBand(int256 low, int256 high) private pure returns (bool) {
        return low.isPrice() && high.isPrice() && low <= high;
    }
}
