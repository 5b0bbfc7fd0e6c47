use pergola_cypher::ast::{Clause, ExprKind, Statement};
use pergola_cypher::{MAX_DEPTH, ParseOptions, parse_script};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::{DEFAULT, statement};

/// What a connection's thread has at least. Frames are several times larger in a debug build.
const STACK_BYTES: usize = 16 << 20;

/// A head, a part that repeats, a middle, a part that repeats as often, and a tail.
const NESTINGS: &[[&str; 5]] = &[
    ["RETURN ", "(", "1", ")", ""],
    ["RETURN ", "[", "1", "]", ""],
    ["RETURN ", "{a: ", "1", "}", ""],
    ["RETURN ", "f(x -> ", "1", ")", ""],
    ["RETURN ", "[x IN ", "l", " | x]", ""],
    ["RETURN ", "CASE WHEN ", "a", " THEN 1 END", ""],
    ["RETURN ", "EXISTS { MATCH (a) WHERE ", "a", " }", ""],
    ["RETURN ", "(a {b: ", "1", "})-->()", ""],
    ["RETURN ", "NOT ", "a", "", ""],
    ["RETURN ", "-", "a", "", ""],
    ["RETURN ", "", "1", " + 1", ""],
    ["RETURN ", "", "a", " XOR a", ""],
    ["RETURN ", "", "a", ".b[1]", ""],
    ["RETURN ", "", "a", " IS NULL", ""],
    ["RETURN a::", "STRUCT(a ", "INT", ")", ""],
    ["RETURN a::", "", "INT", "[]", ""],
    ["MATCH ", "(", "(a)", ")", " RETURN 1"],
    ["MATCH (:", "!(", "A", ")", ") RETURN 1"],
    ["MATCH (a) HINT ", "", "a", " JOIN a", " RETURN 1"],
    ["", "CALL { ", "RETURN 1", " }", ""],
    ["", "LOAD FROM (", "RETURN 1", ") RETURN 1", ""],
    ["", "EXPLAIN ", "RETURN 1", "", ""],
    ["COPY t FROM 'f' (a = ", "[", "1", "]", ")"],
];

#[test]
fn every_way_to_nest_has_a_limit() {
    let check = || {
        for [head, open, middle, close, tail] in NESTINGS {
            let parse = |n| {
                let text = format!("{head}{}{middle}{}{tail}", open.repeat(n), close.repeat(n));
                parse_script(&text, &DEFAULT)
            };
            parse(MAX_DEPTH / 4).unwrap_or_else(|e| panic!("{open}{close}: {e}"));
            let refusal = parse(20 * MAX_DEPTH).expect_err(open);
            assert_eq!(refusal.state().code(), "54001", "{open}{close}");
        }
    };
    let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
    thread.spawn(check).unwrap().join().unwrap();
}

#[test]
fn chains_within_chains_count_together() {
    let chain = " + 1".repeat(MAX_DEPTH / 2);
    let error = parse_script(&format!("RETURN ((1{chain}){chain}){chain}"), &DEFAULT).unwrap_err();
    assert_eq!(error.state().code(), "54001");
    assert!(parse_script(&format!("RETURN [1{chain}, 1{chain}, 1{chain}]"), &DEFAULT).is_ok());
}

#[test]
fn long_lists_and_conditions_stay_flat() {
    const LENGTH: usize = 20_000;
    for text in [
        format!("RETURN [{}]", ["(1)"; LENGTH].join(",")),
        format!("RETURN {}", ["a = 1 AND b"; LENGTH].join(" OR ")),
    ] {
        let Statement::Query(query) = statement(&text) else {
            panic!()
        };
        let Clause::Return(projection) = &query.first.clauses[0].node else {
            panic!()
        };
        let (ExprKind::List(items) | ExprKind::Or(items)) = &projection.items[0].expr.kind else {
            panic!()
        };
        assert_eq!(items.len(), LENGTH);
    }
}

/// Each parses, and has a space between any two tokens.
const SAMPLES: &[&str] = &[
    "MATCH p = ( a : A & ! B { k : $1 } ) <- [ e : R * TRAIL 1 .. 2 ( r , n | WHERE r . w > .5 | { r . w } , { } ) ] - ( ) HINT a JOIN e RETURN DISTINCT * , a . * ORDER BY 1 DESC SKIP 1",
    r#"UNWIND [ x IN l [ 1 : ] WHERE NOT x IS NULL | - x ! ] AS y MERGE ( a ) ON CREATE SET a += { 'é' : E'\x41\u00e9' } RETURN CASE y WHEN "\n" THEN $t$ $t$ END UNION ALL CALL f ( a := 1 ) YIELD b RETURN b"#,
    r#"WITH CAST ( a , 'MAP(INT8,UNION(a DECIMAL(3,1)))' ) AS b , '{"a",1}' :: text [ ] AS c , '\xff' :: bytea AS d CALL ( b ) { RETURN COUNT { ( a ) - - ( ) } , [ ( a ) - - > ( ) | 1 ] }"#,
    "CREATE REL TABLE GROUP IF NOT EXISTS r ( FROM a TO b , `c` INT64 [ 2 ] DEFAULT 'x' , MANY_ONE ) ; ALTER TABLE r RENAME a TO b ; CREATE MACRO m ( a , b := 1 ) AS a ; CREATE SEQUENCE s NO CYCLE START - 1",
    "CREATE OR REPLACE GRAPH TYPE t AS { ( A ( k ) LABELS X & Y { k :: INT NOT NULL } ) , EDGE E ( A ) - [ { } ] - > ( : X ) } ; USE g SELECT 1",
    r#"BEGIN READ ONLY ; DECLARE "c" CURSOR FOR WITH t ( a ) AS ( SELECT 1 ) TABLE t ; FETCH BACKWARD 1 IN c ; SET a . b TO - 1 , 'c' ; GRANT SELECT , INSERT ON t TO r /* /* */ */"#,
    r#"EXPLAIN ( ANALYZE ) COPY "t" ( a ) FROM ( LOAD WITH HEADERS ( a STRING ) FROM [ 'f' ] ( b = [ 1 ] ) RETURN * ) WITH CSV FORCE NOT NULL a ; CREATE VIEW v AS SELECT '\\'"#,
];

/// A sample with some tokens replaced: by nothing, by other tokens, or by stray characters.
fn damaged_sample() -> impl Strategy<Value = String> {
    let tokens: Vec<_> = SAMPLES
        .iter()
        .flat_map(|sample| sample.split(' '))
        .collect();
    let replacement = prop_oneof![
        select(tokens).prop_map(str::to_owned),
        "[\\\\'\"`$/*;eux0-9é‑😀\n-]{0,5}",
    ];
    let edits = prop::collection::vec((any::<Index>(), replacement), 1..4);
    (select(SAMPLES), edits, select(&["", " ", " ", " "][..])).prop_map(|(sample, edits, glue)| {
        let mut tokens: Vec<_> = sample.split(' ').map(str::to_owned).collect();
        for (index, replacement) in edits {
            *index.get_mut(&mut tokens) = replacement;
        }
        tokens.join(glue)
    })
}

#[test]
fn the_samples_parse() {
    for sample in SAMPLES {
        parse_script(sample, &DEFAULT).unwrap_or_else(|e| panic!("{sample}: {e}"));
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 4000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_text_gives_a_tree_or_an_error_with_a_position(
        text in damaged_sample(),
        standard_conforming_strings in any::<bool>(),
    ) {
        match parse_script(&text, &ParseOptions { standard_conforming_strings }) {
            Ok(script) => {
                prop_assert!(script.statements.iter().all(|s| !s.span.of(&text).is_empty()));
            }
            Err(error) => {
                prop_assert_ne!(error.state().code(), "XX000");
                prop_assert!(error.position().is_some_and(|at| text.is_char_boundary(at)));
            }
        }
    }
}

#[test]
fn an_array_literal_does_not_multiply_a_long_type_name() {
    let (items, name) = (["1"; 1000].join(","), "t".repeat(1000));
    let text = format!("RETURN '{{{items}}}'::{name}[]");
    assert!(format!("{:?}", statement(&text)).len() < 10 * text.len());
}
