"""A dataset's tables as Cypher's DDL and as SQL's."""

from collections.abc import Iterator

from benches.workload import Dataset, FileFormat, Graph, NodeTable

SQL_TYPES = {"INT64": "BIGINT", "STRING": "TEXT", "DOUBLE": "DOUBLE PRECISION"}


def cypher_load(dataset: Dataset, file_format: FileFormat) -> Iterator[str]:
    def copy(table: str, file: str, *options: str) -> str:
        path = str(dataset.file(file, file_format)).replace("\\", "\\\\").replace('"', '\\"')
        options += ("header=false",) if file_format == "csv" else ()
        return f'COPY {table} FROM "{path}"' + (f" ({', '.join(options)})" if options else "")

    for node in dataset.graph.nodes:
        columns = ", ".join(f"{name} {ty}" for name, ty in node.columns.items())
        yield f"CREATE NODE TABLE {node.name} ({columns}, PRIMARY KEY ({next(iter(node.columns))}))"
        yield copy(node.name, node.name)
    for rel in dataset.graph.rels:
        parts = [f"FROM {source.name} TO {target.name}" for source, target in rel.pairs]
        parts += [f"{name} {ty}" for name, ty in rel.columns.items()]
        yield f"CREATE REL TABLE {rel.name} ({', '.join(parts)}, {rel.multiplicity})"
        for source, target in rel.pairs:
            ends = f"from='{source.name}'", f"to='{target.name}'"
            yield copy(rel.name, rel.child(source, target), *(ends if len(rel.pairs) > 1 else ()))
    yield "CHECKPOINT"


def sql_tables(graph: Graph) -> dict[str, dict[str, str]]:
    """Each table's columns, named as Pergola shows them to SQL, with their SQL types."""

    def key_type(node: NodeTable) -> str:
        return next(iter(node.columns.values()))

    tables = {node.name: node.columns for node in graph.nodes}
    for rel in graph.rels:
        for source, target in rel.pairs:
            ends = {"_from": key_type(source), "_to": key_type(target)}
            tables[rel.child(source, target)] = ends | rel.columns
    return {
        table: {name: SQL_TYPES[ty] for name, ty in columns.items()}
        for table, columns in tables.items()
    }


def sql_create(table: str, columns: dict[str, str]) -> str:
    return f"CREATE TABLE {table} ({', '.join(f'{name} {ty}' for name, ty in columns.items())})"


def sql_primary_keys(graph: Graph) -> Iterator[str]:
    for node in graph.nodes:
        yield f"ALTER TABLE {node.name} ADD PRIMARY KEY ({next(iter(node.columns))})"
