"""Each proof holds of the shipped bytecode, and fails on a bug planted for it.

docs/reference/security.md gives their bounds.
"""

import re
import subprocess

import pytest

from proofs.tools import HALMOS_BIN, ROOT, Bug, halmos


def in_vault(right, wrong):
    return Bug("Vault", "Vault.sol", right, wrong)


def in_spot(right, wrong, file="SpotMarket.sol"):
    return Bug("SpotMarket", file, right, wrong)


BUGS = {
    "locks_stay_within_balances": in_vault(" || locked > balance", ""),
    "postings_conserve_money": in_vault("sum == 0", "sum >= 0"),
    "deposits_follow_tokens": in_vault("safeTransfer(msg.sender, amount)", "safeTransfer(msg.sender, amount | 1)"),
    "only_an_owner_withdraws": in_vault("int256 lockChange) external onlyMarket", "int256 lockChange) external"),
    "unlocked_money_can_be_withdrawn": in_vault("amount <= unlocked", "amount < unlocked"),
    "a_driver_pays_at_most_the_reserve": in_spot("SignedMath.min(total, reserve)", "total"),
    "a_bill_is_at_most_plain_charging_and_the_fee": in_spot(
        "saving.positivePart()", "saving", "libraries/SpotBills.sol"
    ),
    "no_stay_is_billed_twice": in_spot("_billed[fleetId].set(number);", ""),
    "a_posted_price_never_changes": in_spot(
        "if (tariff.imports.isPosted(slot))", "if (tariff.imports.isPosted(firstSlot))"
    ),
    "settlement_pays_each_participant_once": Bug(
        "CommunityMarket", "Market.sol", "(stored.status, stored.lock) = (Status.Closed, 0);", "stored.lock = 0;"
    ),
}


def test_every_proof_is_run():
    sources = "".join(file.read_text() for file in (ROOT / "proofs").glob("*.sol"))
    assert sorted(re.findall(r"function check_(\w+)", sources)) == sorted(BUGS)


@pytest.mark.parametrize("proof", BUGS)
def test_it_is_proved_that(proof):
    verdict = halmos(proof)
    assert verdict.is_proved, verdict.output


@pytest.mark.parametrize("proof", BUGS)
def test_a_planted_bug_refutes_that(proof):
    verdict = halmos(proof, BUGS[proof])
    assert verdict.is_refuted, verdict.output


def test_a_proof_that_leaves_paths_unexplored_does_not_count():
    verdict = halmos("a_posted_price_never_changes", loop=3)
    assert "[PASS]" in verdict.output and not verdict.is_proved


def test_a_false_lemma_is_refused():
    """It says that no product is negative. The true lemmas are checked before any proof may use them."""
    code = "import lemmas, z3; lemmas.check(product=lambda x, y, guess: z3.If(guess < 0, 0, guess))"
    done = subprocess.run([HALMOS_BIN / "python", "-c", code], cwd=ROOT / "proofs", capture_output=True, check=False)
    assert b"is not proved: sat" in done.stderr
