"""Names match whatever their case and accents."""

import unicodedata

import pytest

from plugbid.ledger.names import folded
from plugbid.ledger.store import Ledger
from tests.ledger.history import history

TYPED = {
    "Åse": "åse",
    "Fernández": "Fernandez",
    "Sørbø": "SORBO",
    "Straße": "strasse",
    "İpek Işık": "ipek isik",
    "Łukasz": "lukasz",
    "Sæther": "saether",
    "O’Brien": "o'brien",
    "Flat\u00a07": "flat 7",
    "Nguyễn Đức": "nguyen duc",
    "Οδυσσέας": "ΟΔΥΣΣΕΑΣ",
    "ＥＶ１２": "ev12",
    "김민수": "민수",
    "Plain Rene": "René",
}


@pytest.mark.parametrize("stored", ["NFC", "NFD"])
def test_a_name_is_found_however_it_is_stored_and_typed(tmp_path, stored):
    names = [unicodedata.normalize(stored, name) for name in TYPED]
    with Ledger.open(history().write(tmp_path), write=True) as ledger:
        ledger.label({f"0x{place:040x}": name for place, name in enumerate(names)})
        for name, typed in zip(names, TYPED.values(), strict=True):
            for spelling in (name, typed, unicodedata.normalize("NFD", typed)):
                assert name in [label.name for label in ledger.named(spelling, 25)], spelling


def test_the_whole_name_is_not_crowded_out_by_longer_ones(tmp_path):
    names = [*(f"Åse {number}" for number in range(100)), unicodedata.normalize("NFD", "Åse")]
    with Ledger.open(history().write(tmp_path), write=True) as ledger:
        ledger.label({f"0x{place:040x}": name for place, name in enumerate(names)})
        assert [label.name for label in ledger.named("ase", 2)] == [names[-1], "Åse 0"]


@pytest.mark.parametrize(("one", "other"), [("かき", "かぎ"), ("राम", "रीमा")])
def test_marks_that_make_another_word_are_kept(one, other):
    assert folded(one) not in folded(other)
