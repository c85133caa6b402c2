import contextlib
import socket

import numpy as np
import pytest

from fcvd_drivers.batches import BATCH
from fcvd_drivers.network import UdpNetwork


def bound(host):
    udp = socket.socket(type=socket.SOCK_DGRAM)
    udp.bind((host, 0))
    return udp


@pytest.mark.parametrize("count", [0, 1, BATCH, BATCH + 1])
def test_datagrams_come_whole_and_in_order_with_their_senders(count):
    rng = np.random.default_rng(count)
    with bound("127.0.0.1") as spare:
        here = spare.getsockname()
    with (
        contextlib.closing(UdpNetwork().bind(here, 1 << 20)) as port,
        bound("127.0.0.1") as first,
        bound("127.0.0.2") as second,
    ):
        sent = []
        for size in rng.choice([0, 1, 60, 1380], count):
            sender, data = (first, second)[rng.integers(2)], rng.bytes(size)
            sender.sendto(data, here)
            sent.append((data, sender.getsockname()))
        assert port.receive() == sent
        first.sendto(bytes(9000), here)
        first.sendto(b"next", here)
        assert [data for data, _ in port.receive()] == [bytes(4096), b"next"]
    assert port.receive() == []
