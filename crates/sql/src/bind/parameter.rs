//! Parameters, and the values that have to be known while a statement is bound.

use std::sync::Arc;

use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::expr::Placeholder;
use pergola_types::{Error, Result, bail};

use super::{Binder, Purpose, Typed};
use crate::run::{self, Call, Meaning, Operands, Ours, is_fixed, meaning};
use crate::types::{Datum, Type};

const MAX_PARAMETERS: usize = u16::MAX as usize;

impl Binder<'_> {
    /// `$n`.
    pub(super) fn parameter(&mut self, name: &str) -> Result<Typed> {
        let number = name
            .strip_prefix('$')
            .and_then(|digits| digits.parse::<usize>().ok());
        let Some(number) = number else {
            bail!(SyntaxError, "syntax error at or near \"{name}\"");
        };
        let last = match self.purpose {
            Purpose::Describe => MAX_PARAMETERS,
            _ => self.context.arguments.len(),
        };
        if !(1..=last).contains(&number) || !self.open_views.is_empty() {
            bail!(UndefinedParameter, "there is no parameter {name}");
        }
        if self.parameters.len() < number {
            self.parameters.resize(number, None);
        }
        let position = number - 1;
        let ty = self.parameters[position].clone().unwrap_or(Type::Unknown);
        let expr = match self.purpose {
            Purpose::Describe => Expr::Placeholder(Placeholder {
                id: name.to_owned(),
                field: Some(Arc::new(arrow::datatypes::Field::new(
                    name,
                    ty.arrow(),
                    true,
                ))),
            }),
            // A plan that is not kept gains by knowing the value.
            Purpose::Run if ty != Type::Unknown && !self.context.is_observed() => {
                let read =
                    move |operands: &Operands| Ok(operands.context.arguments[position].clone());
                let call = Call::new(format!("${number}"), &ty, &self.slot, Box::new(read));
                call.meaning(Meaning::Parameter(position))
                    .deferred(Vec::new())
            }
            _ => {
                let value = ScalarValue::try_from_array(&self.context.arguments[position], 0);
                self.pin(position);
                Expr::Literal(value.ours()?, None)
            }
        };
        Ok(Typed::new(expr, ty))
    }

    fn pin(&mut self, position: usize) {
        let value = self.context.arguments[position].clone();
        if run::is_too_large_to_keep(&value) {
            self.context.observe();
        }
        self.findings.reliance.pinned.push((position, value));
    }

    /// The value of an expression that reads no column. The plan then serves only runs in which the
    /// parameters that it reads are the same.
    pub(super) fn constant(&mut self, expr: &Expr) -> Result<Option<Datum>> {
        let is_subquery =
            |part: &Expr| Ok(matches!(meaning(part), Some((Meaning::Subquery(_), _))));
        if expr.exists(is_subquery).ours()? {
            self.authorize_so_far()?;
        }
        let value = run::constant(expr)?;
        if value.is_some() {
            let mut pin = |part: &Expr| {
                if let Some((&Meaning::Parameter(position), _)) = meaning(part) {
                    self.pin(position);
                }
                Ok(TreeNodeRecursion::Continue)
            };
            expr.apply(&mut pin).ours()?;
        }
        Ok(value)
    }

    /// The value as a literal, if it is the same for all rows and finding it does not fail.
    pub(super) fn pinned(&mut self, value: Typed) -> Result<Typed> {
        if value.expr.as_literal().is_some() || !is_fixed(&value.expr) {
            return Ok(value);
        }
        match self.constant(&value.expr) {
            Ok(Some(known)) => Ok(value.with_expr(run::literal(&known, &value.ty)?)),
            _ => Ok(value),
        }
    }

    /// `None` while a statement is only described, when the value may be a parameter's.
    pub(super) fn required_constant(&mut self, value: &Typed, what: &str) -> Result<Option<Datum>> {
        if !self.will_run() && value.expr.as_literal().is_none() && !value.expr.any_column_refs() {
            return Ok(None);
        }
        self.constant(&value.expr)?
            .map(Some)
            .ok_or_else(|| Error::unsupported(format!("{what} that is not constant")))
    }
}
