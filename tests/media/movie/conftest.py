import pytest

from tvideo.media.movie import index


@pytest.fixture(params=["decoded", "from packets"])
def indexing(request, monkeypatch):
    """Small files are decoded to index them; this makes them go the way of long ones too."""
    if request.param == "from packets":
        monkeypatch.setattr(index, "_CHEAP_PIXELS", 0)
