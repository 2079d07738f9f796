// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {FleetOpening, ISpotMarket, Mandate, MandateId, Stay} from "../../contracts/interfaces/ISpotMarket.sol";
import {IVault} from "../../contracts/interfaces/IVault.sol";
import {DISPATCHER, METER, OPERATOR, Player} from "./Player.sol";

/// @title Plays one spot fleet after another. The users must be wallets that accept any signature
contract SpotPlayer is Player {
    ISpotMarket public immutable MARKET;
    uint256 private fleetId;

    constructor(IVault vault_, address[] memory users_, address market) Player(vault_, users_) {
        MARKET = ISpotMarket(market);
        _nextFleet();
    }

    /// @dev A fleet has no deadline, so it is closed first.
    function windUp() public override {
        VM.prank(OPERATOR);
        MARKET.closeFleet(fleetId);
        VM.warp(block.timestamp + 17 days);
        _release(address(this));
    }

    function lockOf(address owner) external view override returns (uint256) {
        if (owner == OPERATOR) return MARKET.fleetOf(fleetId).operatorCollateral;
        if (owner == DISPATCHER) return MARKET.fleetOf(fleetId).dispatcherCollateral;
        return MARKET.enrolmentOf(fleetId, owner, 0).locked;
    }

    function _step() internal override {
        uint256 action = roll(12);
        if (action == 0) {
            VM.prank(DISPATCHER);
            MARKET.closeFleet(fleetId);
            _release(METER);
            _nextFleet();
        } else if (action == 1) {
            VM.prank(users[roll(users.length)]);
            MARKET.revoke(fleetId, 0);
        } else if (action == 2) {
            VM.prank(roll(2) == 0 ? OPERATOR : DISPATCHER);
            MARKET.lockCollateral(fleetId, 5 * anyRate());
        } else if (action == 3) MARKET.payDebts(fleetId, users);
        else _billStays();

        int256 owed;
        for (uint256 i; i < users.length; ++i) owed += MARKET.owedTo(fleetId, users[i]);
        assert(owed == int256(uint256(MARKET.fleetOf(fleetId).owedToDrivers)));
    }

    function _nextFleet() private {
        FleetOpening memory opening = FleetOpening(
            bytes32(++fleetId),
            "",
            "",
            OPERATOR,
            DISPATCHER,
            METER,
            uint40(PRICE),
            anyPrice(),
            anyPrice()
        );
        VM.prank(DISPATCHER);
        MARKET.openFleet(opening);
        Mandate[] memory mandates = new Mandate[](users.length);
        for (uint256 i; i < users.length; ++i) {
            Mandate memory mandate = mandates[i];
            (mandate.fleetId, mandate.owner, mandate.operator, mandate.powerW) = (fleetId, users[i], OPERATOR, 4 * WH);
            (mandate.mayDischarge, mandate.shareBps) = (roll(2) == 0, uint16(roll(10_001)));
            (mandate.wearPrice, mandate.fee, mandate.reserve) = (uint32(anyRate()), uint32(anyRate()), 9 * anyRate());
            mandate.validUntil = uint40(block.timestamp + 10 days);
        }
        VM.prank(OPERATOR);
        MARKET.enrol(fleetId, mandates, new bytes[](users.length));
    }

    /// @dev Two stays over the next two slots, of which only one may have prices of its own. Their numbers may have been
    /// billed before. No driver pays more than a reserve for each that is new.
    function _billStays() private {
        uint32 first = uint32(block.timestamp / SLOT + 1);
        (int40[] memory imports, int40[] memory exports) = (new int40[](1), new int40[](1));
        (imports[0], exports[0]) = (anyPrice(), anyPrice());
        VM.prank(DISPATCHER);
        MARKET.postPrices(fleetId, first + roll(2), imports, exports);
        VM.warp((first + 2) * SLOT);

        Stay[] memory stays = new Stay[](2);
        (int256[] memory had, uint256[] memory most) = (new int256[](users.length), new uint256[](users.length));
        for (uint256 i; i < users.length; ++i) had[i] = balanceOf(users[i]);
        for (uint256 i; i < stays.length; ++i) {
            uint256 user = roll(users.length);
            stays[i] = _anyStay(users[user], first);
            if (!MARKET.isBilled(fleetId, stays[i].number))
                most[user] += MARKET.enrolmentOf(fleetId, users[user], 0).reserve;
        }
        VM.prank(METER);
        MARKET.billStays(fleetId, stays);
        for (uint256 i; i < users.length; ++i) {
            assert(had[i] - balanceOf(users[i]) <= int256(most[i]));
            if (had[i] != balanceOf(users[i])) ++payments;
        }
    }

    function _anyStay(address user, uint32 first) private returns (Stay memory stay) {
        (stay.number, stay.owner, stay.chargerW) = (roll(24), user, roll(8 * WH));
        (stay.arrival, stay.departure) = (first * SLOT + roll(SLOT), (first + 2) * SLOT);
        int24 wh = anyReading(int24(WH));
        stay.readings = abi.encodePacked(wh, anyReading(int24(WH)));
        if (roll(3) == 0) stay.local = abi.encodePacked(wh / 2, int24(0));
    }

    function _release(address caller) private {
        MandateId[] memory mandates = new MandateId[](users.length);
        for (uint256 i; i < users.length; ++i) mandates[i].owner = users[i];
        VM.prank(caller);
        MARKET.releaseReserves(fleetId, mandates);
        VM.prank(caller);
        MARKET.releaseCollateral(fleetId);
        MARKET.payDebts(fleetId, users);
    }
}
