from pathlib import Path

from fcvd.config.settings import Settings
from fcvd.daemon.preflight.autopilot import parameters_read
from fcvd.flight.faults import FAULTS, Action

DOCS = Path(__file__).parents[2] / "docs"
MEANINGS = {
    Action.WARN: "Tell the pilot and fly on.",
    Action.RETURN: (
        "End the scan and fly [home](#the-battery). If the mission does not land, hand back."
    ),
    Action.HOLD: "Brake along the checked path and hover. Go on when the fault clears.",
    Action.HAND_BACK: "Brake, ask for Hold (PX4) or BRAKE (ArduPilot), and stop sending.",
    Action.LET_GO: "Brake and stop sending, with no mode request that could cross a failsafe.",
    Action.RELEASE: "Stop sending at once.",
}


def manual_tables():
    """The tables of docs/faults.md."""

    def name(action):
        return action.name.lower().replace("_", " ")

    lines = ["| Response | What fcvd does |", "|---|---|"]
    lines += [f"| {name(action)} | {meaning} |" for action, meaning in MEANINGS.items()]
    lines += ["", "| Code | Response | The pilot reads | Cause |", "|---|---|---|---|"]
    for fault, (action, text, cause) in FAULTS.items():
        lines.append(f"| `{fault.value}` | {name(action)} | {text} | {cause} |")
    return "\n".join(lines)


def test_the_manual_prints_the_fault_table():
    tables = manual_tables()
    assert tables in (DOCS / "faults.md").read_text("utf-8"), f"paste in:\n{tables}"


def test_the_manual_names_every_parameter_that_is_read():
    page = "".join((DOCS / name).read_text("utf-8") for name in ("autopilots.md", "odometry.md"))
    safeguards = {"arming_gate": True, "obstacle_distances": True}
    read = parameters_read(Settings(autopilot=safeguards, odometry={"mode": "feed"}))
    names = [name for names in read.values() for name in names]
    assert [name for name in names if f"`{name}`" not in page] == []
