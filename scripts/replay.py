"""Replay a day of bids from a file of charging sessions on a devnet, audit it, and print the bills.

    plugbid devnet                                  # in another terminal
    python scripts/replay.py sessions.csv --date 2020-01-13 --timezone UTC

It uses only the documented Python API (docs/reference/python.md), so it is a good start for a script of your own.
"""

import argparse
import os
import sys
from pathlib import Path

from plugbid import api


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sessions", type=Path, help="arrival, departure and energy of each stay")
    parser.add_argument("--date", help="the day to replay, where the file has several")
    parser.add_argument("--timezone", help="such as Europe/Oslo")
    parser.add_argument("--prices", type=Path, help="wholesale prices")
    parser.add_argument("--rpc", default="http://127.0.0.1:8545", help="the devnet (default: %(default)s)")
    parser.add_argument("--out", type=Path, default=Path("run"), help="a folder for the results (default: run)")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results in --out")
    parser.add_argument("--deployments", default=os.environ.get("PLUGBID_DEPLOYMENTS", "deployments"), metavar="DIR")
    given = parser.parse_args()

    # Each driver signs a bid, the agent schedules them, the meter reads them, and the contract bills them.
    day = api.replay("day-ahead", **vars(given))
    print(*day.verdict, sep="\n")

    bills = day.tables["bills"]
    for vehicle, total in zip(bills["vehicle_id"], bills["total"], strict=True):
        print(f"  {vehicle!s:<24}{total:>14}")

    # The audit trusts nothing in the folder. It reads the chain, and works out every bill again.
    print(*api.audit(given.out, rpc=given.rpc), sep="\n")
    print(f"To browse the day: plugbid explore {given.out}")


if __name__ == "__main__":
    try:
        main()
    except api.PlugbidError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
