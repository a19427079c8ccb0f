"""Protobuf records as plain values."""

import base64
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from decimal import Decimal
from importlib.resources import files
from pathlib import Path
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from rangerisk.times import SECOND
from rangerisk_connectors.feeds.registry.client import Registered, UnusableSchema

_MAIN = "registered-schema.proto"
_FILE_NAME = re.compile(r"(\w[\w.-]*/)*\w[\w.-]*")
_COMPILE_TIMEOUT = 60  # seconds
# Registries let a schema import these without listing them. Only their fields' numbers matter here.
_UNLISTED = {
    "confluent/type/decimal.proto": """syntax = "proto3"; package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }""",
    "confluent/meta.proto": """syntax = "proto3"; package confluent;
        import "google/protobuf/descriptor.proto";
        message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }
        extend google.protobuf.FileOptions { Meta file_meta = 1088; }
        extend google.protobuf.MessageOptions { Meta message_meta = 1088; }
        extend google.protobuf.FieldOptions { Meta field_meta = 1088; }""",
}


def protobuf_reader(schema: Registered, referred: Mapping[str, Registered]) -> Callable[[bytes], Any]:
    pool = descriptor_pool.DescriptorPool()
    described = _compiled({**{name: own.schema for name, own in referred.items()}, _MAIN: schema.schema})
    for file in described:
        pool.Add(file)
    main, classes = described[-1], dict[tuple[int, ...], Any]()

    def read(payload: bytes) -> Any:
        indexes, start = _message_indexes(payload)
        if indexes not in classes:
            name, choices = [main.package] * bool(main.package), main.message_type
            for index in indexes:
                name, choices = [*name, choices[index].name], choices[index].nested_type
            classes[indexes] = message_factory.GetMessageClass(pool.FindMessageTypeByName(".".join(name)))
        return _plain(classes[indexes].FromString(payload[start:]))

    return read


def _compiled(schemas: Mapping[str, str]) -> list[Any]:
    """The descriptors of the schemas and all that they import, the main one last."""
    with tempfile.TemporaryDirectory() as temporary:
        folder, given = Path(temporary), descriptor_pb2.FileDescriptorSet()
        for name, text in (_UNLISTED | dict(schemas)).items():
            if not _FILE_NAME.fullmatch(name):
                raise UnusableSchema(f"it imports {name[:80]!r}, which is no file's name")
            if re.fullmatch(r"[\w+/]+=*", text):  # some clients register the descriptor itself
                given.file.add().ParseFromString(base64.b64decode(text))
                given.file[-1].name = name
            else:
                (folder / "source" / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / "source" / name).write_text(text, encoding="utf-8")
        (folder / "given").write_bytes(given.SerializeToString())
        paths = f"-I{folder / 'source'}", f"-I{files('grpc_tools') / '_proto'}"
        flags = f"--descriptor_set_in={folder / 'given'}", f"--descriptor_set_out={folder / 'out'}"
        imported = {name for file in given.file for name in file.dependency} - schemas.keys()
        command = [sys.executable, "-m", "grpc_tools.protoc", *paths, *flags, "--include_imports"]
        wanted = [*filter(_FILE_NAME.fullmatch, sorted(imported)), _MAIN]
        done = subprocess.run(command + wanted, capture_output=True, timeout=_COMPILE_TIMEOUT, cwd=folder)
        if done.returncode:
            raise UnusableSchema(done.stderr.decode(errors="replace").strip().rpartition("\n")[2][-200:])
        return list(descriptor_pb2.FileDescriptorSet.FromString((folder / "out").read_bytes()).file)


def _message_indexes(payload: bytes) -> tuple[tuple[int, ...], int]:
    """Which of the schema's messages this is, and where it starts: a count and a path, in zigzag varints."""
    numbers, at = list[int](), 0
    while not numbers or len(numbers) <= min(numbers[0], 100):
        value = payload[at] & 127 | (payload[at + 1] << 7 if payload[at] & 128 else 0)
        at += 1 + (payload[at] >> 7)
        numbers.append(value >> 1)
    return tuple(numbers[1:]) or (0,), at


def _plain(message: Any) -> Any:
    name = message.DESCRIPTOR.full_name
    if name == "google.protobuf.Timestamp":
        return message.seconds * SECOND + message.nanos
    if name == "confluent.type.Decimal":
        return Decimal(int.from_bytes(message.value, "big", signed=True)).scaleb(-message.scale)
    if message.DESCRIPTOR.file.name == "google/protobuf/wrappers.proto":
        return message.value
    plain: dict[str, Any] = {}
    for field in message.DESCRIPTOR.fields:
        value = getattr(message, field.name)
        if field.message_type and field.message_type.GetOptions().map_entry:
            inner = field.message_type.fields_by_name["value"]
            plain[field.name] = {str(key): _value(inner, own) for key, own in value.items()}
        elif field.is_repeated:
            plain[field.name] = [_value(field, own) for own in value]
        # A price or a text that was never set reads as 0.0 or "", and must not pass for a value.
        elif message.HasField(field.name) if field.has_presence else value or type(value) in (int, bool):
            plain[field.name] = _value(field, value)
    return plain


def _value(field: Any, value: Any) -> Any:
    if field.enum_type and value in field.enum_type.values_by_number:
        return field.enum_type.values_by_number[value].name
    return _plain(value) if field.message_type else value
