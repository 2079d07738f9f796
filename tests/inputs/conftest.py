import pytest


@pytest.fixture
def write(tmp_path):
    """Save lines of text, or bytes, as a file."""

    def save(*lines, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        binary = lines and isinstance(lines[0], bytes)
        path.write_bytes(lines[0] if binary else "".join(f"{line}\n" for line in lines).encode(encoding))
        return path

    return save
