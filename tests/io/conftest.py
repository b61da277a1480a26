import pytest

from jaxtremes.io.tables import read


@pytest.fixture
def reading(tmp_path):
    def read_text(content, **options):
        (path := tmp_path / "table.csv").write_text(content, encoding="utf-8")
        return read(path, **options)

    return read_text
