"""pgjdbc and node-postgres. Their checks are programs in their own languages."""

from pathlib import Path

from graphs import ENDLESS_WORK, NUMBERS
from server import HOST, clean_environment, run

HERE = Path(__file__).parent
# A zone with an odd offset shows any value that is shifted on its way.
ENVIRONMENT = clean_environment() | {"TZ": "Asia/Kathmandu"}


def test_jdbc(server, garden):
    garden.execute(NUMBERS)
    url = f"jdbc:postgresql://{HOST}:{server.port}/pergola?user=pergola"
    java = ["java", "-XX:TieredStopAtLevel=1", "-cp", "/usr/share/java/postgresql.jar"]
    result = run(*java, HERE / "java/JdbcCheck.java", url, ENDLESS_WORK, env=ENVIRONMENT)
    assert result.stdout == "done\n", result.stderr


def test_node(server, garden):
    result = run("node", HERE / "node/check.js", server.url, env=ENVIRONMENT)
    assert result.stdout == "done\n", result.stderr
