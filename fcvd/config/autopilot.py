"""How to reach the autopilot."""

from fcvd.config.table import Table


class Autopilot(Table):
    # serial://DEVICE:BAUD, udpin://HOST:PORT, udpout://HOST:PORT or tcp://HOST:PORT
    url: str = "serial:///dev/ttyTHS1:921600"
