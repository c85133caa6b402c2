"""What install.sh runs before it switches to a new release: python -m fcvd.daemon.prepare FILE"""

import sys
from pathlib import Path

from fcvd.config.load import load_settings
from fcvd.daemon import process  # noqa: F401 (they must import here)
from fcvd.daemon.services import assembly  # noqa: F401 (they must import here)
from fcvd.errors import InputError
from fcvd.mapping import surroundings
from fcvd.navigation.warm_up import warm_up
from fcvd.odometry import deskew
from fcvd.odometry.lio import odometer
from fcvd.target import warm as target


def main(settings_file: str) -> None:
    try:
        load_settings(Path(settings_file))
    except InputError as error:
        sys.exit(f"fcvd: {error}")
    deskew.warm_up()
    odometer.warm_up()
    surroundings.warm_up()
    target.warm_up()
    warm_up()


if __name__ == "__main__":
    main(*sys.argv[1:])
