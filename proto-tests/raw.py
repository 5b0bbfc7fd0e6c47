"""A client that sends messages one by one, for what no driver lets a test control."""

import socket
import ssl
import struct
from collections.abc import Sequence
from dataclasses import dataclass

from graphs import ENDLESS_WORK
from server import HOST

PROTOCOL_3_0 = 3 << 16
CANCEL_REQUEST = 80877102
TLS_REQUEST = 80877103
GSS_REQUEST = 80877104


def message(kind: str, body: bytes = b"") -> bytes:
    return kind.encode() + struct.pack("!i", len(body) + 4) + body


def string(text: str | bytes) -> bytes:
    return (text.encode() if isinstance(text, str) else text) + b"\0"


def counted(code: str, numbers: Sequence[int]) -> bytes:
    return struct.pack(f"!h{len(numbers)}{code}", len(numbers), *numbers)


def packet(code: int, body: bytes = b"") -> bytes:
    """One of the messages before start-up, which have a code in place of a kind."""
    return struct.pack("!ii", len(body) + 8, code) + body


def startup(version: int = PROTOCOL_3_0, **parameters: str) -> bytes:
    pairs = ({"user": "pergola"} | parameters).items()
    return packet(version, b"".join(string(name) + string(value) for name, value in pairs) + b"\0")


def query(text: str | bytes) -> bytes:
    return message("Q", string(text))


def parse(text: str, name: str = "", oids: Sequence[int] = ()) -> bytes:
    return message("P", string(name) + string(text) + counted("I", oids))


def bind(
    *values: bytes,
    statement: str = "",
    portal: str = "",
    formats: Sequence[int] = (),
    results: Sequence[int] = (),
) -> bytes:
    body = string(portal) + string(statement) + counted("h", formats)
    body += struct.pack("!h", len(values))
    body += b"".join(struct.pack("!i", len(value)) + value for value in values)
    return message("B", body + counted("h", results))


def describe(what: str, name: str = "") -> bytes:
    return message("D", what.encode() + string(name))


def close(what: str, name: str = "") -> bytes:
    return message("C", what.encode() + string(name))


def execute(portal: str = "", limit: int = 0) -> bytes:
    return message("E", string(portal) + struct.pack("!i", limit))


def statement(text: str) -> bytes:
    return parse(text) + bind() + execute()


SYNC = message("S")
FLUSH = message("H")


@dataclass
class Answer:
    messages: list[tuple[str, bytes]]

    def bodies(self, kind: str) -> list[bytes]:
        return [body for found, body in self.messages if found == kind]

    @property
    def kinds(self) -> str:
        """The first byte of each message, such as `TDCZ`."""
        return "".join(kind for kind, _ in self.messages)

    @property
    def tags(self) -> list[str]:
        return [body[:-1].decode() for body in self.bodies("C")]

    @property
    def status(self) -> str:
        return self.bodies("Z")[-1].decode()

    @property
    def error(self) -> dict[str, str]:
        """The fields of the only error, by their code: `C` is the SQLSTATE."""
        (body,) = self.bodies("E")
        return {field[0]: field[1:] for field in body.decode().split("\0") if field}

    @property
    def settings(self) -> dict[str, str]:
        pairs = (body.decode().split("\0") for body in self.bodies("S"))
        return {name: value for name, value, _ in pairs}

    @property
    def rows(self) -> list[list[bytes | None]]:
        return [fields(body[2:]) for body in self.bodies("D")]


def fields(body: bytes) -> list[bytes | None]:
    values: list[bytes | None] = []
    while body:
        (length,) = struct.unpack_from("!i", body)
        values.append(body[4 : 4 + length] if length >= 0 else None)
        body = body[4 + max(length, 0) :]
    return values


class RawClient:
    def __init__(self, port: int, tls: ssl.SSLContext | None = None, source: str = HOST) -> None:
        self.socket = socket.create_connection((HOST, port), 60, (source, 0))
        if tls:
            self.socket.sendall(packet(TLS_REQUEST))
            assert self.socket.recv(1) == b"S"
            self.socket = tls.wrap_socket(self.socket, server_hostname=HOST)
        self.input = self.socket.makefile("rb")

    def ask(self, *messages: bytes, until: str = "Z") -> Answer:
        """Sends the messages, then reads up to a ReadyForQuery, one of kind `until`, or the end."""
        self.socket.sendall(b"".join(messages))
        answer = Answer([])
        while header := self.input.read(5):
            kind, length = struct.unpack("!ci", header)
            answer.messages.append((kind.decode(), self.input.read(length - 4)))
            if kind.decode() in (until, "Z"):
                break
        return answer

    def close(self) -> None:
        self.input.close()
        self.socket.close()


def logged_in(port: int, **parameters: str) -> RawClient:
    client = RawClient(port)
    assert client.ask(startup(PROTOCOL_3_0, **parameters)).status == "I"
    return client


def start_endless_work(client: RawClient) -> None:
    """Returns once the server has begun, which a notice from the statement before shows."""
    client.ask(query(f"COMMIT; {ENDLESS_WORK}"), until="N")
