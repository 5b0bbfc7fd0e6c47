"""The graphs to benchmark on. Each module has a schema, a generator and queries."""

from benches.graphs import shop, social

GRAPHS = {graph.name: graph for graph in (social.GRAPH, shop.GRAPH)}
