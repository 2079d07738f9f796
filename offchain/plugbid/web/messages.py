"""The bodies that the bid API takes, made from the contracts' own EIP-712 types."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, create_model

from plugbid.web.parameters import ADDRESS

_Types = Mapping[str, Sequence[Mapping[str, str]]]

_LONGEST_ARRAY = 255
_SIGNATURE = Field(pattern="^0x[0-9a-fA-F]{130}$", description="r, s and v, as eth_signTypedData_v4 gives them.")
_CLOSED = ConfigDict(extra="forbid")


def signed_model(market: str, typed_data: Mapping[str, Any]) -> type[BaseModel]:
    """A message and its signature. An integer may be given as a string of digits, as JavaScript's bigint needs."""
    prefix, primary = market.title().replace("-", ""), typed_data["primaryType"]
    message = _annotation(primary, typed_data["types"], prefix)
    return create_model(
        f"Signed{prefix}{primary}", __config__=_CLOSED, message=(message, ...), signature=(str, _SIGNATURE)
    )


def _annotation(kind: str, types: _Types, prefix: str) -> Any:
    if kind.endswith("[]"):
        element = _annotation(kind[:-2], types, prefix)
        return Annotated[list[element], Field(max_length=_LONGEST_ARRAY)]  # type: ignore[valid-type]
    if kind in types:
        fields: dict[str, Any] = {each["name"]: (_annotation(each["type"], types, prefix), ...) for each in types[kind]}
        return create_model(prefix + kind, __config__=_CLOSED, **fields)
    if whole := re.fullmatch(r"(u?)int(\d+)", kind):
        bits = int(whole[2])
        low, high = (0, 2**bits - 1) if whole[1] else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
        return Annotated[int, Field(ge=low, le=high, description=kind)]
    return {"address": Annotated[str, Field(pattern=ADDRESS), AfterValidator(str.lower)], "bool": bool}[kind]
