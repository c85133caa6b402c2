"""From the settings to an autopilot driver."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from fcvd.config.autopilot import AutopilotSettings
from fcvd.errors import InputError
from fcvd.text import read_text
from fcvd_drivers.mavlink.autopilot import Autopilot
from fcvd_drivers.mavlink.links import open_link
from fcvd_drivers.network import Network

_SALT, _ROUNDS = b"QGroundControl-MAVLink-Signing-v1", 600_000


def connect(
    settings: AutopilotSettings,
    network: Network,
    parameters: Mapping[str, Sequence[str]] | None = None,
) -> Autopilot:
    """The link opens at the first poll, or as soon after as it can."""
    try:
        link = open_link(settings.url, network)
    except ValueError as error:
        raise InputError(f"autopilot.url is {settings.url!r}: {error}") from error
    keys = _signing_keys(settings.signing_key_file) if settings.signing_key_file else ()
    return Autopilot(link, settings.system_id, keys, parameters)


def _signing_keys(file: Path) -> tuple[bytes, ...]:
    """A passphrase is hashed by most ground stations, and stretched by newer QGroundControl."""
    text = read_text(file, 4096).strip()
    if not text:
        raise InputError(f"{file}: the signing key is empty")
    if re.fullmatch(r"[0-9a-fA-F]{64}", text):
        return (bytes.fromhex(text),)
    phrase = text.encode()
    return hashlib.sha256(phrase).digest(), hashlib.pbkdf2_hmac("sha256", phrase, _SALT, _ROUNDS)
