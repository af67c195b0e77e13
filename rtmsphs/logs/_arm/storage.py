"""The `JointState` messages in a ROS 1 or ROS 2 bag, in the order in which they were written.

rosbags sorts messages by the recorder's clock, which shuffles two stretches together where that clock stepped back, and
it ends at the first damaged one. So it opens the files and decodes the messages, and they are fetched here.
"""

import os
import sqlite3
import struct
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import quote

from rtmsphs._errors import require

from .._formats.opening import BAGS

NO_TOPIC = ""  # Under this name are listed the messages whose damage hides their topic.
_JOINT_STATE = "sensor_msgs/msg/JointState"
_REPAIRS = {".bag": "rosbag reindex", ".mcap": "mcap recover", ".db3": "sqlite3's .recover", "": "ros2 bag reindex"}

# From the MCAP specification
_CHUNK_CRC, _CHUNK_RECORDS, _INDEX_ENTRIES = 33, 49, 15  # Bytes into their records, less the compression's name
_MESSAGE = struct.Struct("<BQH4xQ8x")  # The opcode, the length from the channel on, the channel and the time
_OPCODES = b"\x03", b"\x04", b"\x05"  # Those of a chunk's records: a schema, a channel and a message

Record: TypeAlias = tuple[str, int, bytes]  # The topic, the recorder's time in nanoseconds, and the encoded message
# Yields a file's intact records, and adds to the counter how many its index lists on each topic.
Format: TypeAlias = Callable[[Path, Counter[str]], Iterator[Record]]


def messages(path: Path, indexed: Counter[str], wanted: Callable[[str], bool]) -> Iterator[tuple[str, int, Any]]:
    """The topic, the recorder's time and the content of each intact message on the `wanted` topics.

    By the end, `indexed` holds how many messages the bag itself lists on each topic.
    """
    # JointState has never changed, so the bag's own definitions, which may be missing or damaged, are not needed.
    types, suffix = require("rosbags.typesys", "ros"), format_of(path)
    store = types.get_typestore(types.Stores.ROS1_NOETIC if suffix == ".bag" else types.Stores.LATEST)
    decode = store.deserialize_ros1 if suffix == ".bag" else store.deserialize_cdr
    read = {".bag": _ros1, ".mcap": _mcap, ".db3": _sqlite, "": _folder}[suffix]
    try:
        for topic, received, data in read(path, indexed):
            if wanted(topic):
                with suppress(Exception):
                    yield topic, int(received), decode(data, _JOINT_STATE)
    except Exception as error:  # Each storage, compression and serialisation has its own ways to reject bad bytes.
        raise ValueError(
            f"it cannot be read as a bag ({error}). If it was cut off, copy it again or repair it with "
            f"{_REPAIRS[suffix]}."
        ) from error


def format_of(path: Path) -> str:
    """The suffix of the bag's format. A folder, or a file that is no bag, has none."""
    if path.is_dir():
        return ""
    with open(path, "rb") as file:
        start = file.read(16)
    return next((suffix for magic, suffix in BAGS.items() if start.startswith(magic)), "")


@dataclass
class _File:
    """Stands in for a storage plugin of rosbags, which then only finds a folder's files and unpacks them."""

    read: Format
    path: Path
    connections: tuple[()] = ()

    def open(self) -> None:
        pass

    def close(self) -> None:
        pass


def _folder(path: Path, indexed: Counter[str]) -> Iterator[Record]:
    folder = require("rosbags.rosbag2.reader", "ros").DirectoryReader(path)
    folder.STORAGE_PLUGINS = {"mcap": partial(_File, _mcap), "sqlite3": partial(_File, _sqlite)}
    unpack = require("rosbags.rosbag2.storage_mcap", "ros").DECOMPRESSORS["zstd"]
    folder.open()
    with closing(folder):
        packed = folder.metadata.compression_mode == "message"
        for file in folder.storages:
            for topic, received, data in file.read(file.path, indexed):
                with suppress(Exception):
                    yield topic, received, unpack(data, 0) if packed else data
        stated: Counter[str] = Counter()
        for connection in _joint_states(folder):
            stated[connection.topic] += connection.msgcount
    del indexed[NO_TOPIC]  # The metadata tell whose they were.
    for topic, count in stated.items():
        indexed[topic] = max(indexed[topic], count)


def _ros1(path: Path, indexed: Counter[str]) -> Iterator[Record]:
    ros1 = require("rosbags.rosbag1.reader", "ros")
    with ros1.Reader(path) as bag:
        entries = []
        for own in _joint_states(bag):
            indexed[own.topic] += sum(chunk.connection_counts.get(own.id, 0) for chunk in bag.chunk_infos)
            entries += [(entry.chunk_pos, entry.offset, entry.time, own.topic) for entry in bag.indexes[own.id]]
        for place, group in groupby(sorted(entries), itemgetter(0)):
            with suppress(Exception):
                chunk = bag.chunks[place]
                bag.bio.seek(chunk.datapos)
                records = BytesIO(chunk.decompressor(bag.bio.read(chunk.datasize)))
                for _, offset, time, topic in group:
                    with suppress(Exception):
                        records.seek(offset)
                        while (header := ros1.Header.read(records)).get_uint8("op") == ros1.RecordType.CONNECTION:
                            records.seek(ros1.read_uint32(records), os.SEEK_CUR)
                        data = ros1.read_bytes(records, ros1.read_uint32(records))
                        # Damage that begins inside a message shows in the next record, whose header is short.
                        following = records.read(4)
                        ends = not following or 0 < int.from_bytes(following, "little") < 2**16
                        if ends and header.get_time("time") == time:
                            yield topic, time, data


def _mcap(path: Path, indexed: Counter[str]) -> Iterator[Record]:
    mcap = require("rosbags.rosbag2.storage_mcap", "ros")
    bag = mcap.McapReader(path)
    bag.open()
    with closing(bag):
        connections = _joint_states(bag)
        topics = {own.id: own.topic for own in connections}
        for own in connections:
            indexed[own.topic] += max(own.msgcount, sum(chunk.channel_count.get(own.id, 0) for chunk in bag.chunks))
        if any(chunk.channel_count for chunk in bag.chunks):
            for chunk in sorted(bag.chunks, key=lambda chunk: chunk.chunk_start_offset):
                if topics.keys() & chunk.channel_count.keys():
                    with suppress(Exception):
                        yield from _chunk(bag.bio, chunk, mcap.DECOMPRESSORS[chunk.compression], topics)
            return
        # With no index of its messages, nothing tells where a file's damage begins or ends.
        lost = sum(own.msgcount for own in connections)
        for own, received, data in bag.messages_scan(connections):
            lost -= 1
            yield own.topic, received, data
        if lost > 0:
            raise ValueError(f"{lost:,} of the messages that its summary lists are lost")


def _chunk(file: Any, chunk: Any, unpack: Callable[[bytes, int], bytes], topics: dict[int, str]) -> list[Record]:
    """The messages of an MCAP chunk that lie where its index says."""
    file.seek(chunk.chunk_start_offset + _CHUNK_CRC)
    checksum = int.from_bytes(file.read(4), "little")
    file.seek(chunk.chunk_start_offset + _CHUNK_RECORDS + len(chunk.compression))
    records = unpack(file.read(chunk.compressed_size), chunk.uncompressed_size)
    if len(records) != chunk.uncompressed_size or (checksum and checksum != zlib.crc32(records)):
        return []
    entries, intact = set(), []
    for channel in topics.keys() & chunk.channel_count.keys():
        file.seek(chunk.message_index_offsets[channel] + _INDEX_ENTRIES)
        pairs = struct.iter_unpack("<QQ", file.read(16 * chunk.channel_count[channel]))
        entries |= {(offset, channel, time) for time, offset in pairs if offset + _MESSAGE.size <= len(records)}
    for offset, channel, time in sorted(entries):
        opcode, length, *own = _MESSAGE.unpack_from(records, offset)
        end = offset + 9 + length
        # Damage that begins inside a message shows in the next record.
        if opcode == 5 and own == [channel, time] and (end == len(records) or records[end : end + 1] in _OPCODES):
            intact.append((topics[channel], time, records[offset + _MESSAGE.size : end]))
    # Unpacking copies damage to places where nothing shows it.
    whole = len(intact) == sum(chunk.channel_count.get(channel, 0) for channel in topics)
    return intact if whole or not chunk.compression else []


def _sqlite(path: Path, indexed: Counter[str]) -> Iterator[Record]:
    # A recorder that was killed leaves its last messages in the write-ahead log, which "immutable" would ignore.
    mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    with closing(sqlite3.connect(f"file:{quote(os.fsencode(path))}?{mode}", uri=True)) as database:
        kinds = {key: (name, kind) for key, name, kind in database.execute("SELECT id, name, type FROM topics")}
        topics = {key: name for key, (name, kind) in kinds.items() if kind == _JOINT_STATE}
        indexed.update(dict.fromkeys(topics.values(), 0))
        (lost,) = database.execute("SELECT count(*) FROM messages").fetchone()  # By the index of their times
        follows_damage = False
        for _, key, received, data in _rows(database, list(topics)):
            lost -= key in kinds
            if key in topics:
                indexed[topics[key]] += 1
                # A page fills from its end, so damage begins inside the row after those that it wiped.
                if not follows_damage:
                    yield topics[key], received, data
            follows_damage = key not in kinds
        indexed[NO_TOPIC] += max(lost, 0)


def _rows(database: sqlite3.Connection, topics: list[int]) -> Iterator[tuple[Any, ...]]:
    """The rows before the first damaged page and after the last, with the data of these topics."""
    data = f"CASE WHEN topic_id IN ({','.join('?' * len(topics))}) THEN data END"
    query, last, after = f"SELECT id, topic_id, timestamp, {data} FROM messages ORDER BY id", 0, []
    with suppress(sqlite3.DatabaseError):
        for row in database.execute(query, topics):
            last = max(last, row[0])
            yield row
        return
    with suppress(sqlite3.DatabaseError):
        for row in database.execute(f"{query} DESC", topics):
            if row[0] <= last:
                break
            after.append(row)
    yield from reversed(after)


def _joint_states(bag: Any) -> list[Any]:
    return [connection for connection in bag.connections if connection.msgtype == _JOINT_STATE]
