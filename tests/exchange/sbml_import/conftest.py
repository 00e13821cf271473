import pytest

from compdsl.exchange.sbml_import import import_sbml
from compdsl.model import Model


@pytest.fixture
def saved(tmp_path):
    """Saves the text or bytes given, or else the SBML that `building.sbml` makes of the keywords."""
    pytest.importorskip("libsbml")
    from tests.exchange.sbml_import.building import sbml

    def save(content=None, **parts):
        content, path = sbml(**parts) if content is None else content, tmp_path / "made.xml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def imported(saved):
    return lambda content=None, **parts: import_sbml(saved(content, **parts))


@pytest.fixture
def model(imported):
    return lambda content=None, **parts: Model(imported(content, **parts).system)
