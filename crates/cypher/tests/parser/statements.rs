use pergola_cypher::ast::{
    AnyQuery, CopyRows, CursorCommand, Ddl, FetchDirection, GraphDdl, Statement, TableBody,
};
use pergola_cypher::{parse_expression, parse_script};

use crate::{DEFAULT, KUZU_STRINGS, assert_errors, assert_same_statements, shape, statement};

#[test]
fn the_first_words_decide_the_language() {
    for sql in [
        "select 1",
        "(SELECT 1) UNION (SELECT 2)",
        "WITH t AS (SELECT 1) SELECT * FROM t",
        "WITH RECURSIVE \"t\"(a, b) AS (SELECT 1, 2) SELECT * FROM t",
        "WITH t AS NOT MATERIALIZED (SELECT 1) SELECT 1",
        "INSERT INTO t VALUES (1)",
        "DELETE FROM t",
        "CREATE LOCAL TEMPORARY TABLE t (a int)",
    ] {
        assert!(
            matches!(statement(sql), Statement::Sql(span) if span.of(sql) == sql),
            "{sql}"
        );
    }
    for cypher in [
        "WITH t AS u RETURN u",
        "WITH f(a, b) AS u RETURN u",
        "WITH recursive AS u RETURN u",
        "INSERT (a:A)",
        "CREATE view = (a)-[:R]->(b)",
        "-- SQL's comment\n/* data/*.csv */ MATCH (a)--(b) RETURN a",
    ] {
        assert!(matches!(statement(cypher), Statement::Query(_)), "{cypher}");
    }
    for missing in [
        "LISTEN x",
        "ATTACH 'a' (dbtype kuzu)",
        "CREATE FUNCTION f() AS $$ ; $$",
    ] {
        assert!(
            matches!(statement(missing), Statement::Unsupported(_)),
            "{missing}"
        );
    }
}

#[test]
fn each_language_hides_semicolons_in_its_own_way() {
    let parts = [
        r#"SELECT 'a;\', "b;\" /* ; /* ; */ ; */ -- ;
           FROM t"#,
        "MATCH (a)--(`;`) // ;\n RETURN \"\\\";\"",
        "EXPLAIN MATCH (a)-->(b) RETURN $$;$$",
        r#"SAVEPOINT "x\""#,
        r#"DROP TABLE "x\""#,
        "COMMIT",
    ];
    let text = format!(";{};; -- done", parts.join(";"));
    let script = parse_script(&text, &DEFAULT).unwrap();
    let found: Vec<_> = script.statements.iter().map(|s| s.span.of(&text)).collect();
    assert_eq!(found, parts);
}

#[test]
fn a_nested_query_may_be_in_either_language() {
    let text = "COPY (SELECT f(')') -- )\n) TO STDOUT (FORMAT binary)";
    let Statement::CopyTo(copy) = statement(text) else {
        panic!()
    };
    assert!(
        matches!(copy.rows, CopyRows::Query(AnyQuery::Sql(s)) if s.of(text) == "SELECT f(')')")
    );

    let text = r#"DECLARE "C" CURSOR WITH HOLD FOR MATCH (a)--(b) RETURN "x""#;
    let Statement::Cursor(CursorCommand::Declare {
        name,
        hold,
        statement: query,
        ..
    }) = statement(text)
    else {
        panic!()
    };
    assert_eq!((name.text.as_str(), hold), ("C", true));
    assert_eq!(
        shape(&query.node),
        shape(&statement("MATCH (a)-[]-(b) RETURN 'x'"))
    );
}

#[test]
fn spellings_of_one_statement_give_one_tree() {
    assert_same_statements(&[
        (
            "BEGIN TRANSACTION READ ONLY",
            "START TRANSACTION READ ONLY, NOT DEFERRABLE",
        ),
        ("END WORK", "COMMIT AND NO CHAIN"),
        ("ROLLBACK TO SAVEPOINT Sp", "ROLLBACK TO \"sp\""),
        ("SET TIME ZONE 'utc'", "SET SESSION TimeZone TO UTC"),
        (
            "SHOW TRANSACTION ISOLATION LEVEL",
            "SHOW transaction_isolation",
        ),
        ("PROFILE RETURN 1", "EXPLAIN (ANALYZE, COSTS off) RETURN 1"),
        (
            "EXPLAIN LOGICAL RETURN 1",
            "EXPLAIN (ANALYZE false) RETURN 1",
        ),
        ("SESSION SET GRAPH g", "USE g"),
        ("CREATE DATABASE \"g\"", "CREATE PROPERTY GRAPH g ANY"),
        (
            "CREATE USER Ann WITH PASSWORD 'x'",
            "CREATE ROLE ann LOGIN ENCRYPTED PASSWORD 'x'",
        ),
        (
            "GRANT ALL ON TABLE public.t TO a",
            "GRANT ALL PRIVILEGES ON public.t TO a",
        ),
        (
            "COPY public.\"t\" (\"a\") FROM STDIN WITH CSV HEADER NULL AS ''",
            "COPY public.t(a) FROM stdin (format csv, header, null = '')",
        ),
        ("COPY t FROM GLOB('*.csv')", "COPY t FROM ['*.csv']"),
        (
            "ALTER TABLE t ADD COLUMN c INT64",
            "ALTER TABLE t ADD c INT64",
        ),
        (
            "ALTER TABLE t RENAME COLUMN to TO b",
            "ALTER TABLE t RENAME to TO b",
        ),
        (
            "CREATE SEQUENCE s NO MINVALUE INCREMENT BY -2 START WITH 3 NO CYCLE",
            "CREATE SEQUENCE s START 3 INCREMENT -2",
        ),
        (
            "CREATE NODE TABLE t (a INT64 PRIMARY KEY -- the key\n)",
            "CREATE NODE TABLE t (a INT64, PRIMARY KEY (a))",
        ),
        (
            "CREATE GRAPH TYPE t { NODE TYPE P (LABEL X {k INT PRIMARY KEY}), EDGE E (P)-[{w LIST<LIST<INT>>}]->(:X) }",
            "CREATE PROPERTY GRAPH TYPE t AS { (P(k) :X {k :: INT64}), (IS X)<-[E {w TYPED INT64[][]}]-(P) }",
        ),
    ]);
}

#[test]
fn a_graph_may_be_named_type() {
    assert!(matches!(
        statement("DROP GRAPH type"),
        Statement::Graph(GraphDdl::DropGraph { .. })
    ));
}

#[test]
fn fetch_takes_a_direction_and_a_count() {
    for (text, expected) in [
        ("FETCH next", FetchDirection::Forward(Some(1))),
        ("fetch 100 in \"c\"", FetchDirection::Forward(Some(100))),
        ("FETCH FORWARD ALL FROM c", FetchDirection::Forward(None)),
        ("MOVE -2 c", FetchDirection::Backward(Some(2))),
        ("FETCH LAST c", FetchDirection::Absolute(-1)),
    ] {
        let Statement::Cursor(CursorCommand::Fetch { direction, .. }) = statement(text) else {
            panic!()
        };
        assert_eq!(direction, expected, "{text}");
    }
}

#[test]
fn a_stored_expression_reads_the_same_under_the_default_options() {
    let text = "CREATE NODE TABLE t (a STRING DEFAULT concat('it\\'s \\\\', -- why\n \"\\t\") PRIMARY KEY)";
    let Statement::Ddl(ddl) = parse_script(text, &KUZU_STRINGS)
        .unwrap()
        .statements
        .remove(0)
        .node
    else {
        panic!()
    };
    let Ddl::CreateNodeTable(table) = *ddl else {
        panic!()
    };
    let TableBody::Columns { columns, .. } = table.body else {
        panic!()
    };
    let stored = columns[0].default.as_ref().unwrap();
    assert_eq!(stored.text, r#"concat('it''s \', "\t")"#);
    assert_eq!(
        shape(&parse_expression(&stored.text, &DEFAULT).unwrap()),
        shape(&stored.expr)
    );
}

#[test]
fn a_password_is_in_no_tree_dump_and_no_error() {
    assert!(!format!("{:?}", statement("ALTER ROLE a PASSWORD 'secret'")).contains("secret"));
    for text in [
        "ALTER ROLE a PASSWORD secret",
        "ALTER ROLE a 'secret'",
        "ALTER ROLE a PASSWORD 'it'secret'",
    ] {
        let error = parse_script(text, &DEFAULT).unwrap_err();
        assert!(!format!("{error:?}").contains("secret"), "{error}");
    }
}

#[test]
fn errors_point_at_the_cause() {
    assert_errors(&[
        ("CREATE REL TABLE r (FROM a‸, TO b)", "42601", "no comma"),
        (
            "CREATE ‸NOED TABLE t (a INT64)",
            "42601",
            "Did you mean \"NODE\"?",
        ),
        ("CREATE NODE TABLE t (a‸)", "42601", "a type"),
        ("CREATE SEQUENCE s START 1 ‸START 2", "42601", "twice"),
        (
            "CREATE SEQUENCE s START ‸9223372036854775808",
            "22003",
            "64 bits",
        ),
        ("CREATE MACRO m(a := 1, b‸) AS a", "42601", "default"),
        ("DROP TABLE ‸other.t", "3F000", "other"),
        ("DECLARE c CURSOR FOR ‸COMMIT", "42601", "a query"),
        ("SELECT ‸'a", "42601", "unterminated"),
    ]);
}
