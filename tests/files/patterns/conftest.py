import pytest


@pytest.fixture
def write(tmp_path):
    def write(text, name="pattern.txt", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding) if isinstance(text, str) else text)
        return tmp_path / name

    return write
