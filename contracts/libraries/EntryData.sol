// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

/// @notice What is kept of a metered vehicle until it is settled.
struct Account {
    uint8 subgroup;
    uint24 dischargedWh; // scheduled and measured
    int48 due; // before share and refund
    int48 mostPayable; // the cap on the driver's cash
}

/// @title The day-ahead market's use of an Entry's 160-bit marketData
/// @dev
///            159    128 127         80 79   32 31           8 7        0
/// Awarded   |    the first 152 bits of the schedule's hash   | subgroup |
/// Metered   |  unused  |  mostPayable |  due  | dischargedWh | subgroup |
library EntryData {
    function ofAward(uint8 subgroup, bytes calldata schedule) internal pure returns (uint160) {
        return (uint160(uint152(bytes19(keccak256(schedule)))) << 8) | subgroup;
    }

    function ofAccount(Account memory account) internal pure returns (uint160) {
        return
            (uint160(uint48(account.mostPayable)) << 80) |
            (uint160(uint48(account.due)) << 32) |
            (uint160(account.dischargedWh) << 8) |
            account.subgroup;
    }

    function subgroupIn(uint160 marketData) internal pure returns (uint8) {
        return uint8(marketData);
    }

    function accountIn(uint160 marketData) internal pure returns (Account memory account) {
        account.subgroup = uint8(marketData);
        account.dischargedWh = uint24(marketData >> 8);
        account.due = int48(uint48(marketData >> 32));
        account.mostPayable = int48(uint48(marketData >> 80));
    }
}
