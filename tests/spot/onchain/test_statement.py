"""`plugbid statement` on the folder of a replay."""

import re
import shutil

import pytest

from plugbid.cli.statement import statement
from plugbid.errors import InputError
from plugbid.ledger.store import Ledger


def test_it_lists_a_drivers_stays_and_shows_any_one_in_full(replayed, capsys):
    folder, bills = replayed[0], replayed[1].tables["bills"]
    driver = max(bills["driver"], key=list(bills["driver"]).count)
    totals = [total for each, total in zip(bills["driver"], bills["total"], strict=True) if each == driver]
    statement(folder, name=driver)
    numbers = re.findall(r"^(\d+) +\d{4}-", capsys.readouterr().out, re.M)
    assert len(numbers) == len(totals) > 1
    for number, total in zip(numbers, totals, strict=True):
        statement(folder, name=driver, stay=number)
        assert re.search(
            rf"Stay {number}\n.*Total +{total:,.2f}.*Exact figures.*Total +{total:,f}.*By slot",
            capsys.readouterr().out,
            re.S,
        )
    with pytest.raises(InputError, match="no billed stay 99"):
        statement(folder, name=driver, stay="99")


def test_a_stay_can_be_chosen_by_its_id_in_the_bills(replayed, capsys):
    folder, bills = replayed[0], replayed[1].tables["bills"]
    statement(folder, name=bills["driver"][0], stay=bills["vehicle_id"][0])
    assert re.search(rf"Total +{bills['total'][0]:,f}", capsys.readouterr().out)
    with pytest.raises(InputError, match="No stay here is called 'other'"):
        statement(folder, name=bills["driver"][0], stay="other")


def test_a_name_and_a_stay_may_be_typed_in_any_case_and_without_accents(replayed, capsys):
    statement(replayed[0], name="<b>Åse", stay="second")
    exact = capsys.readouterr().out
    statement(replayed[0], name="<B>ase", stay="SECOND")
    assert capsys.readouterr().out == exact


def test_a_name_that_could_mean_two_drivers_is_refused(replayed, tmp_path, capsys):
    shutil.copy(replayed[0] / "ledger.sqlite", tmp_path)
    with Ledger.open(tmp_path / "ledger.sqlite", write=True) as ledger:
        ledger.label({f"0x{'ab' * 20}": "Bø"})
    with pytest.raises(InputError, match="could mean any of Bø, bo"):
        statement(tmp_path, name="BO")
    statement(tmp_path, name="bo")
    assert "The statement of bo," in capsys.readouterr().out
