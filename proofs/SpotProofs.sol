// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

// prettier-ignore
import {
    Bill, FleetOpening, ISpotMarket, Mandate, Reason, Standing, Stay
} from "../contracts/interfaces/ISpotMarket.sol";
import {IVault} from "../contracts/interfaces/IVault.sol";
import {Money} from "../contracts/libraries/Money.sol";
import {Shipped} from "./Shipped.sol";

/// @dev Stands in for the roles, and for a driver's wallet, since no proof here is about either.
contract Agreeable {
    function checkParties(address, address, address) external pure {}

    function isValidSignature(bytes32, bytes calldata) external pure returns (bytes4) {
        return this.isValidSignature.selector;
    }
}

/// @title What holds of the spot market, on the real vault
/// @dev An argument of a proof is any value of its type. Everything else is as `setUp` and the helpers make it.
contract SpotProofs is Shipped {
    struct Terms {
        bool mayDischarge;
        uint32 wearPrice;
        uint16 shareBps;
        uint32 fee;
        uint56 reserve;
    }

    address private constant OPERATOR = address(0xA1);
    address private constant DISPATCHER = address(0xA2);
    address private constant METER = address(0xA3);
    uint40 private constant SLOT = 15 minutes;
    /// @dev The fleet opens in the slot before this one, which is the first of a row of prices.
    uint32 private constant FIRST = 1_700_004;
    uint40 private constant START = FIRST * SLOT;

    ISpotMarket private spot;
    address private driver;

    function setUp() public {
        VM.warp(START - 1);
        driver = address(new Agreeable());
        vault = IVault(deploy("Vault", abi.encode(address(0))));
        spot = ISpotMarket(deploy("SpotMarket", abi.encode(vault, driver)));
        bind(address(spot));
        VM.prank(DISPATCHER);
        spot.openFleet(FleetOpening(0, "", "", OPERATOR, DISPATCHER, METER, 5e9, 400_000, 100_000));
    }

    /// @dev A stay of 1 kWh, which the fee makes cost from 0.40 to over 4,000. The deposit falls by at most the reserve.
    function check_a_driver_pays_at_most_the_reserve(uint32 fee, uint56 reserve, uint96 deposit) public {
        _enrol(Terms(true, 0, 0, fee, reserve), deposit);
        _bill(_stay(0, abi.encodePacked(int24(1000)), ""));
        unchecked {
            assert(balanceOf(driver) + int256(uint256(reserve)) >= int256(uint256(deposit)));
        }
    }

    /// @dev Two slots of charging, or one slot with any reading and local energy. The total is plain charging and the
    /// fee, less two lines that are never negative, and no term is large enough to wrap around. A solver finds that far
    /// easier than the inequality itself. It is assumed that the plain cost and the saving are under 2¹²⁸, which a few
    /// products of 24 and 40 bits cannot come near.
    function check_a_bill_is_at_most_plain_charging_and_the_fee(
        int24[2] memory wh,
        bool isLocal,
        int40[2] memory importPrices,
        int40[2] memory exportPrices,
        Terms memory terms
    ) public {
        _post(DISPATCHER, FIRST, importPrices, exportPrices);
        _enrol(terms, type(uint96).max);
        if (!isLocal) VM.assume(wh[0] | wh[1] >= 0);
        (bytes memory first, bytes memory second) = (abi.encodePacked(wh[0]), abi.encodePacked(wh[1]));
        Stay memory stay = isLocal ? _stay(0, first, second) : _stay(0, bytes.concat(first, second), "");
        (Reason reason, Bill memory bill) = spot.quote(1, stay);
        VM.assume(reason == Reason.None);
        unchecked {
            int256 saving = bill.plainCost - bill.energyCost - bill.wear;
            VM.assume(both(saving < 2 ** 128, both(bill.plainCost > -(2 ** 128), bill.plainCost < 2 ** 128)));
            int256 fee = (Money.positivePart(bill.energyWh) * int256(uint256(terms.fee))) / 1000;
            bool areSmall = uint256(bill.wear | bill.profitShare | fee) < 2 ** 250;
            assert(both(areSmall, bill.total == bill.plainCost - bill.wear - bill.profitShare + fee));
        }
    }

    /// @dev A stay of 1 kWh costs 0.40. Any two numbers are billed, and then the first again: twice in one batch, and
    /// with any reading in the next.
    function check_no_stay_is_billed_twice(uint64 number, uint64 other, int24 wh) public {
        _enrol(Terms(true, 0, 0, 0, 1e6), 100e6);
        Stay[] memory stays = new Stay[](3);
        stays[0] = stays[2] = _stay(number, abi.encodePacked(int24(1000)), "");
        stays[1] = _stay(other, abi.encodePacked(int24(1000)), "");
        VM.prank(METER);
        spot.billStays(1, stays);
        _bill(_stay(number, abi.encodePacked(wh), ""));
        assert(balanceOf(driver) == (number == other ? int256(99.6e6) : int256(99.2e6)));
    }

    /// @dev Before its slot begins, any prices are posted over it and its neighbour, or made the standing ones.
    function check_a_posted_price_never_changes(
        int40[2] memory importPrices,
        int40[2] memory exportPrices,
        uint8 call,
        address caller,
        int40[2] memory others
    ) public {
        _post(DISPATCHER, FIRST + 1, importPrices, exportPrices);
        _tryToChange(call, caller, others);
        for (uint32 i; i < 2; ++i) {
            (bool posted, int256 importPrice, int256 exportPrice) = spot.priceOf(1, FIRST + 1 + i);
            assert(both(posted, both(importPrice == importPrices[i], exportPrice == exportPrices[i])));
        }
    }

    /// @dev Any one of the calls that write prices. `postPrices` is tried from each of eight slots around FIRST.
    function _tryToChange(uint8 call, address caller, int40[2] memory prices) private {
        for (uint32 i; i < 8; ++i) {
            if (call == i) return _post(caller, FIRST - 3 + i, prices, [prices[1], prices[0]]);
        }
        VM.prank(caller);
        if (call == 8) spot.setStandingPrice(1, prices[0], prices[1]);
        else spot.openFleet(FleetOpening("2", "", "", OPERATOR, caller, METER, 5e9, prices[0], prices[1]));
    }

    function _post(address caller, uint32 slot, int40[2] memory importPrices, int40[2] memory exportPrices) private {
        (int40[] memory imports, int40[] memory exports) = (new int40[](2), new int40[](2));
        (imports[0], imports[1]) = (importPrices[0], importPrices[1]);
        (exports[0], exports[1]) = (exportPrices[0], exportPrices[1]);
        VM.prank(caller);
        spot.postPrices(1, slot, imports, exports);
    }

    /// @dev Enrols the driver at 11 kW, and lets a day pass.
    function _enrol(Terms memory terms, uint96 deposit) private {
        setDeposit(driver, deposit);
        Mandate[] memory mandates = new Mandate[](1);
        Mandate memory mandate = mandates[0];
        (mandate.fleetId, mandate.owner, mandate.operator, mandate.powerW) = (1, driver, OPERATOR, 11_000);
        (mandate.mayDischarge, mandate.wearPrice) = (terms.mayDischarge, terms.wearPrice);
        (mandate.shareBps, mandate.fee, mandate.reserve) = (terms.shareBps, terms.fee, terms.reserve);
        mandate.validUntil = START + 9 days;
        VM.prank(OPERATOR);
        spot.enrol(1, mandates, new bytes[](1));
        VM.assume(spot.enrolmentOf(1, driver, 0).standing == Standing.Enrolled);
        VM.warp(START + 1 days);
    }

    function _stay(uint64 number, bytes memory readings, bytes memory local) private view returns (Stay memory) {
        return Stay(number, driver, 0, 0, START, START + uint40(readings.length / 3) * SLOT, 22_000, readings, local);
    }

    function _bill(Stay memory stay) private {
        Stay[] memory stays = new Stay[](1);
        stays[0] = stay;
        VM.prank(METER);
        spot.billStays(1, stays);
    }
}
