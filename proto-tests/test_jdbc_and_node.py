"""pgjdbc and node-postgres. Their checks are programs in their own languages."""

from pathlib import Path

import pytest

from graphs import ENDLESS_WORK, GARDEN, NUMBERS
from server import HOST, clean_environment, run

HERE = Path(__file__).parent
# A zone with an odd offset shows any value that is shifted on its way.
ENVIRONMENT = clean_environment() | {"TZ": "Asia/Kathmandu"}


@pytest.mark.parametrize("is_secure", [False, True], ids=["plain", "verify-full"])
def test_jdbc(start_server, certificate, is_secure):
    server = start_server(*certificate.flags, password="trellis") if is_secure else start_server()
    server.connect().execute(f"{GARDEN}; {NUMBERS}")
    url = f"jdbc:postgresql://{HOST}:{server.port}/pergola?user=pergola"
    if is_secure:
        url += f"&password=trellis&sslmode=verify-full&sslrootcert={certificate.authority}"
    java = ["java", "-XX:TieredStopAtLevel=1", "-cp", "/usr/share/java/postgresql.jar"]
    result = run(*java, HERE / "java/JdbcCheck.java", url, ENDLESS_WORK, env=ENVIRONMENT)
    assert result.stdout == "done\n", result.stderr


def test_node(server, garden):
    result = run("node", HERE / "node/check.js", server.url, env=ENVIRONMENT)
    assert result.stdout == "done\n", result.stderr
