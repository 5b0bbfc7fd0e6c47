"""The databases that are measured. A new one is a subclass of `Peer` and a line here."""

from benches.peers.embedded import DuckDb, Kuzu, Ladybug
from benches.peers.peer import Peer
from benches.peers.servers import Pergola, Postgres

PEERS: dict[str, type[Peer]] = {
    "pergola": Pergola,
    "kuzu": Kuzu,
    "ladybug": Ladybug,
    "duckdb": DuckDb,
    "postgres": Postgres,
}
