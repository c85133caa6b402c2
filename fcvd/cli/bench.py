"""`fcvd bench`"""

from pathlib import Path

import click

from fcvd.cli import _flying
from fcvd.errors import InputError
from fcvd.geometry.geodesy import Firmware


@click.command("bench")
@click.argument("scenes", metavar="SCENE_DIR...", type=Path, nargs=-1, required=True)
@click.option("--out", type=Path, default="fcvd-bench", show_default=True, metavar="DIR")
@click.option(
    "--planner",
    "planners",
    type=click.Choice(_flying.PLANNERS),
    multiple=True,
    help="May be repeated. [default: all]",
)
@click.option(
    "--ablation", is_flag=True, help="Fly fc-vision whole, and with each stage off in turn."
)
@click.option("--layouts", metavar="01,04,none", help="Of each scene's obstacles/. [default: all]")
@click.option("--random", type=click.IntRange(1, 1000), metavar="N", help="Make N new layouts.")
@click.option("--firmware", type=_flying.FIRMWARE, default="px4", show_default=True)
@click.option("--seed", type=_flying.SEED, default=0, metavar="N")
@_flying.jobs
@_flying.overrides
def command(
    scenes: tuple[Path, ...],
    out: Path,
    planners: tuple[str, ...],
    ablation: bool,
    layouts: str | None,
    random: int | None,
    firmware: Firmware,
    seed: int,
    jobs: int,
    overrides: tuple[str, ...],
) -> None:
    """Fly and score every layout under each planner.

    Run again, it flies only what is missing, or what new code, files or settings may change.
    """
    from fcvd.sim.batch import bench, tables
    from fcvd.sim.run.flight import Flight
    from fcvd.sim.world.scene import load_scene

    if ablation and planners:
        raise InputError("--ablation flies fc-vision alone, so it takes no --planner")
    variants = bench.ablations() if ablation else bench.planners(planners or _flying.PLANNERS)
    flights, rows = [], {}
    for folder in scenes:
        first = load_scene(folder, overrides)
        chosen = [] if random and not layouts else _chosen(first.layouts(), layouts, folder)
        chosen += [bench.new_layout(first, seed + number, out) for number in range(random or 0)]
        for layout in chosen:
            for planner, changes in variants.items():
                scene = load_scene(folder, [*overrides, *changes], layout)
                place = out / scene.name / layout.stem / planner
                if place in rows:
                    raise InputError(f"{folder}: another scene is named {scene.name} too")
                flights.append(Flight(scene, place, firmware, seed))
                rows[place] = {"scene": scene.name, "layout": layout.stem, "planner": planner}
    with _flying.progress("bench") as show:
        for done, (flight, result) in enumerate(bench.results(flights, jobs), 1):
            rows[flight.out] |= result
            figures = (f"{n} {result[n]}" for n in ("CR", "OR", "FT_ratio") if n in result)
            show(done / len(flights), f"{flight.out.relative_to(out)}: {', '.join(figures)}")
    flown = list(rows.values())
    tables.write_csv(out / "flights.csv", flown)
    tables.write_csv(out / "table.csv", tables.means(flown))
    tables.plot(out / "plot.png", flown)
    click.echo(tables.as_text(tables.means(flown)))
    if ablation:
        tables.write_csv(out / "ablation.csv", tables.gains(flown))
        click.echo(
            f"\nWhat each stage adds, as in ablation.csv:\n{tables.as_text(tables.gains(flown))}"
        )
    for place, row in rows.items():
        if trouble := bench.trouble(row):
            click.echo(f"{place}: {trouble}")
    click.echo(f"flights.csv, table.csv and plot.png are in {out}.")


def _chosen(files: list[Path], names: str | None, folder: Path) -> list[Path]:
    if names is None and not files:
        raise InputError(f"{folder}: has no layouts, which are obstacles/*.ply")
    known = {file.stem: file for file in files}
    chosen = known if names is None else [name.strip() for name in names.split(",")]
    known = (
        {"none": Path("none")} | {name.lstrip("0"): file for name, file in known.items()} | known
    )
    for name in chosen:
        if name not in known:
            raise InputError(f"{folder}: has no layout obstacles/{name}.ply")
    return list(dict.fromkeys(known[name] for name in chosen))
