"""Matching names as people type them: in any case, and with or without their accents."""

import re
import unicodedata
from functools import lru_cache

_ACCENTS = re.compile("[\u0300-\u036f]")
"""Those of Latin, Greek and Cyrillic letters. The marks of other scripts, such as Hindi's vowels, are kept."""
_PLAIN = str.maketrans(
    {"ø": "o", "æ": "ae", "œ": "oe", "ł": "l", "đ": "d", "ð": "d", "þ": "th", "ħ": "h", "ı": "i", "ŋ": "n", "ŧ": "t"}
    | dict.fromkeys("‘’ʼ", "'")
    | dict.fromkeys("‐–—", "-")
)
"""What Unicode does not take apart into a plain character and an accent."""
_NAMES_KEPT = 2**17


def folded(name: str) -> str:
    """The spelling by which names are compared: `Åse Sørbø` and `ASE SORBO` both become `ase sorbo`."""
    return name.lower() if name.isascii() else _without_accents(name)


def composed(name: str) -> str:
    """A name as plugbid reads it from a file, where `Å` is one character and not an `A` with a ring after it."""
    return unicodedata.normalize("NFC", name)


@lru_cache(maxsize=_NAMES_KEPT)
def _without_accents(name: str) -> str:
    apart = unicodedata.normalize("NFKD", name).casefold()
    return composed(_ACCENTS.sub("", apart).translate(_PLAIN))
