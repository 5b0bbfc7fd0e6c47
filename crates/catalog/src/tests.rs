//! Random schemas survive being printed and parsed, being stored as JSON, and being logged.

use std::sync::LazyLock;

use pergola_cypher::ast::{GraphDdl, Statement};
use pergola_cypher::{ParseOptions, parse_script};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};

use crate::{Catalog, Derived, Entry, GraphType};

#[derive(Debug, Clone)]
struct Element {
    name: String,
    labels: Vec<String>,
    /// The text of each property, after the key.
    properties: Vec<String>,
    key_type: &'static str,
    ends: Vec<(Index, Index)>,
    comment: Option<String>,
}

/// In back-ticks: keywords, and text that would otherwise end the name or the statement.
fn name() -> impl Strategy<Value = String> {
    let words = "order FROM to Primary key null true group default LABEL is typed node edge match \
        count cast any desc end exists if not many_one constraint type table union struct map";
    let word = select(words.split(' ').collect::<Vec<_>>()).prop_map(str::to_owned);
    prop_oneof![
        "[a-zA-Z][a-z0-9_]{2,6}",
        "[a-c `'\"\\\\;é(){}.-]{1,6}",
        word
    ]
    .prop_map(|name| format!("`{}`", name.replace('`', "``")))
}

fn names(most: usize) -> impl Strategy<Value = Vec<String>> {
    let lower = |name: String| name.to_ascii_lowercase();
    proptest::collection::btree_set(name().prop_map(lower), 0..=most).prop_map(Vec::from_iter)
}

fn data_type() -> impl Strategy<Value = String> {
    let scalars = "BOOL INT8 INT16 INT32 INT64 INT INT128 UINT8 UINT16 UINT32 UINT64 UINT128 FLOAT \
        DOUBLE DECIMAL(9,2) STRING BLOB UUID DATE TIMESTAMP TIMESTAMP_NS TIMESTAMP_MS \
        TIMESTAMP_SEC TIMESTAMP_TZ INTERVAL";
    let scalar = select(scalars.split(' ').collect::<Vec<_>>()).prop_map(str::to_owned);
    scalar.prop_recursive(3, 6, 2, |inner| {
        (0..5, name(), inner.clone(), inner).prop_map(|(shape, name, a, b)| match shape {
            0 => format!("{a}[]"),
            1 => format!("{a}[3]"),
            2 => format!("MAP({a}, {b})"),
            3 => format!("STRUCT({name} {a}, z9 {b})"),
            _ => format!("UNION({name} {a}, z9 {b})"),
        })
    })
}

fn element() -> impl Strategy<Value = Element> {
    let extras = vec![
        "",
        " NOT NULL",
        " DEFAULT 1 + 2",
        " NOT NULL DEFAULT 'a''\\'",
    ];
    let types = proptest::collection::vec((data_type(), select(extras)), 3);
    let properties = (names(3), types).prop_map(|(names, types)| {
        let all = names.into_iter().zip(types);
        all.map(|(name, (ty, extra))| format!("{name} {ty}{extra}"))
            .collect()
    });
    (
        name(),
        names(2),
        properties,
        select(vec!["INT64", "STRING", "SERIAL", "DATE"]),
        proptest::collection::vec(any::<(Index, Index)>(), 1..=3),
        proptest::option::of("[a '\"\\\\\n]{0,5}"),
    )
        .prop_map(
            |(name, labels, properties, key_type, ends, comment)| Element {
                name,
                labels,
                properties,
                key_type,
                ends,
                comment,
            },
        )
}

/// Node elements and edge elements, all with different names.
fn schema() -> impl Strategy<Value = (Vec<Element>, Vec<Element>)> {
    (proptest::collection::vec(element(), 1..6), any::<Index>()).prop_map(|(mut nodes, cut)| {
        let mut seen = std::collections::HashSet::new();
        nodes.retain(|element| seen.insert(element.name.to_ascii_lowercase()));
        let edges = nodes.split_off(cut.index(nodes.len()) + 1);
        (nodes, edges)
    })
}

impl Element {
    fn pairs<'a>(&self, nodes: &'a [Element]) -> Vec<(&'a str, &'a str)> {
        let name = |index: Index| index.get(nodes).name.as_str();
        let mut pairs: Vec<_> = self
            .ends
            .iter()
            .map(|(a, b)| (name(*a), name(*b)))
            .collect();
        pairs.sort_unstable();
        pairs.dedup();
        pairs
    }

    fn with_key(&self) -> String {
        let key = format!("k9 {} PRIMARY KEY", self.key_type);
        [self.properties.clone(), vec![key]].concat().join(", ")
    }

    fn label_set(&self) -> String {
        match self.labels.is_empty() {
            true => String::new(),
            false => format!("LABELS {}", self.labels.join("&")),
        }
    }
}

fn parse(script: &str) -> Vec<Statement> {
    let parsed = parse_script(script, &ParseOptions::default());
    let parsed = parsed.unwrap_or_else(|error| panic!("{error}: {script}"));
    parsed.statements.into_iter().map(|one| one.node).collect()
}

fn build(statements: &[String]) -> Catalog {
    let mut catalog = Catalog::default();
    for statement in parse(&statements.join(";\n")) {
        let Statement::Ddl(ddl) = statement else {
            panic!("not DDL: {statement:?}");
        };
        catalog.apply(&ddl, &Derived::default()).unwrap();
    }
    catalog
}

fn define(text: &str) -> GraphType {
    match parse(text).as_slice() {
        [Statement::Graph(GraphDdl::CreateGraphType(create))] => GraphType::define(create).unwrap(),
        other => panic!("not a graph type: {other:?}"),
    }
}

proptest! {
    #![proptest_config(Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn tables_print_back((nodes, edges) in schema(), is_group: bool) {
        let mut statements = Vec::new();
        for node in &nodes {
            statements.push(format!("CREATE NODE TABLE {}({})", node.name, node.with_key()));
        }
        for edge in &edges {
            let pairs = edge.pairs(&nodes).into_iter().map(|(a, b)| format!("FROM {a} TO {b}"));
            let parts: Vec<_> = pairs.chain(edge.properties.clone()).collect();
            let (group, last) = if is_group { ("GROUP", "") } else { ("", ", MANY_ONE") };
            let (name, parts) = (&edge.name, parts.join(", "));
            statements.push(format!("CREATE REL TABLE {group} {name}({parts}{last})"));
        }
        for element in nodes.iter().chain(&edges) {
            if let Some(comment) = &element.comment {
                statements.push(format!("COMMENT ON TABLE {} IS $${comment}$$", element.name));
            }
        }
        let catalog = build(&statements);
        let tables = catalog.node_tables().map(Entry::Node);
        let tables = tables.chain(catalog.rel_tables().map(Entry::Rel));
        let printed: Vec<_> = tables.flat_map(|table| catalog.table_statements(table)).collect();
        prop_assert_eq!(&build(&printed), &catalog);
        let json = serde_json::to_string(&catalog).unwrap();
        prop_assert_eq!(&serde_json::from_str::<Catalog>(&json).unwrap(), &catalog);
    }

    #[test]
    fn graph_types_print_back((nodes, edges) in schema(), name in name()) {
        let mut parts = Vec::new();
        for node in &nodes {
            parts.push(format!("({} {} {{{}}})", node.name, node.label_set(), node.with_key()));
        }
        for edge in &edges {
            let (name, labels) = (&edge.name, edge.label_set());
            let properties = edge.properties.join(", ");
            let arc = |(a, b)| format!("({b})<-[{name} {labels} {{{properties}}}]-({a})");
            parts.extend(edge.pairs(&nodes).into_iter().map(arc));
        }
        let graph_type = define(&format!("CREATE GRAPH TYPE {name} {{ {} }}", parts.join(", ")));
        prop_assert_eq!(define(&graph_type.statement()), graph_type);
    }
}

#[test]
fn the_deepest_type_allowed_is_read_back_from_a_manifest() {
    let nested = |depth| "STRUCT(a ".repeat(depth) + "INT64" + &")".repeat(depth);
    let create = |depth| {
        format!(
            "CREATE NODE TABLE T(k INT64 PRIMARY KEY, v {})",
            nested(depth)
        )
    };
    let catalog = build(&[create(32)]);
    type Thrice<T> = [[[T; 1]; 1]; 1];
    let json = serde_json::to_string(&[[[[[[&catalog]]]]]]).unwrap();
    let [[[[[[back]]]]]]: Thrice<Thrice<Catalog>> = serde_json::from_str(&json).unwrap();
    assert_eq!(back, catalog);

    let [Statement::Ddl(too_deep)] = &parse(&create(33))[..] else {
        panic!("not DDL");
    };
    let refused = Catalog::default().apply(too_deep, &Derived::default());
    assert_eq!(refused.unwrap_err().state().code(), "54000");
}

/// DDL over few names, so that most of it applies, among many tables that stay as they are.
fn ddl() -> impl Strategy<Value = String> {
    (0..14, 0..400, 0..400).prop_map(|(kind, a, b)| match kind {
        0 => format!("CREATE NODE TABLE n{a}(k SERIAL PRIMARY KEY)"),
        1 => format!("CREATE REL TABLE r{}(FROM n{a} TO n{b}, s SERIAL)", a % 20),
        2 => format!("DROP TABLE n{a} CASCADE"),
        3 => format!("DROP TABLE r{}", a % 20),
        4 => format!("ALTER TABLE n{a} RENAME TO N{b}"),
        5 => format!("ALTER TABLE n{a} ADD c{b} SERIAL"),
        6 => format!("ALTER TABLE r{} ADD FROM n{a} TO n{b}", a % 20),
        7 => format!("COMMENT ON TABLE n{a} IS '{b}'"),
        8 | 9 => format!("CREATE MACRO m{}() AS {}", a % 4, b % 2),
        10 => format!("DROP MACRO m{}", a % 4),
        11 => format!("CREATE OR REPLACE VIEW v{} AS RETURN {b}", a % 4),
        12 => format!("DROP VIEW v{}", a % 4),
        _ => format!("ALTER TABLE r{} RENAME TO r{}", a % 20, b % 20),
    })
}

static WIDE: LazyLock<Catalog> = LazyLock::new(|| {
    let create = |number| format!("CREATE NODE TABLE n{number}(k SERIAL PRIMARY KEY)");
    build(&(0..300).map(create).collect::<Vec<_>>())
});

proptest! {
    #![proptest_config(Config {
        cases: 48,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn logged_changes_rebuild_the_catalog(
        transactions in proptest::collection::vec(proptest::collection::vec(ddl(), 1..30), 1..12),
    ) {
        let (mut catalog, mut replayed) = (WIDE.clone(), WIDE.clone());
        for transaction in transactions {
            let before = catalog.clone();
            for statement in parse(&transaction.join(";")) {
                let (Statement::Ddl(ddl), mut copy) = (statement, catalog.clone()) else {
                    panic!("not DDL");
                };
                if copy.apply(&ddl, &Derived::default()).is_ok() {
                    catalog = copy;
                }
            }
            if let Some(change) = catalog.change_since(&before) {
                let json = serde_json::to_string(&change).unwrap();
                replayed = replayed.with_change(serde_json::from_str(&json).unwrap());
            }
            prop_assert!(replayed == catalog);
        }
        for (table, child) in replayed.children() {
            let found = Some(Entry::Child(table, child));
            prop_assert_eq!(replayed.entry(child.id), found);
            prop_assert_eq!(replayed.find(&replayed.child_name(table, child)), found);
        }
        for table in replayed.node_tables() {
            prop_assert_eq!(replayed.find(&table.name), Some(Entry::Node(table)));
            let at_it = replayed.children().filter(|(_, child)| [child.from, child.to].contains(&table.id));
            prop_assert!(at_it.eq(replayed.children_at(table.id)));
        }
    }
}
