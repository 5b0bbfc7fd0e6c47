"""Customers and products: string keys, two kinds of node, and degrees without skew.

It is unlike the social graph on purpose, to show whether a gain there comes from a general rule.
"""

from collections.abc import Iterator

import pyarrow as pa

from benches.graphs.columns import distinct_pairs, words
from benches.workload import Graph, NodeTable, Parameter, Query, Random, RelTable, Scale

CUSTOMER = NodeTable("Customer", {"email": "STRING", "region": "STRING"})
PRODUCT = NodeTable("Product", {"sku": "STRING", "brand": "STRING", "price": "DOUBLE"})
RELS = [
    RelTable("Bought", [(CUSTOMER, PRODUCT)], {"quantity": "INT64"}),
    RelTable("Resembles", [(PRODUCT, PRODUCT)]),
]


def email(row: int) -> str:
    return f"customer{row}@example.com"


def sku(row: int) -> str:
    return f"P-{row:x}"


def generate(random: Random, scale: Scale) -> Iterator[tuple[str, pa.Table]]:
    size = scale.nodes // 2
    emails, skus = pa.array(map(email, range(size))), pa.array(map(sku, range(size)))
    yield "Customer", pa.table({"email": emails, "region": words(random, size, 1)})
    prices = random.integers(100, 50_000, size) / 100
    yield "Product", pa.table({"sku": skus, "brand": words(random, size, 2), "price": prices})

    count = scale.rels * 3 // 4
    buyers, bought = random.integers(size, size=(2, count))
    buyers, bought = distinct_pairs(random, buyers, bought, count)
    quantities = random.integers(1, 5, len(buyers))
    rows = {"_from": emails.take(buyers), "_to": skus.take(bought), "quantity": quantities}
    yield "Bought", pa.table(rows)

    count = scale.rels - count
    products = random.integers(size, size=2 * count)
    alike = (products + random.integers(1, 50, 2 * count)) % size
    products, alike = distinct_pairs(random, products, alike, count)
    yield "Resembles", pa.table({"_from": skus.take(products), "_to": skus.take(alike)})


def a_customer(random: Random, scale: Scale) -> list[Parameter]:
    return [email(int(random.integers(scale.nodes // 2)))]


def two_customers(random: Random, scale: Scale) -> list[Parameter]:
    return [email(int(row)) for row in random.choice(scale.nodes // 2, 2, replace=False)]


QUERIES = [
    Query(
        "key lookup",
        "short",
        "MATCH (c:Customer {email: $1}) RETURN c.region",
        "SELECT region FROM Customer WHERE email = $1",
        a_customer,
    ),
    Query(
        "basket",
        "short",
        """MATCH (p:Product)<-[b:Bought]-(:Customer {email: $1})
           RETURN count(*), sum(b.quantity * p.price)""",
        """SELECT count(*), sum(b.quantity * p.price) FROM Bought b
           JOIN Product p ON p.sku = b._to WHERE b._from = $1""",
        a_customer,
    ),
    Query(
        "regions of fellow buyers",
        "short",
        """MATCH (:Customer {email: $1})-[:Bought]->(p) MATCH (other)-[:Bought]->(p)
           RETURN other.region, count(*) AS n ORDER BY n DESC, other.region LIMIT 5""",
        """SELECT region, count(*) AS n FROM Bought a JOIN Bought b ON b._to = a._to
           JOIN Customer ON email = b._from WHERE a._from = $1
           GROUP BY region ORDER BY n DESC, region LIMIT 5""",
        a_customer,
    ),
    Query(
        "shortest path, either way",
        "paths",
        """MATCH (:Customer {email: $1})-[e:Bought* SHORTEST 1..10]-(:Customer {email: $2})
           RETURN length(e)""",
        parameters=two_customers,
    ),
    Query(
        "revenue by region",
        "scans",
        "MATCH (c:Customer)-[b:Bought]->(p:Product) RETURN c.region, sum(b.quantity * p.price)",
        """SELECT region, sum(quantity * price) FROM Customer JOIN Bought ON _from = email
           JOIN Product ON sku = _to GROUP BY region""",
    ),
    Query(
        "pairs of buyers",
        "scans",
        "MATCH ()-[:Bought]->(p:Product)<-[:Bought]-() WHERE p.price > 250 RETURN count(*)",
        """SELECT count(*) FROM Product JOIN Bought a ON a._to = sku JOIN Bought b ON b._to = sku
           WHERE price > 250""",
    ),
    Query(
        "bought two alike",
        "scans",
        "MATCH (p)<-[:Bought]-(c)-[:Bought]->(q)<-[:Resembles]-(p) RETURN count(*)",
        """SELECT count(*) FROM Resembles r JOIN Bought a ON a._to = r._from
           JOIN Bought b ON b._to = r._to AND b._from = a._from""",
    ),
    Query(
        "never bought in bulk",
        "scans",
        """MATCH (p:Product) WHERE NOT EXISTS { MATCH (p)<-[b:Bought]-() WHERE b.quantity = 4 }
           RETURN count(*)""",
        """SELECT count(*) FROM Product
           WHERE NOT EXISTS (SELECT 1 FROM Bought WHERE _to = sku AND quantity = 4)""",
    ),
]

IN_SQL = [query.only_in_sql() for query in QUERIES if query.kind == "short"]

GRAPH = Graph("shop", [CUSTOMER, PRODUCT], RELS, generate, QUERIES + IN_SQL)
