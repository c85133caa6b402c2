"""Logging: fields for journald under systemd, readable lines anywhere else."""

import logging
import os
import re
import socket
import struct
import sys
from typing import Any

import structlog
from structlog.typing import EventDict, Processor

_JOURNAL_SOCKET = "/run/systemd/journal/socket"
_PRIORITIES = {"critical": 2, "error": 3, "warning": 4, "info": 6, "debug": 7}
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Text from elsewhere, with nothing left that steers a terminal or starts a line."""
    return _CONTROLS.sub(" ", text).encode("utf-8", "replace").decode()


def configure(journal_socket: str = _JOURNAL_SOCKET) -> None:
    processors: list[Processor] = [structlog.processors.add_log_level, _plain_text]
    if _stderr_is_journal():
        processors += [structlog.processors.format_exc_info, _Journal(journal_socket)]
    else:
        processors += [
            structlog.processors.TimeStamper("%H:%M:%S", utc=False),
            # Richer tracebacks show local variables, and one of those may be a password.
            structlog.dev.ConsoleRenderer(
                colors=sys.stderr.isatty(), exception_formatter=structlog.dev.plain_traceback
            ),
        ]
    structlog.configure(
        processors,
        wrapper_class=structlog.make_filtering_bound_logger(logging.INFO),
        logger_factory=structlog.PrintLoggerFactory(sys.stderr),
    )


def _plain_text(logger: Any, method: str, entry: EventDict) -> EventDict:
    return {key: printable(v) if isinstance(v, str) else v for key, v in entry.items()}


def _stderr_is_journal() -> bool:
    """systemd names the stream, since a child may inherit the variable with another stderr."""
    named = os.environ.get("JOURNAL_STREAM")
    if not named:
        return False
    status = os.fstat(2)
    return named == f"{status.st_dev}:{status.st_ino}"


class _Journal:
    """Sends each entry in journald's native protocol, and never waits for journald."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def __call__(self, logger: Any, method: str, entry: EventDict) -> str:
        priority = _PRIORITIES.get(entry.pop("level"), 3)
        event = entry.pop("event", "")
        message = " ".join([str(event), *(f"{key}={value}" for key, value in entry.items())])
        fields = {"MESSAGE": message, "PRIORITY": priority, "SYSLOG_IDENTIFIER": "fcvd"}
        fields |= {f"FCVD_{key.upper()}": value for key, value in entry.items()}
        datagram = b""
        for name, value in fields.items():
            data = str(value).encode("utf-8", "replace")
            datagram += name.encode() + b"\n" + struct.pack("<Q", len(data)) + data + b"\n"
        try:
            self._socket.sendto(datagram, self._address)
        except BlockingIOError:
            pass
        except OSError:
            return f"<{priority}>{message}"  # stderr leads to the journal too
        raise structlog.DropEvent
