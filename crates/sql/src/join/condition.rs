//! One conjunct of a WHERE or an ON, and the ways in which an index can answer it.

use std::sync::Arc;

use datafusion::logical_expr::utils::split_binary;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use pergola_types::Result;

use super::Estimate;
use super::block::{Columns, Node, Probe, Property, Term};
use crate::run::{Meaning, Query, meaning};

/// The shares of rows that are guessed to pass.
const EQUAL_SHARE: f64 = 0.1;
const OTHER_SHARE: f64 = 0.4;

/// What an array that is known only at run time is guessed to hold.
const ARRAY_ITEMS: f64 = 10.0;

pub struct Condition {
    pub test: Arc<Term>,
    /// It says that the two are one node.
    pub same: Option<[Arc<Node>; 2]>,
    /// Each finds the nodes that can pass.
    pub lookups: Vec<Lookup>,
    /// What it allows of a property, which may rule out segments.
    pub bounds: Vec<Bound>,
    pub subquery: Option<SubqueryTest>,
    /// Of the rows, that pass.
    pub share: f64,
}

pub struct Lookup {
    pub node: Arc<Node>,
    pub keys: Keys,
    pub count: f64,
    /// Every node that it finds passes.
    pub is_exact: bool,
}

#[derive(Clone)]
pub enum Keys {
    /// Each gives one key for each row.
    Values(Vec<Arc<Term>>),
    /// An array that is the same for all rows.
    Array(Arc<Term>),
    /// A column of a subquery.
    Column(Arc<Query>, usize, Estimate),
}

/// Inclusive, and the same for all rows.
#[derive(Clone)]
pub struct Bound {
    pub node: Arc<Node>,
    pub property: Property,
    pub side: Side,
    pub value: Arc<Term>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Low,
    High,
}

/// EXISTS, NOT EXISTS or IN.
pub struct SubqueryTest {
    /// The subquery as a join, if it reads only the graph's tables.
    pub probe: Option<Arc<Probe>>,
    /// Of running it once for all rows, if that can be done.
    pub whole: Option<Estimate>,
}

impl Columns {
    /// The property that `expr` is, if storage compares it as SQL does.
    fn exact_property(&self, expr: &Expr) -> Option<(&Arc<Node>, &Property)> {
        match expr {
            Expr::Column(column) => {
                (self.origin(column)?.node_property()).filter(|(_, property)| property.is_exact())
            }
            // The binder casts this way only to widen.
            Expr::Cast(cast) if cast.field.data_type().is_integer() => {
                self.exact_property(&cast.expr)
            }
            _ => None,
        }
    }

    /// The node whose key `expr` is.
    pub fn keyed_node(&self, expr: &Expr) -> Option<&Arc<Node>> {
        let (node, property) = self.exact_property(expr)?;
        (property.id == node.key.id).then_some(node)
    }

    /// Each node whose key `expr` requires to be one of some values, with those.
    fn key_values<'e>(&self, expr: &'e Expr) -> Vec<(&Arc<Node>, Vec<&'e Expr>)> {
        let keyed = |key: &Expr, values| Some((self.keyed_node(key)?, values));
        match expr {
            Expr::InList(list) if !list.negated => {
                Vec::from_iter(keyed(&list.expr, list.list.iter().collect()))
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) if *op == Operator::Eq => {
                let both = [keyed(left, vec![&**right]), keyed(right, vec![&**left])];
                both.into_iter().flatten().collect()
            }
            Expr::BinaryExpr(binary) if binary.op == Operator::Or => {
                let alternatives = split_binary(expr, Operator::Or).into_iter();
                let each = alternatives.map(|alternative| self.key_values(alternative));
                let all = each.reduce(|mut found, next| {
                    found.retain_mut(|(node, values)| {
                        let more = next.iter().find(|(other, _)| Arc::ptr_eq(node, other));
                        more.inspect(|(_, more)| values.extend(more)).is_some()
                    });
                    found
                });
                all.unwrap_or_default()
            }
            _ => Vec::new(),
        }
    }

    fn lookups(&self, expr: &Expr) -> Result<Vec<Lookup>> {
        let mut lookups = Vec::new();
        for (node, values) in self.key_values(expr) {
            let terms = values.iter().map(|&value| self.term(value.clone()));
            lookups.push(Lookup {
                node: node.clone(),
                keys: Keys::Values(terms.collect::<Result<_>>()?),
                count: values.len() as f64,
                is_exact: true,
            });
        }
        if let Some((Meaning::OneOf(array), [needle])) = meaning(expr)
            && let Some(node) = self.keyed_node(needle)
        {
            lookups.push(Lookup {
                node: node.clone(),
                keys: Keys::Array(self.term(array.clone())?),
                count: ARRAY_ITEMS,
                is_exact: true,
            });
        }
        Ok(lookups)
    }

    fn bounds(&self, expr: &Expr) -> Result<Vec<Bound>> {
        let mut limits = Vec::new();
        match expr {
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                for (column, op, value) in [(left, Some(*op), right), (right, op.swap(), left)] {
                    let sides: &[Side] = match op {
                        Some(Operator::Eq) => &[Side::Low, Side::High],
                        Some(Operator::Gt | Operator::GtEq) => &[Side::Low],
                        Some(Operator::Lt | Operator::LtEq) => &[Side::High],
                        _ => &[],
                    };
                    limits.extend(sides.iter().map(|&side| (&**column, side, &**value)));
                }
            }
            Expr::InList(list) if !list.negated => {
                let literals = list
                    .list
                    .iter()
                    .map(|item| Some((item.as_literal()?, item)));
                let mut literals = literals.collect::<Option<Vec<_>>>().unwrap_or_default();
                literals.retain(|(value, _)| !value.is_null());
                let by_value = |a: &&(&datafusion::common::ScalarValue, _), b: &&(_, _)| {
                    a.0.partial_cmp(b.0).unwrap_or(std::cmp::Ordering::Equal)
                };
                if self.exact_property(&list.expr).is_some()
                    && let Some((_, low)) = literals.iter().min_by(by_value)
                    && let Some((_, high)) = literals.iter().max_by(by_value)
                {
                    limits = vec![
                        (&*list.expr, Side::Low, *low),
                        (&*list.expr, Side::High, *high),
                    ];
                }
            }
            _ => {}
        }
        let mut bounds = Vec::new();
        for (column, side, value) in limits {
            if let Some((node, property)) = self.exact_property(column)
                && !value.any_column_refs()
            {
                bounds.push(Bound {
                    node: node.clone(),
                    property: property.clone(),
                    side,
                    value: self.term(value.clone())?,
                });
            }
        }
        Ok(bounds)
    }

    pub fn condition(&self, expr: Expr) -> Result<Condition> {
        let lookups = self.lookups(&expr)?;
        let equality = match &expr {
            Expr::BinaryExpr(binary) if binary.op == Operator::Eq => Some(binary),
            _ => None,
        };
        let same = equality.and_then(|BinaryExpr { left, right, .. }| {
            let (left, right) = (self.keyed_node(left)?, self.keyed_node(right)?);
            (left.table == right.table).then(|| [left.clone(), right.clone()])
        });
        let share = match (lookups.first(), equality) {
            (Some(lookup), _) => (lookup.count / lookup.node.count).min(1.0),
            (None, Some(_)) => EQUAL_SHARE,
            (None, None) => OTHER_SHARE,
        };
        Ok(Condition {
            lookups: if same.is_some() { Vec::new() } else { lookups },
            bounds: self.bounds(&expr)?,
            test: self.term(expr)?,
            subquery: None,
            same,
            share,
        })
    }
}
