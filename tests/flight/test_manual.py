from pathlib import Path

from fcvd.daemon.parameters import NAMES
from fcvd.flight.faults import manual_tables

DOCS = Path(__file__).parents[2] / "docs"


def test_the_manual_prints_the_fault_table():
    tables = manual_tables()
    assert tables in (DOCS / "faults.md").read_text("utf-8"), f"paste in:\n{tables}"


def test_the_manual_names_every_parameter_that_is_read():
    page = (DOCS / "autopilots.md").read_text("utf-8")
    assert [name for names in NAMES.values() for name in names if f"`{name}`" not in page] == []
