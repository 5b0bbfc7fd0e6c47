//! Joining the parts of a pattern that no rel or key connects.

use pergola_exec::Expr;
use pergola_types::{LogicalType, Result};

use super::Matcher;
use crate::build;
use crate::logical::Aggregation;
use crate::lower::conditions::binary;
use crate::lower::demand::Duplicates;
use crate::lower::flow::Flow;

impl Matcher<'_, '_> {
    /// Hashes on the equalities between the two sides. They are tested again afterwards, since
    /// hashing finds NaN equal to itself.
    pub(super) fn join(&mut self, own: Flow, other: Flow) -> Result<Flow> {
        if own.is_unit {
            return Ok(other);
        }
        let (own, other) = (self.counted_if_unread(own)?, self.counted_if_unread(other)?);
        let (mut keys, mut own_keys, mut other_keys) = (Vec::new(), Vec::new(), Vec::new());
        let untested = self
            .graph
            .pattern
            .conditions
            .iter()
            .zip(&self.is_tested)
            .filter(|(_, is_tested)| !**is_tested);
        for (name, left, right) in untested.filter_map(|(condition, _)| binary(condition)) {
            let is_from = |expr: &Expr, flow: &Flow| {
                expr.variables().iter().all(|variable| flow.has(variable))
            };
            let sides = [(left, right), (right, left)]
                .into_iter()
                .find(|(a, b)| is_from(a, &own) && is_from(b, &other));
            let is_hashable = name == "="
                && left.ty == right.ty
                && !left.ty.is_nested()
                && left.ty != LogicalType::Any;
            if let Some((a, b)) = sides.filter(|_| is_hashable) {
                keys.push((
                    self.lowering.comparable(a.clone(), &mut own_keys),
                    self.lowering.comparable(b.clone(), &mut other_keys),
                ));
            }
        }
        let needed = self.needed();
        let own = self.lowering.compute(own, own_keys, &needed)?;
        own.join(self.lowering.compute(other, other_keys, &needed)?, &keys)
    }

    /// One row that stands for all of `flow`, if nothing of it is read and that will do.
    fn counted_if_unread(&mut self, flow: Flow) -> Result<Flow> {
        let is_unread = !flow.is_single && flow.variables().is_disjoint(&self.needed());
        match self.demand.duplicates {
            Duplicates::Ignored if is_unread => {
                Ok(Flow::new(flow.pipeline.limit(0, Some(1))?, 1.0))
            }
            Duplicates::Counted if is_unread => {
                let count = self.lowering.counter();
                let rows = Aggregation {
                    name: "count".to_owned(),
                    distinct: false,
                    argument: None,
                    times: None,
                    output: count.clone(),
                };
                let counted = Flow {
                    weights: vec![count.clone()],
                    ..self.lowering.group(flow, &[], &[rows])?
                };
                let has_rows = build::call(">", [Expr::from(&count), build::integer(0)?])?;
                self.lowering.filter(counted, has_rows, &self.needed())
            }
            _ => Ok(flow),
        }
    }
}
