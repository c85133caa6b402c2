"""fcvd report"""

from pathlib import Path

import click

from fcvd.report.build import write_report


@click.command("report")
@click.argument("flight", type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(path_type=Path), help="A folder; by default the flight's.")
def command(flight: Path, out: Path | None) -> None:
    """Write a flight's report.html, and gaps.plan if the scan has gaps.

    FLIGHT is a recording, its folder, or a folder with flights/ in it for the newest flight.
    """
    click.echo(write_report(flight, out))
