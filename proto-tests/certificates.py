"""Certificates for a test's server, made by openssl."""

import ssl
import subprocess
from dataclasses import dataclass
from pathlib import Path

from server import HOST

ELLIPTIC = "ec -pkeyopt ec_paramgen_curve:prime256v1"


@dataclass
class Certificate:
    authority: Path
    chain: Path
    key: Path

    @property
    def flags(self) -> list[str]:
        return ["--tls-cert", str(self.chain), "--tls-key", str(self.key)]

    @property
    def verified(self) -> dict[str, str]:
        """libpq's options for trusting only this authority."""
        return {"sslmode": "verify-full", "sslrootcert": str(self.authority)}

    def context(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(self.authority)
        return context


def issue(
    folder: Path,
    host: str = HOST,
    key: str = ELLIPTIC,
    signing: str = "-sha256 -copy_extensions copy",
) -> Certificate:
    """Makes an authority, and has it sign a certificate for `localhost` and the address `host`."""
    folder.mkdir(exist_ok=True)
    for command in [
        f"req -x509 -nodes -newkey {key} -subj /CN=authority -keyout ca.key -out ca.crt",
        f"req -nodes -newkey {key} -subj /CN=localhost -keyout server.key -out server.csr"
        f" -addext subjectAltName=DNS:localhost,IP:{host}",
        f"x509 -req -in server.csr -CA ca.crt -CAkey ca.key -out server.crt {signing}",
    ]:
        subprocess.run(["openssl", *command.split()], cwd=folder, check=True, capture_output=True)
    return Certificate(folder / "ca.crt", folder / "server.crt", folder / "server.key")
