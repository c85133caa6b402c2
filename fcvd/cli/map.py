"""`fcvd map`"""

from pathlib import Path

import click

from fcvd.cli import _flying
from fcvd.text import counted, length_text


@click.command("map")
@click.argument("capture", type=Path)
@click.option("--out", type=Path, required=True, metavar="DIR")
@click.option("--lidar", metavar="NAME", help="Of several, the address or topic to follow.")
@click.option("--imu", metavar="NAME", help="A topic in the lidar's axes, or 'none'.")
def command(capture: Path, out: Path, lidar: str | None, imu: str | None) -> None:
    """Run the lidar odometry and the map on a capture.

    CAPTURE is a flight's capture.mcap or its folder, a pcap or LVX2 file of a MID360, a ROS 1 or
    ROS 2 bag, or a timed LAS or LAZ file. DIR gets poses.tum, map.laz and map.png.
    """
    from fcvd.capture.pipeline import PICTURE, map_capture
    from fcvd.daemon.logs import printable

    with _flying.progress("Mapping") as show:
        sources, track, points, warnings = map_capture(capture, out, lidar, imu, show)
    for warning in warnings:
        click.echo(f"warning: {printable(warning)}", err=True)
    imu = (
        "no IMU" if not sources.imu else "its IMU" if sources.imu == sources.lidar else sources.imu
    )
    click.echo(
        printable(f"Followed {sources.lidar} with {imu}: {counted(track.poses, 'pose')} over ")
        + f"{length_text(track.length_m)} and {track.duration_s:,.0f} s, "
        f"{counted(points, 'point')}. Open {out / PICTURE}."
    )
