//! The calls that the SQL standard spells with keywords.

use pergola_types::Result;
use sqlparser::ast::{self, CeilFloorKind, DateTimeField};

use super::name::trim_function;
use super::{Binder, Typed, unsupported_syntax};
use crate::types::Type;

impl Binder<'_> {
    pub(super) fn standard_form(&mut self, expr: &ast::Expr) -> Result<Typed> {
        use ast::Expr as E;
        let (name, arguments): (_, Vec<&E>) = match expr {
            E::Extract { field, expr, .. } => {
                let unit = Typed::literal(field.to_string().trim_matches('\''), Type::Text)?;
                let value = self.expr(expr)?;
                return self.call("extract", vec![unit, value]);
            }
            E::Substring {
                expr,
                substring_from: None,
                substring_for: Some(length),
                ..
            } => {
                let arguments = vec![
                    self.expr(expr)?,
                    Typed::literal(1, Type::Int4)?,
                    self.expr(length)?,
                ];
                return self.call("substring", arguments);
            }
            E::Substring {
                expr,
                substring_from,
                substring_for,
                shorthand,
                ..
            } => {
                let rest = [substring_from, substring_for].into_iter().flatten();
                (
                    if *shorthand { "substr" } else { "substring" },
                    [expr].into_iter().chain(rest).map(|e| &**e).collect(),
                )
            }
            E::AtTimeZone {
                timestamp,
                time_zone,
            } => ("timezone", vec![time_zone, timestamp]),
            E::Ceil {
                expr,
                field: CeilFloorKind::DateTimeField(DateTimeField::NoDateTime),
            } => ("ceil", vec![expr]),
            E::Floor {
                expr,
                field: CeilFloorKind::DateTimeField(DateTimeField::NoDateTime),
            } => ("floor", vec![expr]),
            E::Position { expr, r#in } => ("strpos", vec![r#in, expr]),
            E::Trim {
                trim_where,
                trim_what,
                expr,
                trim_characters,
            } => {
                let characters = trim_what
                    .as_deref()
                    .into_iter()
                    .chain(trim_characters.iter().flatten());
                (
                    trim_function(trim_where),
                    [&**expr].into_iter().chain(characters).collect(),
                )
            }
            E::Overlay {
                expr,
                overlay_what,
                overlay_from,
                overlay_for,
            } => (
                "overlay",
                [expr, overlay_what, overlay_from]
                    .into_iter()
                    .chain(overlay_for)
                    .map(|e| &**e)
                    .collect(),
            ),
            _ => return Err(unsupported_syntax(expr)),
        };
        let arguments = self.exprs(arguments)?;
        self.call(name, arguments)
    }
}
