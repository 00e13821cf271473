import pytest

from tests.cli.support import SIR


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each test works in a folder of its own, which holds sir.cmp."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COMPDSL_DEBUG", raising=False)
    (tmp_path / "sir.cmp").write_text(SIR, "utf-8")
    return tmp_path
