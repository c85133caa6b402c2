"""The `fcvd` command. Each public module beside this one holds a click `command` of its name."""

import importlib
import os
import pkgutil
import sys
from pathlib import Path

import click

from fcvd.errors import InputError


class _Commands(click.Group):
    """Imports only the command that runs, which keeps start-up short."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        names = (module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]))
        return sorted(name for name in names if name != "main" and not name.startswith("_"))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"fcvd.cli.{cmd_name}").command
        return command


@click.group(cls=_Commands)
@click.version_option(package_name="fcvd")
def fcvd() -> None:
    """Fly a scan around unknown obstacles and keep them out of the photos."""


def main() -> None:
    # Our matrices are small, and idle BLAS threads spin on the cores that the flight needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        fcvd(prog_name="fcvd")
    except InputError as error:
        click.echo(f"fcvd: {' '.join(str(error).splitlines())}", err=True)
        sys.exit(2)
