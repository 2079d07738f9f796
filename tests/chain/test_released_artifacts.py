"""Released contracts are deployed somewhere for good, so their artifacts never change."""

from hashlib import sha256

from plugbid.chain.abi.artifact import RELEASED

FROZEN = {
    "CommunityMarket.1": "75e0962609a5107bdec3157515096f933aeb697f9a43638afd8f4b477e7c271f",
    "CommunityMarket.2": "96cb6ab16396c142763f8339bd0f62bb56c441f1bdcd297022671ea96be26ae5",
    "DayAheadMarket.1": "c0e1151beebbf07527af908434eb0d1859294043e1971f035a104279347620cf",
    "DayAheadMarket.2": "b548f2961fb6710b1871a81b1decec3a939e8d38032126a95826cf094e0a9012",
    "Roles.1": "2eb5ee7e88bd14fe3bbea345ff4998d2d2712c65898720f15a8a273c70378995",
    "SpotMarket.1": "e271e3dd10f8cfd89a6a4356ebe6b02405c59b6f093e3e3f7874dae53ef78b04",
    "TestToken.1": "5eca2fb01a4006b1ede96587f5688f5da308daa07fd90206f76d6e1d9fce649c",
    "Vault.1": "2467e3147102a973e3770c2c636b7d85a6c7e22176235b73fa3bc4fb045e0ee4",
    "VppMarket.1": "a4191a2f9bc2b0f322ade90733f89e1beb5d0e46194a90171151d303e24d4a92",
    "VppMarket.2": "0714b4687a31ddf69898cc5ddc886f5119ac51c4a2346c80a539c19567075fe3",
}
"""The SHA-256 of each file. A release adds lines here, and changes none."""


def test_every_released_artifact_is_as_it_was_released():
    texts = {file.name.removesuffix(".json"): file.read_text() for file in RELEASED.iterdir()}
    assert {name: sha256(text.encode()).hexdigest() for name, text in texts.items()} == FROZEN
