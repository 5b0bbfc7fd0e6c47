//! What the parser alone decides. What statements mean is tested in `conformance/`.

mod expressions;
mod queries;
mod robustness;
mod statements;

use std::fmt::Debug;

use pergola_cypher::ast::Statement;
use pergola_cypher::{ParseOptions, parse_script};

const DEFAULT: ParseOptions = ParseOptions {
    standard_conforming_strings: true,
};
const KUZU_STRINGS: ParseOptions = ParseOptions {
    standard_conforming_strings: false,
};

/// A tree as text, without its spans, so that two spellings can be compared.
fn shape(tree: &impl Debug) -> String {
    let text = format!("{tree:?}");
    let mut pieces = text.split("Span { start");
    let first = pieces.next().unwrap();
    pieces.fold(first.to_owned(), |shape, piece| {
        shape + piece.split_once('}').unwrap().1
    })
}

fn statement(text: &str) -> Statement {
    let mut script = parse_script(text, &DEFAULT).unwrap_or_else(|e| panic!("{text}: {e}"));
    assert_eq!(script.statements.len(), 1, "{text}");
    script.statements.remove(0).node
}

fn assert_same_statements(pairs: &[(&str, &str)]) {
    for (left, right) in pairs {
        assert_eq!(shape(&statement(left)), shape(&statement(right)), "{left}");
    }
}

/// Each text has a `‸` where the error should point, and comes with its SQLSTATE and some words of
/// its message or hint.
fn assert_errors(cases: &[(&str, &str, &str)]) {
    for (marked, state, words) in cases {
        let error = parse_script(&marked.replace('‸', ""), &DEFAULT).expect_err(marked);
        let said = format!("{error} {}", error.hint().unwrap_or_default());
        assert_eq!(error.state().code(), *state, "{marked}: {said}");
        assert_eq!(error.position(), marked.find('‸'), "{marked}: {said}");
        assert!(said.contains(words), "{marked}: {said}");
    }
}
