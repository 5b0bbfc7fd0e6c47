use pergola_cypher::ast::{Clause, LabelExpr, PathMode, Statement};

use crate::{assert_errors, assert_same_statements, statement};

#[test]
fn other_dialects_spellings_give_kuzus_tree() {
    assert_same_statements(&[
        ("INSERT (a: A:B)", "CREATE ((a IS A|B))"),
        ("CREATE ()-[:A|:B]->()", "CREATE ()—[:A|B]—⟩()"),
        (
            "MATCH (a) REMOVE a.x, a.y",
            "MATCH (a) SET a.x = NULL, a.y = NULL",
        ),
        (
            "WITH 1 AS a WHERE a RETURN a",
            "WITH 1 AS a FILTER a RETURN a",
        ),
        ("CALL f()", "CALL f() RETURN *"),
        (
            "CALL f() WHERE b YIELD a AS b RETURN b",
            "CALL f() YIELD a AS b WHERE b RETURN b",
        ),
        (
            "MATCH ()-[e]->{2,3}() RETURN 1",
            "MATCH ()-[e*2..3]->() RETURN 1",
        ),
        ("MATCH ()--{2}() RETURN 1", "MATCH ()-[*2..2]-() RETURN 1"),
        (
            "MATCH ()<-[]-{,3}() RETURN 1",
            "MATCH ()<-[*0..3]-() RETURN 1",
        ),
        ("MATCH ()-->+() RETURN 1", "MATCH ()-[*]->() RETURN 1"),
        (
            "MATCH p = ANY SHORTEST (a)-[*..4]-(b) RETURN p",
            "MATCH p = (a)-[* SHORTEST 1..4]-(b) RETURN p",
        ),
        (
            "MATCH ALL SHORTEST (a)--(b) RETURN 1",
            "MATCH (a)-[* ALL SHORTEST 1]-(b) RETURN 1",
        ),
        (
            "MATCH ()-[e WHERE e.w]->{1,2}() RETURN 1",
            "MATCH ()-[e*1..2 (e, `each node` | WHERE e.w)]->() RETURN 1",
        ),
        (
            "MATCH (a) HINT a JOIN b JOIN c MULTI_JOIN d RETURN 1",
            "MATCH (a) HINT ((a JOIN b) JOIN c) MULTI_JOIN d RETURN 1",
        ),
        (
            "RETURN 1 // one\n /* two */ ORDER BY a ASC",
            "RETURN 1 ORDER BY a",
        ),
    ]);
}

#[test]
fn a_recursive_rel_keeps_each_of_its_parts() {
    let text = "MATCH (:!A&B|%)-[e* ALL WSHORTEST(w) 2.. (r, n | WHERE r.a | 1 = 1 | {r.a}, {}) {k: 1}]->() RETURN 1";
    let Statement::Query(query) = statement(text) else {
        panic!()
    };
    let Clause::Match { body, .. } = &query.first.clauses[0].node else {
        panic!()
    };
    let path = &body.patterns[0];
    let Some(LabelExpr::Or(choices)) = &path.start.labels else {
        panic!()
    };
    assert!(matches!(&choices[..], [LabelExpr::And(_), LabelExpr::Any]));

    let rel = &path.steps[0].0;
    let recursion = rel.recursion.as_ref().unwrap();
    assert!(
        matches!(&recursion.mode, Some(PathMode::Shortest { all: true, weight: Some(w) }) if w.is("w"))
    );
    assert_eq!(
        (recursion.min, recursion.max, rel.properties.len()),
        (2, None, 1)
    );
    let step = recursion.step.as_ref().unwrap();
    assert_eq!(
        step.predicate.as_ref().unwrap().span.of(text),
        "r.a | 1 = 1"
    );
    let projection = step.projection.as_ref().unwrap();
    assert_eq!((projection.rel.len(), projection.node.len()), (1, 0));
}

#[test]
fn keywords_can_be_names() {
    assert_same_statements(&[(
        "MATCH (end:Order {limit: 1}) WITH end.in AS limit RETURN limit AS desc LIMIT 1",
        "MATCH (`end`:`Order` {`limit`: 1}) WITH `end`.`in` AS `limit` RETURN `limit` AS `desc` LIMIT 1",
    )]);
}

#[test]
fn errors_point_at_the_cause() {
    assert_errors(&[
        ("‸MTACH (a) RETURN a", "42601", "Did you mean \"MATCH\"?"),
        ("MATCH (a) ‸RETRUN a", "42601", "Did you mean \"RETURN\"?"),
        (
            "RETURN 1; RETURN 2 ‸LIMT 1",
            "42601",
            "Did you mean \"LIMIT\"?",
        ),
        ("MATCH (a)‸", "42601", "expected RETURN"),
        ("RETURN 1 ‸MATCH (a) RETURN a", "42601", "last clause"),
        ("CREATE (a) ‸MATCH (b) RETURN b", "42601", "WITH"),
        ("MATCH (a)-‸>(b) RETURN a", "42601", "-->"),
        ("MATCH (‸order) RETURN 1", "42601", "back-ticks"),
        (
            "MATCH (a) -- ‸everyone\nRETURN a",
            "42601",
            "starts with //",
        ),
        ("MATCH (a) SET ‸a:B", "0A000", "label"),
        ("MATCH ‸((a)-->(b)){1,2} RETURN 1", "0A000", "quantifier"),
    ]);
}
