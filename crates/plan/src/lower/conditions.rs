//! What a pattern's conditions say about where to start: keys, bounds and selectivity.

use pergola_catalog::Catalog;
use pergola_exec::{ColumnBounds, Expr, KeyLookup, Op, Property, Variable};
use pergola_types::LogicalType;

use crate::logical::PatternNode;

/// The name and the operands of a call with two.
pub(super) fn binary(condition: &Expr) -> Option<(&str, &Expr, &Expr)> {
    match (&condition.op, &condition.arguments[..]) {
        (Op::Call(callee), [left, right]) => Some((&callee.name, left, right)),
        _ => None,
    }
}

fn property_of<'a>(node: &Variable, expr: &'a Expr) -> Option<&'a Property> {
    match &expr.op {
        Op::Property(property) if expr.arguments[0].as_variable() == Some(node) => Some(property),
        _ => None,
    }
}

/// The lookup that finds exactly the nodes for which `condition` holds.
pub(super) fn key_lookup(
    node: &PatternNode,
    condition: &Expr,
    catalog: &Catalog,
) -> Option<KeyLookup> {
    let sides = match binary(condition)? {
        ("=", left, right) => vec![(left, right), (right, left)],
        ("list_contains", list, item) => vec![(item, list)],
        _ => return None,
    };
    sides.into_iter().find_map(|(stored, key)| {
        let is_widened =
            stored.op == Op::Cast && stored.ty.is_integer() && stored.arguments[0].ty.is_integer();
        let property = property_of(
            &node.variable,
            if is_widened {
                &stored.arguments[0]
            } else {
                stored
            },
        )?;
        let mut tables = Vec::new();
        // A table without the property has no node that it could equal.
        for column in node
            .tables
            .iter()
            .filter_map(|&table| property.in_table(table))
        {
            let table = catalog
                .node_table(column.table)
                .filter(|table| table.key == column.column)?;
            if column.ty != stored.ty && !(column.ty.is_integer() && stored.ty.is_integer()) {
                return None;
            }
            tables.push((table.id, table.name.clone(), column.ty.clone()));
        }
        let lookup = KeyLookup {
            node: node.variable.clone(),
            tables,
            key: key.clone(),
        };
        (!key.variables().contains(&node.variable)).then_some(lookup)
    })
}

/// The bounds that `condition` puts on a property of `node`, in each table that has it.
pub(super) fn column_bounds(node: &PatternNode, condition: &Expr) -> Vec<ColumnBounds> {
    let Some((name, left, right)) = binary(condition) else {
        return Vec::new();
    };
    let (is_min, is_max) = match name {
        "=" => (true, true),
        ">" | ">=" => (true, false),
        "<" | "<=" => (false, true),
        _ => return Vec::new(),
    };
    let mut bounds = Vec::new();
    for (stored, bound, is_min, is_max) in
        [(left, right, is_min, is_max), (right, left, is_max, is_min)]
    {
        let has_plain_order = !bound.ty.is_nested() && bound.ty != LogicalType::Interval;
        let Some(property) = property_of(&node.variable, stored)
            .filter(|_| has_plain_order && bound.variables().is_empty())
        else {
            continue;
        };
        bounds.extend(
            property
                .columns
                .iter()
                .filter(|column| column.ty == bound.ty)
                .map(|column| ColumnBounds {
                    table: column.table,
                    column: column.column,
                    min: is_min.then(|| bound.clone()),
                    max: is_max.then(|| bound.clone()),
                }),
        );
    }
    bounds
}

/// A guess at the share of rows that pass, from the form of the condition alone.
pub(super) fn selectivity(condition: &Expr) -> f64 {
    let parts = condition.arguments.iter().map(selectivity);
    match &condition.op {
        Op::And => parts.product(),
        Op::Or => parts.sum::<f64>().min(1.0),
        Op::IsNull => 0.1,
        Op::Call(callee) => match callee.name.as_str() {
            "=" => 0.02,
            "<>" | "not" => 0.9,
            "<" | "<=" | ">" | ">=" => 0.3,
            _ => 0.1,
        },
        _ => 0.5,
    }
}
