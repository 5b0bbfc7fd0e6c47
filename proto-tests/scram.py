"""The client's side of SCRAM, step by step, so that a test can get any step wrong."""

import base64
import hashlib
import hmac
import struct

from raw import PROTOCOL_3_0, Answer, RawClient, message, startup, string

NONCE = "c2VlZGxpbmc"


def first_message(text: str, mechanism: str = "SCRAM-SHA-256") -> bytes:
    return message("p", string(mechanism) + struct.pack("!i", len(text)) + text.encode())


class Login:
    """Sends the start-up packet."""

    def __init__(self, client: RawClient, **parameters: str) -> None:
        self.client = client
        self.offer = client.ask(startup(PROTOCOL_3_0, **parameters), until="R")

    def begin(self, header: str = "n,,", mechanism: str = "SCRAM-SHA-256") -> "Login":
        self.header = header
        answer = self.client.ask(first_message(f"{header}n=,r={NONCE}", mechanism), until="R")
        self.challenge = answer.bodies("R")[0][4:].decode()
        self.nonce, self.salt, self.iterations = (part[2:] for part in self.challenge.split(","))
        return self

    def proof(self, password: str, binding: bytes = b"", nonce: str | None = None) -> bytes:
        salt, iterations = base64.b64decode(self.salt), int(self.iterations)
        salted = hashlib.pbkdf2_hmac("sha256", password.encode(), salt, iterations)
        key = hmac.digest(salted, b"Client Key", "sha256")
        bound = base64.b64encode(self.header.encode() + binding).decode()
        claims = f"c={bound},r={nonce or self.nonce}"
        transcript = f"n=,r={NONCE},{self.challenge},{claims}".encode()
        mask = hmac.digest(hashlib.sha256(key).digest(), transcript, "sha256")
        proof = base64.b64encode(bytes(a ^ b for a, b in zip(key, mask, strict=True)))
        return message("p", claims.encode() + b",p=" + proof)

    def finish(self, password: str, binding: bytes = b"") -> Answer:
        return self.client.ask(self.proof(password, binding))
