from tests.chain.conftest import venue

__all__ = ["venue"]
