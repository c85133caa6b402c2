from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The reference material that lies beside the checkout."""
    if not (SHARED / "scenes").is_dir():
        pytest.skip("needs the reference material in ../shared")
    return SHARED
