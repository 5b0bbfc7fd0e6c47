//! Expressions as EXPLAIN shows them.

use std::fmt;

use arrow::array::{Array, ArrayRef, AsArray};
use pergola_types::{LogicalType, Value, graph_field, text};

use super::{Expr, Op};
use crate::explain::listed;

const LONGEST_LITERAL: usize = 60;

impl fmt::Display for Expr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let joined = |word: &str| {
            let operands: Vec<_> = self.arguments.iter().map(Self::to_string).collect();
            format!("({})", operands.join(word))
        };
        match (&self.op, &self.arguments[..]) {
            (Op::Literal(array), _) => literal(&start_of(array, &self.ty), &self.ty, f),
            (Op::Parameter(index), _) => write!(f, "${}", index + 1),
            (Op::Variable(variable) | Op::Captured(variable), _) => variable.fmt(f),
            (Op::Call(callee), [left, right]) if !callee.name.starts_with(char::is_alphabetic) => {
                write!(f, "({left} {} {right})", callee.name)
            }
            (Op::Call(callee), all) => write!(f, "{}({})", callee.name, listed(all)),
            (Op::Cast, all) => write!(f, "CAST({} AS {})", listed(all), self.ty),
            (Op::And, _) => f.write_str(&joined(" AND ")),
            (Op::Or, _) => f.write_str(&joined(" OR ")),
            (Op::IsNull, all) => write!(f, "({} IS NULL)", listed(all)),
            (Op::Case, all) => {
                f.write_str("CASE")?;
                for branch in all.chunks(2) {
                    match branch {
                        [condition, result] => write!(f, " WHEN {condition} THEN {result}")?,
                        otherwise => write!(f, " ELSE {} END", listed(otherwise))?,
                    }
                }
                Ok(())
            }
            (Op::Member(index), all) => {
                let member = all[0]
                    .ty
                    .fields()
                    .map(|fields| fields[*index].name.as_str());
                write!(f, "{}.{}", all[0], member.unwrap_or(graph_field::ID))
            }
            (Op::Pack, all) if matches!(self.ty, LogicalType::Node(_) | LogicalType::Rel(_)) => {
                all[0].fmt(f)
            }
            (Op::Pack, all) => write!(f, "{{{}}}", listed(&all[1..])),
            (Op::Property(property), all) => write!(f, "{}.{}", listed(all), property.name),
            (Op::Current, all) => all[0].fmt(f),
            (Op::PerTable(values), all) => write!(f, "{}({})", values.name, listed(all)),
            (Op::Lambda(lambda), all) => {
                let parameters = listed(&lambda.parameters);
                write!(
                    f,
                    "{:?}({}, {parameters} -> {})",
                    lambda.kind, all[0], all[1]
                )
            }
        }
    }
}

/// A list is cut short, since it may have millions of items and few are shown.
fn start_of(array: &ArrayRef, ty: &LogicalType) -> Value {
    let Some(item) = ty.item().filter(|_| array.is_valid(0)) else {
        return Value::from_array(array, 0, ty);
    };
    let items = array.as_list::<i32>().value(0);
    let shown = 0..items.len().min(LONGEST_LITERAL);
    Value::List(
        shown
            .map(|at| Value::from_array(&items, at, item))
            .collect(),
    )
}

fn literal(value: &Value, ty: &LogicalType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let mut shown = text::format(value, ty);
    if let Some((end, _)) = shown.char_indices().nth(LONGEST_LITERAL) {
        shown.replace_range(end.., "…");
    }
    match value {
        Value::Null => f.write_str("NULL"),
        Value::String(_) => write!(f, "'{}'", shown.replace('\'', "''")),
        _ => f.write_str(&shown),
    }
}
