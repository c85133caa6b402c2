"""fcvd check"""

import asyncio
import sys
from pathlib import Path

import click
import structlog

from fcvd.cli import _installed
from fcvd.config.load import load_settings
from fcvd.daemon.logs import printable
from fcvd.daemon.preflight.finding import Finding, problems_in
from fcvd.daemon.preflight.parameter_file import parameter_file
from fcvd.daemon.services.lock import running_verdict
from fcvd.errors import InputError
from fcvd.text import counted, write_text

_COLOURS = {"ok": "green", "warn": "yellow", "FAIL": "red"}


@click.command("check")
@_installed.config_option
@click.option(
    "--parameters",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Write the recommended values as a parameter file that QGroundControl loads.",
)
def command(config: Path | None, parameters: Path | None) -> None:
    """Check the settings, the devices and the mission before a flight.

    The exit status is 1 if a part fails. While the daemon runs, this shows its verdict.
    """
    settings = load_settings(config)
    sound_settings = "settings", "ok", str(config or "the defaults")
    try:
        running = running_verdict(settings.storage.folder)
    except OSError as error:
        raise InputError(
            f"{error.filename}: {error.strerror}; run this as the user fcvd"
        ) from error
    if running:
        _show(*sound_settings)
        _show(
            "daemon", "ok", "running, with the settings it started with; stop it to list all parts"
        )
        for finding in running.findings:
            _show(finding.part, finding.level.result, finding.text)
        click.echo(f"\n{printable(running.text)}")
        if parameters:
            _write(parameters, running.findings, settings.autopilot.system_id)
        sys.exit(int(not running.ready))

    from fcvd.daemon.host import Host
    from fcvd.report.check import check, with_search

    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    rows, status = asyncio.run(check(settings, Host()))
    _show(*sound_settings)  # only now: the daemon refuses some that the file allows
    for row in with_search(rows, status, settings):
        _show(*row)
    click.echo(f"\n{printable(status.verdict)}")
    if parameters:
        _write(parameters, status.findings, settings.autopilot.system_id)
    sys.exit(int(any(row.result == "FAIL" for row in rows)))


def _write(file: Path, findings: tuple[Finding, ...], system_id: int) -> None:
    problems = problems_in(finding for finding in findings if not finding.recommendation)
    if problems.keys() & {"autopilot", "vehicle", "parameters"}:
        click.echo(f"{file} is not written: the autopilot's parameters were not read")
        return
    write_text(file, parameter_file(findings, system_id))
    values = counted(sum(bool(finding.recommendation) for finding in findings), "value")
    click.echo(f"Wrote {values} to {file}. In QGroundControl: Parameters, Tools, Load from file")


def _show(part: str, result: str, text: str) -> None:
    click.echo(f"{click.style(f'{result:4}', _COLOURS.get(result))}  {part:10}  {printable(text)}")
