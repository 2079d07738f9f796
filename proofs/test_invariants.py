"""Foundry's random runs of all four markets on one vault. invariants/OneVault.sol says what must hold."""

import subprocess

from proofs.tools import ROOT, Bug, environment


def forge(bug=None, test=".", **settings):
    command = ["forge", "test", "--threads=1", "--match-contract", "OneVault", "--match-test", test]
    return subprocess.run(
        command, cwd=ROOT, env=environment(bug) | settings, capture_output=True, text=True, check=False
    )


def test_the_books_balance_in_1024_runs():
    done = forge()
    assert done.returncode == 0 and "runs: 1024" in done.stdout, done.stdout + done.stderr


def test_the_runs_find_a_lock_that_is_never_freed(tmp_path):
    bug = Bug(
        "Vault", "Vault.sol", "_update(owner, 0, lockChange);", "if (lockChange > 0) _update(owner, 0, lockChange);"
    )
    settings = {"FOUNDRY_INVARIANT_SHRINK_RUN_LIMIT": "0", "FOUNDRY_INVARIANT_FAILURE_PERSIST_DIR": str(tmp_path)}
    done = forge(bug, test="invariant", FOUNDRY_INVARIANT_RUNS="8", **settings)
    assert "[FAIL" in done.stdout and "[Sequence]" in done.stdout, done.stdout + done.stderr
