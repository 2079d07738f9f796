"""Deployment records of earlier formats, upgraded as they are read. The files themselves are left as they are."""

from typing import Any

_RELEASE_1 = {
    "roles": "0x163372b7b16fa587fe304d5306eedb5870ded598fed90d302ae0317a055cdf99",
    "vault": "0xba5648ce5d51fb10b07745d6dca64b798bf734fc67b37c123ca3a2e067226a09",
    "day-ahead": "0xe449393cb0fe62c8992eff0578cb0d1dcd579a7d6ee36d0957140852ccb57861",
    "vpp": "0x8cc584661cfe13b275c7b086b65fb3b6b2daa77f859a7c2a901f157968322726",
    "community": "0x7cb7a9394c0eae568a6317515caf2b33940218be7c7fc7f3826d9e76389264e5",
}


def upgraded_record(record: dict[str, Any]) -> dict[str, Any]:
    """The record in today's format. Format 1 names no artifacts, because release 1 had only one of each contract."""
    return record | {"artifact_hashes": _RELEASE_1} if record["format_version"] == 1 else record
