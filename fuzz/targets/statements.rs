//! Scripts. The first byte chooses how a backslash in a string is read.

#![no_main]

use libfuzzer_sys::fuzz_target;
use pergola_cypher::ast::{AnyQuery, Ddl, Statement, TableBody};
use pergola_cypher::{ParseOptions, parse_expression, parse_query, parse_script, parse_type};
use pergola_fuzz::accepted;
use pergola_types::Result;

fuzz_target!(|input: &[u8]| {
    let [setting, text @ ..] = input else {
        return;
    };
    let text = &*String::from_utf8_lossy(text);
    let options = ParseOptions {
        standard_conforming_strings: setting & 1 == 0,
    };
    parsed(text, parse_query(text, &options));
    parsed(text, parse_expression(text, &options));
    parsed(text, parse_type(text));
    let Some(script) = parsed(text, parse_script(text, &options)) else {
        return;
    };
    // The engine cuts statements out by their spans, so each must stand alone.
    let mut end = 0;
    for statement in &script.statements {
        assert!(end <= statement.span.start);
        end = statement.span.end;
        let alone = parse_script(&text[statement.span.start..end], &options).unwrap();
        assert_eq!(alone.statements.len(), 1);
        if let Statement::Ddl(ddl) = &statement.node {
            parse_what_is_stored(ddl);
        }
    }
});

/// The catalog keeps these as text, and parses them again whenever they are used.
fn parse_what_is_stored(ddl: &Ddl) {
    let (options, mut expressions) = (ParseOptions::default(), Vec::new());
    match ddl {
        Ddl::CreateMacro(create) => {
            let defaults = create.parameters.iter().flat_map(|(_, default)| default);
            expressions.extend(defaults.chain([&create.body]));
        }
        Ddl::CreateNodeTable(create) => {
            if let TableBody::Columns { columns, .. } = &create.body {
                expressions.extend(columns.iter().flat_map(|column| &column.default));
            }
        }
        Ddl::CreateView(view) if matches!(view.query, AnyQuery::Cypher(_)) => {
            parse_query(&view.text, &options).unwrap();
        }
        _ => {}
    }
    for expression in expressions {
        parse_expression(&expression.text, &options).unwrap();
    }
}

/// An error points at a character of the text, or at its end.
fn parsed<T>(text: &str, result: Result<T>) -> Option<T> {
    if let Some(position) = result.as_ref().err().and_then(|error| error.position()) {
        assert!(text.is_char_boundary(position));
    }
    accepted(result)
}
