//! Random schemas survive being printed and parsed, and being stored as JSON.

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
