"""One short run of a lidar, and the same in each format.

Bags come from `rosbags`, pcap files from `dpkt` and clouds from `laspy`, none of which shares code
with the readers. LVX2 has no such writer, and is packed here by Livox's specification.
"""

import socket
import struct
from dataclasses import dataclass
from functools import cache, cached_property

import dpkt
import laspy
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from fcvd.sim.devices.lidar.packets import imu_packet

LIDAR, HOST = "192.168.1.144", "192.168.1.50"
SHOT_NS, PACKET_NS, PER_CLOUD = 5000, 480_000, 208 * 96
RECORD = np.dtype([("mm", "<i4", 3), ("reflectivity", "u1"), ("tag", "u1")])


@dataclass(frozen=True)
class Run:
    start_ns: int
    points_m: np.ndarray  # in whole millimetres, a shot each 5 µs
    tags: np.ndarray
    imu: np.ndarray  # (m, 6): rad/s and g, each 5 ms

    @cached_property
    def times_ns(self):
        return self.start_ns + SHOT_NS * np.arange(len(self.points_m))

    @cached_property
    def imu_ns(self):
        return self.start_ns + 1000 + 5_000_000 * np.arange(len(self.imu))

    def datagrams(self, with_imu=True):
        records = np.zeros(len(self.tags), RECORD)
        records["mm"], records["tag"] = np.rint(1000 * self.points_m), self.tags
        timed = [
            (ns, struct.pack("<BHHHHBBB16xQ", 0, 1380, 4750, 96, n, 0, 1, 0, ns) + row.tobytes())
            for n, row in enumerate(records.reshape(-1, 96))
            for ns in [self.start_ns + n * PACKET_NS]
        ]
        for n, ns in enumerate(self.imu_ns.tolist() if with_imu else ()):
            timed.append((ns, imu_packet(self.imu[n], 0, n, ns)))
        return [data for _, data in sorted(timed)]


def random_run(seed, clouds=4, start_ns=1_713_244_621_000_000_000):
    rng, count = np.random.default_rng(seed), clouds * PER_CLOUD
    points_m = rng.integers(-30_000, 30_000, (count, 3)) / 1000 * (rng.random((count, 1)) < 0.7)
    imu = rng.normal((0, 0, 0, 0, 0, 1), 0.05, (20 * clouds, 6)).astype(np.float32)
    return Run(start_ns, points_m, rng.choice([0, 0, 0, 16], count), imu)


def ip_packets(data, sender=LIDAR, mtu=1500, number=0):
    udp = bytes(dpkt.udp.UDP(sport=56300, dport=56301, ulen=8 + len(data), data=data))
    ends = {"src": socket.inet_aton(sender), "dst": socket.inet_aton(HOST), "p": 17, "id": number}
    step = (mtu - 20) // 8 * 8
    return [
        bytes(dpkt.ip.IP(**ends, offset=at // 8, mf=at + step < len(udp), data=udp[at : at + step]))
        for at in range(0, len(udp), step)
    ]


_ETHERNET = bytes(dpkt.ethernet.Ethernet(type=0x0800))
LINKS = {
    "ethernet": (1, _ETHERNET),
    "two vlan tags": (1, _ETHERNET[:12] + bytes.fromhex("88a8 0007 8100 0009 0800")),
    "cooked": (113, bytes(dpkt.sll.SLL(ethtype=0x0800))),
    "cooked with vlan": (113, bytes(dpkt.sll.SLL(ethtype=0x8100)) + bytes.fromhex("0009 0800")),
    "cooked 2": (276, bytes(dpkt.sll2.SLL2(ethtype=0x0800))),
    "raw": (101, b""),
    "loopback": (0, b"\2\0\0\0"),
}


def write_frames(file, packets, link="ethernet", ng=False, snaplen=65535):
    number, header = LINKS[link]
    with file.open("wb") as stream:
        writer = (dpkt.pcapng if ng else dpkt.pcap).Writer(stream, snaplen, number)
        for packet in packets:
            writer.writepkt((header + packet)[:snaplen], 0.0)
    return file


def write_pcap(file, run, **options):
    return write_frames(file, (ip_packets(data)[0] for data in run.datagrams()), **options)


def write_lvx2(file, *runs):
    """Each run is another lidar's."""
    addresses = [socket.inet_aton(f"192.168.1.{144 + n}") for n in range(len(runs))]
    data = struct.pack("<16s4BIIB", b"livox_tech", 2, 0, 0, 0, 0xAC0EA767, 50, len(runs))
    for address in addresses:
        data += struct.pack("<16s16s4sBBB6f", b"47MDK", b"", address, 247, 9, 1, *[0] * 6)
    packages = [
        struct.pack("<B4sBB8s2sBIB4x", 0, address, 8, 0, sent[28:36], sent[7:9], 1, 1344, 0)
        + sent[36:]
        for together in zip(*(run.datagrams(with_imu=False) for run in runs), strict=True)
        for address, sent in zip(addresses, together, strict=True)
    ]
    for number, at in enumerate(range(0, len(packages), 104)):
        body = b"".join(packages[at : at + 104])
        data += struct.pack("<3q", len(data), len(data) + 24 + len(body), number) + body
    file.write_bytes(data)
    return file


def write_las(file, run, by_frame=False):
    header = laspy.LasHeader(point_format=0 if by_frame else 1)
    header.scales = [0.001] * 3
    cloud = laspy.LasData(header)
    cloud.x, cloud.y, cloud.z = run.points_m.T
    if by_frame:
        cloud.point_source_id = np.arange(len(run.tags)) // PER_CLOUD
    else:
        cloud.gps_time = run.times_ns / 1e9
    cloud.write(file)
    return file


_LIVOX_TYPES = {
    "CustomPoint": "uint32 offset_time\nfloat32 x\nfloat32 y\nfloat32 z\n"
    "uint8 reflectivity\nuint8 tag\nuint8 line",
    "CustomMsg": "std_msgs/Header header\nuint64 timebase\nuint32 point_num\nuint8 lidar_id\n"
    "uint8[3] rsvd\nCustomPoint[] points",
}


@cache
class Ros:
    """Builds and serialises messages."""

    def __init__(self, version):
        self.version = version
        self.store = get_typestore(Stores.ROS1_NOETIC if version == 1 else Stores.ROS2_HUMBLE)
        for name, text in _LIVOX_TYPES.items():
            self.store.register(get_types_from_msg(text, f"livox_ros_driver2/msg/{name}"))

    def make(self, kind, *values):
        return self.store.types[kind.replace("/", "/msg/")](*values)

    def header(self, ns):
        stamp = self.make("builtin_interfaces/Time", *divmod(int(ns), 10**9))
        return self.make("std_msgs/Header", *[7][: self.version == 1], stamp, "livox_frame")

    def serialised(self, message):
        serialise = self.store.serialize_ros1 if self.version == 1 else self.store.serialize_cdr
        return bytes(serialise(message, message.__msgtype__))

    def imu(self, ns, values):
        gyro, force = (self.make("geometry_msgs/Vector3", *v) for v in (values[:3], values[3:]))
        level, none = self.make("geometry_msgs/Quaternion", 0, 0, 0, 1), np.zeros(9)
        return self.make("sensor_msgs/Imu", self.header(ns), level, none, gyro, none, force, none)

    def custom(self, times_ns, points_m, tags):
        point = self.store.types["livox_ros_driver2/msg/CustomPoint"]
        rows = zip((times_ns - times_ns[0]).tolist(), points_m.tolist(), tags.tolist(), strict=True)
        points = [point(offset, *xyz, 40, tag, 0) for offset, xyz, tag in rows]
        facts = int(times_ns[0]), len(points), 192, np.zeros(3, np.uint8)
        return self.make("livox_ros_driver2/CustomMsg", self.header(times_ns[0]), *facts, points)

    def cloud(self, stamp_ns, points_m, height=1, **columns):
        columns = dict(zip("xyz", points_m.astype(np.float32).T, strict=True)) | columns
        rows = np.rec.fromarrays(list(columns.values()), names=list(columns))
        codes = ["", "i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"]
        fields = [
            self.make("sensor_msgs/PointField", name, offset, codes.index(kind.str[1:]), 1)
            for name, (kind, offset) in rows.dtype.fields.items()
        ]
        width, data = len(rows) // height, np.frombuffer(rows.tobytes(), np.uint8)
        layout = height, width, fields, False, rows.itemsize, width * rows.itemsize
        return self.make("sensor_msgs/PointCloud2", self.header(stamp_ns), *layout, data, True)

    def livox_cloud(self, times_ns, points_m, tags):
        bytes_ = {"tag": tags.astype(np.uint8), "line": np.zeros(len(tags), np.uint8)}
        intensity, timestamp = np.zeros(len(tags), np.float32), times_ns.astype(np.float64)
        return self.cloud(times_ns[0], points_m, intensity=intensity, **bytes_, timestamp=timestamp)

    def messages(self, run, custom=False, lidar="/livox/lidar", imu="/livox/imu", g=1.0):
        """As (topic, time logged, message): a cloud is logged after its last point."""
        found = []
        for at in range(0, len(run.tags), PER_CLOUD):
            part = [each[at : at + PER_CLOUD] for each in (run.times_ns, run.points_m, run.tags)]
            found.append((lidar, part[0][-1], (self.custom if custom else self.livox_cloud)(*part)))
        for ns, values in zip(run.imu_ns, run.imu * (1, 1, 1, g, g, g), strict=True):
            found.append((imu, ns, self.imu(ns, values)))
        return found

    def write(self, place, messages, storage="SQLITE3", compression=None):
        if self.version == 1:
            writer = rosbag1.Writer(place)
            writer.chunk_threshold = 300_000
            if compression:
                writer.set_compression(writer.CompressionFormat[compression])
        else:
            writer = rosbag2.Writer(place, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
            if compression:
                mode = rosbag2.CompressionMode[compression]
                writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
        with writer:
            links = {}
            for topic, ns, message in sorted(messages, key=lambda each: each[1]):
                if topic not in links:
                    kind = message.__msgtype__
                    links[topic] = writer.add_connection(topic, kind, typestore=self.store)
                writer.write(links[topic], int(ns), self.serialised(message))
        return place
