import pytest

import pymisaem as pm


@pytest.fixture
def read(tmp_path):
    """Save text or bytes to a file and read it back."""

    def save_and_read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return pm.read_table(path, **options)

    return save_and_read
