//! The names of types, in Cypher and in GQL.

use pergola_types::Result;

use super::Parser;
use crate::ParseOptions;
use crate::ast::{Name, Span, TypeName};
use crate::lexer::{Dialect, Kind};

/// Another language's names of types, each with Cypher's. Longer spellings come first.
pub(super) type Aliases = &'static [(&'static str, &'static str)];

pub(super) const GQL_NAMES: Aliases = &[
    ("INT", "INT64"),
    ("INTEGER", "INT64"),
    ("BIGINT", "INT64"),
    ("SMALLINT", "INT16"),
    ("UINT", "UINT64"),
    ("FLOAT32", "FLOAT"),
    ("FLOAT64", "DOUBLE"),
    ("DOUBLE PRECISION", "DOUBLE"),
    ("VARCHAR", "STRING"),
    ("BYTES", "BLOB"),
    ("LOCALDATETIME", "TIMESTAMP"),
    ("LOCAL DATETIME", "TIMESTAMP"),
    ("DATETIME", "TIMESTAMP"),
    ("ZONEDDATETIME", "TIMESTAMP_TZ"),
    ("ZONED DATETIME", "TIMESTAMP_TZ"),
    ("TIMESTAMP WITH TIME ZONE", "TIMESTAMP_TZ"),
    ("TIMESTAMP WITHOUT TIME ZONE", "TIMESTAMP"),
    ("DURATION", "INTERVAL"),
];

impl Parser<'_> {
    pub fn type_name(&mut self) -> Result<TypeName> {
        self.type_among(&[])
    }

    pub(super) fn type_among(&mut self, aliases: Aliases) -> Result<TypeName> {
        self.nested(|parser| {
            let mut ty = parser.element_type_name(aliases)?;
            while parser.eat("[") {
                parser.sink()?;
                ty = match parser.kind(0) {
                    Kind::Integer => TypeName::Array(Box::new(ty), parser.unsigned()?),
                    _ => TypeName::List(Box::new(ty)),
                };
                parser.expect("]")?;
            }
            Ok(ty)
        })
    }

    fn element_type_name(&mut self, aliases: Aliases) -> Result<TypeName> {
        let start = self.offset();
        if self.eat("MAP (") {
            let key = Box::new(self.type_among(aliases)?);
            self.expect(",")?;
            let value = Box::new(self.type_among(aliases)?);
            self.expect(")")?;
            Ok(TypeName::Map(key, value))
        } else if self.is_any(0, &["STRUCT (", "UNION ("]) {
            let make = if self.at("STRUCT") {
                TypeName::Struct
            } else {
                TypeName::Union
            };
            let is_union = self.at("UNION");
            self.advance();
            if is_union && self.is_any(2, &[",", ")"]) {
                // `UNION(INT64, STRING)` names each member after its type.
                let member = |name: Name| (name.clone(), TypeName::Named(name));
                return self.parenthesized(|p| p.name().map(member)).map(make);
            }
            self.typed_names(aliases).map(make)
        } else if self.eat_any(&["DECIMAL (", "NUMERIC ("]) {
            let precision = self.unsigned()?;
            let scale = self.after(",", Self::unsigned)?.unwrap_or(0);
            self.expect(")")?;
            let span = self.span_from(start);
            Ok(TypeName::Decimal {
                precision,
                scale,
                span,
            })
        } else if self.eat_any(&["LIST <", "ARRAY <"]) {
            let item = self.type_among(aliases)?;
            self.expect(">")?;
            Ok(TypeName::List(Box::new(item)))
        } else if let Some(name) = self.choose(aliases) {
            Ok(TypeName::Named(Name::new(name, self.span_from(start))))
        } else if self.is_name(0) {
            self.name().map(TypeName::Named)
        } else {
            Err(self.expected("a type"))
        }
    }

    /// `(name TYPE, …)`
    pub(super) fn typed_names(&mut self, aliases: Aliases) -> Result<Vec<(Name, TypeName)>> {
        self.parenthesized(|parser| Ok((parser.name()?, parser.type_among(aliases)?)))
    }

    /// The type in `CAST(x, 'text')`. Text that is not a type is left for the binder as the name
    /// of an unknown one, because the statement itself parses.
    pub(super) fn type_in_string(&self, text: &str, span: Span) -> TypeName {
        let mut inner = Parser::new(text, &ParseOptions::default(), Dialect::Cypher);
        inner.depth = self.depth;
        let parsed = inner.whole(Parser::type_name);
        let mut ty = parsed.unwrap_or_else(|_| TypeName::Named(Name::new(text, span)));
        relocate(&mut ty, span);
        ty
    }
}

fn relocate(ty: &mut TypeName, to: Span) {
    match ty {
        TypeName::Named(Name { span, .. }) | TypeName::Decimal { span, .. } => *span = to,
        TypeName::List(item) | TypeName::Array(item, _) => relocate(item, to),
        TypeName::Map(key, value) => {
            relocate(key, to);
            relocate(value, to);
        }
        TypeName::Struct(fields) | TypeName::Union(fields) => {
            for (name, field) in fields {
                name.span = to;
                relocate(field, to);
            }
        }
    }
}
