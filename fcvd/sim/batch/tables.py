"""The benchmark's results as a table, as CSV and as a plot."""

import csv
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any

Row = dict[str, Any]
_MEANS = ("FT", "FT_ratio", "CR", "OR", "lost", "near", "VaE", "ledger", "latency_ms")
_GAINS = ("CR", "OR", "near", "FT_ratio", "latency_ms")
_PLOTTED = {"CR": "Coverage, %", "OR": "Occluded frames, %", "FT_ratio": "Time ÷ nominal time"}
_COLOURS = {"fc-vision": "#0b7fab", "target-aware": "#8a8f98", "collision-only": "#e08a1e"}


def means(flights: Sequence[Row]) -> list[Row]:
    """A row for each scene and planner. Failed flights count in the means, if they scanned."""
    rows = []
    for scene, planner in dict.fromkeys((row["scene"], row["planner"]) for row in flights):
        group = [row for row in flights if (row["scene"], row["planner"]) == (scene, planner)]
        mean: Row = {"scene": scene, "planner": planner}
        for name in _MEANS:
            counted = [row for row in group if name != "latency_ms" or row.get("repairs")]
            values = [row[name] for row in counted if row.get(name) is not None]
            mean[name] = round(statistics.fmean(values), 2) if values else None
        rows.append(mean | {"success": sum(row["success"] for row in group), "flights": len(group)})
    return rows


def gains(flights: Sequence[Row]) -> list[Row]:
    """For each stage of an ablation, the mean of the whole planner's figures less its own."""
    whole = {(row["scene"], row["layout"]): row for row in flights if row["planner"] == "fc-vision"}
    rows = []
    for planner in dict.fromkeys(
        row["planner"] for row in flights if row["planner"] != "fc-vision"
    ):
        pairs = [(whole[r["scene"], r["layout"]], r) for r in flights if r["planner"] == planner]
        gain: Row = {"stage": planner.removeprefix("no-")}
        for name in _GAINS:
            values = [a[name] - b[name] for a, b in pairs if None not in (a.get(name), b.get(name))]
            gain[name] = round(statistics.fmean(values), 2) if values else None
        rows.append(gain | {"success": sum(a["success"] - b["success"] for a, b in pairs)})
    return rows


def as_text(rows: Sequence[Row]) -> str:
    lines = [list(rows[0]), *([_cell(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    sides = ["<" if isinstance(value, str) else ">" for value in rows[0].values()]
    return "\n".join(
        "  ".join(f"{c:{s}{w}}" for c, s, w in zip(line, sides, widths, strict=True)).rstrip()
        for line in lines
    )


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{value:.2f}" if isinstance(value, float) else str(value)


def write_csv(file: Path, rows: Sequence[Row]) -> None:
    with file.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, list({name: None for row in rows for name in row}))
        writer.writeheader()
        writer.writerows(rows)


def plot(file: Path, flights: Sequence[Row]) -> None:
    """A dot for each flight, a cross if it failed, and a bar at the mean."""
    from matplotlib.figure import Figure

    scenes, planners = (list({row[key]: 0 for row in flights}) for key in ("scene", "planner"))
    figure = Figure((13, 4), dpi=110, layout="constrained")
    for axes, (name, title) in zip(figure.subplots(1, 3), _PLOTTED.items(), strict=True):
        for rank, planner in enumerate(planners):
            shift = 0.78 / max(len(planners), 3) * (rank - (len(planners) - 1) / 2)
            colour = _COLOURS.get(planner, f"C{rank}")
            own = [row for row in flights if row["planner"] == planner and name in row]
            for marker, success in (("o", True), ("x", False)):
                rows = [row for row in own if row["success"] == success]
                places = [scenes.index(row["scene"]) + shift for row in rows]
                axes.plot(places, [row[name] for row in rows], marker, c=colour, ms=4, alpha=0.5)
            rows = means(own)
            places = [scenes.index(row["scene"]) + shift for row in rows]
            axes.plot(places, [r[name] for r in rows], "_", c=colour, ms=16, mew=2.5, label=planner)
        axes.set(title=title, xlim=(-0.5, len(scenes) - 0.5))
        axes.set_xticks(range(len(scenes)), scenes, parse_math=False)
        axes.grid(axis="y", alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(file)
