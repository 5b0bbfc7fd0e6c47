use pergola_cypher::ast::{ExprKind, Literal};
use pergola_cypher::{ParseOptions, parse_expression, parse_script};

use crate::{DEFAULT, KUZU_STRINGS, assert_errors, shape};

fn kind(text: &str, options: &ParseOptions) -> ExprKind {
    parse_expression(text, options)
        .unwrap_or_else(|e| panic!("{text}: {e}"))
        .kind
}

fn assert_same(pairs: &[(&str, &str)]) {
    for (left, right) in pairs {
        assert_eq!(
            shape(&kind(left, &DEFAULT)),
            shape(&kind(right, &DEFAULT)),
            "{left}"
        );
    }
}

#[test]
fn operators_bind_as_in_kuzu() {
    assert_same(&[
        (
            "a OR b XOR c AND NOT d = e",
            "a OR (b XOR (c AND (NOT (d = e))))",
        ),
        (
            "a < b | c & d >> e + f * g ^ h",
            "a < (b | (c & (d >> (e + (f * (g ^ h))))))",
        ),
        ("a - b - c", "(a - b) - c"),
        ("a ^ b ^ c", "(a ^ b) ^ c"),
        ("-a ^ 2", "(-a) ^ 2"),
        ("-a!", "(-a)!"),
        ("a + b IN c", "a + (b IN c)"),
        ("a = b IS NOT NULL", "a = (b IS NOT NULL)"),
        ("NOT NOT a AND b", "(NOT (NOT a)) AND b"),
        ("a IN b[1].c", "a IN ((b[1]).c)"),
        ("1--1", "1 - (-1)"),
        ("(a)<-(b)", "a < -b"),
        ("(a)-[1]", "a - [1]"),
    ]);
}

#[test]
fn operators_and_comprehensions_become_calls() {
    assert_same(&[
        ("a != b", "a <> b"),
        ("a IN b", "list_contains(b, a)"),
        ("a STARTS WITH b", "starts_with(a, b)"),
        ("a =~ b", "regexp_full_match(a, b)"),
        ("l[a:b]", "list_slice(l, a, b)"),
        ("l[:]", "list_slice(l, 1, -1)"),
        ("l[1..2]", "list_slice(l, 1, 2)"),
        ("ALL(x IN l WHERE x)", "all(l, x -> x)"),
        (
            "[x IN l WHERE x:A | x + 1]",
            "list_transform(list_filter(l, x -> x:A), x -> x + 1)",
        ),
        ("[x IN l]", "[list_contains(l, x)]"),
        ("[x IN l, a | b]", "[(x IN l), (a | b)]"),
        ("[1, , 2,]", "ARRAY[1, NULL, 2, NULL]"),
        ("exists((a)-->(b:B))", "EXISTS { MATCH (a)-[]->(b:B) }"),
        ("exists((a)--())", "EXISTS { (a)--() }"),
    ]);
}

#[test]
fn postgres_casts_keep_their_meaning() {
    assert_same(&[
        ("('1'::int8)", "CAST('1' AS INT64)"),
        (
            "CAST(x, 'STRUCT(a INT8[])[2]')",
            "CAST(x AS STRUCT(a INT8[])[2])",
        ),
        ("x::timestamp with time zone", "CAST(x AS TIMESTAMP_TZ)"),
        ("x::UNION(DATE, UUID)", "x::UNION(DATE DATE, UUID UUID)"),
        ("-1::text", "-CAST(1 AS STRING)"),
        (r"'\x0aff'::bytea", r"CAST('\x0a\xff' AS BYTEA)"),
        ("'-12.34567'::numeric", "CAST('-12.34567' AS DECIMAL(7, 5))"),
        (
            r#"'{a, NULL,"b,\""}'::text[]"#,
            r#"['a'::text, NULL::text, 'b,"'::text]::text[]"#,
        ),
    ]);
}

#[test]
fn numbers_take_their_sign() {
    for (text, value) in [
        (
            "-170141183460469231731687303715884105728",
            Literal::Integer(i128::MIN),
        ),
        (
            "340282366920938463463374607431768211455",
            Literal::UInt128(u128::MAX),
        ),
        ("-.5e+1", Literal::Double(-5.0)),
    ] {
        assert_eq!(kind(text, &DEFAULT), ExprKind::Literal(value));
    }
}

#[test]
fn each_kind_of_quote_has_its_escapes() {
    for (text, options, value) in [
        (r"'a\'", DEFAULT, r"a\"),
        ("'it''s'", DEFAULT, "it's"),
        (r"'it\'s \\ \n''é'", KUZU_STRINGS, "it's \\ \n'é"),
        (
            r#""\"\u00e9\ud83d\ude00\U0001F600\x41""#,
            DEFAULT,
            r#""é😀😀\x41"#,
        ),
        (r"E'\101\x42\q\t\303\251'", DEFAULT, "ABq\té"),
        (r"$$a'\$$", KUZU_STRINGS, r"a'\"),
        ("$q$ $$ $q$", DEFAULT, " $$ "),
    ] {
        assert_eq!(
            kind(text, &options),
            ExprKind::Literal(Literal::String(value.into()))
        );
    }
}

#[test]
fn a_backslash_that_kuzu_reads_differently_draws_one_notice() {
    let notices = |text, options| parse_script(text, options).unwrap().notices.len();
    assert_eq!(notices(r"RETURN 'a\\b'; RETURN '\n'", &DEFAULT), 1);
    assert_eq!(notices(r"RETURN 'a\\b'", &KUZU_STRINGS), 0);
    assert_eq!(notices(r#"RETURN "\n", E'\n'; SELECT '\n'"#, &DEFAULT), 0);
}

#[test]
fn errors_point_at_the_cause() {
    assert_errors(&[
        (
            "RETURN 1 +‸",
            "42601",
            "end of input: expected an expression",
        ),
        ("RETURN 1 < 2 ‸< 3", "42601", "chained"),
        ("RETURN 'é' ‸|| 'b'", "42601", "concat"),
        ("RETURN ‸'abc", "42601", "unterminated string"),
        ("RETURN 1 ‸/* a", "42601", "unterminated comment"),
        (r"RETURN 'it\'‸s'", "42601", "Write '' for a quote"),
        (r#"RETURN "a‸\d""#, "42601", "unknown escape"),
        (r#"RETURN "‸\ud83d""#, "42601", "Unicode"),
        (r"RETURN E‸'\377'", "22021", "UTF-8"),
        ("RETURN a.‸``", "42601", "empty"),
        ("RETURN ‸007", "42601", "start with 0"),
        ("RETURN 0‸x1F", "42601", "x1F"),
        (
            "RETURN ‸340282366920938463463374607431768211456",
            "22003",
            "128 bits",
        ),
        ("RETURN ‸$0", "42P02", "$1"),
        ("RETURN ANY(x IN l‸)", "42601", "WHERE"),
        ("RETURN ‸'{1,'::int4[]", "22P02", "array"),
        (
            "RETURN COUNT { MATCH (a) ‸WITH a RETURN a }",
            "0A000",
            "subquery",
        ),
    ]);
}
