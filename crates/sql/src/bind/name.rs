//! Names as they are written, and the names that results get by default.

use pergola_types::{Result, bail};
use sqlparser::ast::{
    self, AccessExpr, Expr, Ident, ObjectName, SelectItem, SetExpr, TrimWhereField,
};

use super::type_name::type_of;

pub fn folded(name: &Ident) -> String {
    match name.quote_style {
        Some(_) => name.value.clone(),
        None => name.value.to_ascii_lowercase(),
    }
}

/// The schema, if one is given, and the last part of a name.
pub fn unqualified(name: &ObjectName) -> Result<(Option<String>, &Ident)> {
    let parts: Vec<_> = name
        .0
        .iter()
        .filter_map(ast::ObjectNamePart::as_ident)
        .collect();
    match parts[..] {
        [name] => Ok((None, name)),
        [schema, name] | [_, schema, name] => Ok((Some(folded(schema)), name)),
        _ => bail!(
            SemanticError,
            "improper qualified name (too many dotted names): {name}"
        ),
    }
}

/// A name, and whether it is only a fallback that a cast around it replaces.
fn derived(expr: &Expr) -> Option<(String, bool)> {
    let firm = |name: &str| Some((name.to_owned(), false));
    let type_name = |ty| {
        Some((
            type_of(ty)
                .ok()?
                .0
                .pg()
                .name()
                .trim_start_matches('_')
                .to_owned(),
            true,
        ))
    };
    match expr {
        Expr::Identifier(name) => firm(&folded(name)),
        Expr::CompoundIdentifier(parts) => firm(&folded(parts.last()?)),
        Expr::CompoundFieldAccess { root, access_chain } => {
            let last_field = access_chain.iter().rev().find_map(|access| match access {
                AccessExpr::Dot(field) => Some(field),
                AccessExpr::Subscript(_) => None,
            });
            derived(last_field.unwrap_or(root))
        }
        Expr::Function(call) => firm(&folded(unqualified(&call.name).ok()?.1)),
        Expr::Nested(inner) | Expr::Collate { expr: inner, .. } => derived(inner),
        Expr::Cast {
            expr, data_type, ..
        } => derived(expr)
            .filter(|name| !name.1)
            .or_else(|| type_name(data_type)),
        Expr::TypedString(typed) => type_name(&typed.data_type),
        Expr::Interval(_) => Some(("interval".to_owned(), true)),
        Expr::Case { else_result, .. } => else_result
            .as_deref()
            .and_then(derived)
            .filter(|name| !name.1)
            .or(Some(("case".to_owned(), true))),
        Expr::Subquery(query) => first_column(&query.body),
        Expr::Exists { negated: false, .. } => firm("exists"),
        Expr::Array(_) => firm("array"),
        Expr::Tuple(_) => firm("row"),
        Expr::Extract { .. } => firm("extract"),
        Expr::AtTimeZone { .. } => firm("timezone"),
        Expr::Ceil { .. } => firm("ceil"),
        Expr::Floor { .. } => firm("floor"),
        Expr::Position { .. } => firm("position"),
        Expr::Overlay { .. } => firm("overlay"),
        Expr::Substring { shorthand, .. } => firm(if *shorthand { "substr" } else { "substring" }),
        Expr::Trim { trim_where, .. } => firm(trim_function(trim_where)),
        _ => None,
    }
}

fn first_column(body: &SetExpr) -> Option<(String, bool)> {
    let name = match body {
        SetExpr::Select(select) => match select.projection.first()? {
            SelectItem::UnnamedExpr(expr) => default_name(expr),
            SelectItem::ExprWithAlias { alias, .. } => folded(alias),
            _ => return None,
        },
        SetExpr::Query(query) => return first_column(&query.body),
        SetExpr::SetOperation { left, .. } => return first_column(left),
        _ => "column1".to_owned(),
    };
    Some((name, false))
}

pub fn default_name(expr: &Expr) -> String {
    derived(expr).map_or_else(|| "?column?".to_owned(), |name| name.0)
}

pub fn trim_function(side: &Option<TrimWhereField>) -> &'static str {
    match side {
        Some(TrimWhereField::Leading) => "ltrim",
        Some(TrimWhereField::Trailing) => "rtrim",
        _ => "btrim",
    }
}
