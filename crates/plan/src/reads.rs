//! What the steps of a condition or an item read and give: subqueries, and the patterns, filters
//! and computed values within them.

use pergola_exec::{Expr, Variables};

use crate::logical::{Step, SubqueryKind};

impl Step {
    /// The variables that it gives values, for the steps after it.
    pub fn gives(&self) -> Variables {
        match self {
            Self::Match(pattern) => {
                let new = pattern.nodes.iter().filter(|node| !node.is_bound);
                let of_rels = pattern.rels.iter().flat_map(|rel| rel.variables());
                let all = new.map(|node| &node.variable).chain(of_rels);
                all.cloned().collect()
            }
            Self::Compute(definitions) => definitions.iter().map(|(v, _)| v.clone()).collect(),
            Self::Subquery(subquery) => match &subquery.kind {
                SubqueryKind::Semi | SubqueryKind::Anti => Variables::new(),
                SubqueryKind::Count(own)
                | SubqueryKind::Any(own)
                | SubqueryKind::Collect { list: own, .. } => Variables::from([own.clone()]),
                SubqueryKind::Inner | SubqueryKind::Optional | SubqueryKind::Shortest(_) => {
                    subquery.steps.iter().flat_map(Self::gives).collect()
                }
            },
            _ => Variables::new(),
        }
    }

    /// The variables that the rows before it have to have.
    pub fn reads(&self) -> Variables {
        let mut reads = Variables::new();
        match self {
            Self::Match(pattern) => {
                (pattern.conditions.iter()).for_each(|test| test.add_variables(&mut reads));
                reads.extend(pattern.nodes.iter().map(|node| node.variable.clone()));
                reads.extend(pattern.rels.iter().flat_map(|rel| rel.reads()).cloned());
                reads = &reads - &self.gives();
            }
            Self::Filter(condition) => condition.add_variables(&mut reads),
            Self::Compute(definitions) => {
                (definitions.iter()).for_each(|(_, value)| value.add_variables(&mut reads));
            }
            Self::Subquery(subquery) => reads = reads_of(&subquery.steps),
            _ => {}
        }
        reads
    }

    /// As [`Expr::replace`], in each of its expressions.
    pub fn replace(&mut self, replacement: &mut impl FnMut(&Expr) -> Option<Expr>) {
        match self {
            Self::Match(pattern) => {
                (pattern.conditions.iter_mut()).for_each(|test| test.replace(replacement));
            }
            Self::Filter(condition) => condition.replace(replacement),
            Self::Compute(definitions) => {
                (definitions.iter_mut()).for_each(|(_, value)| value.replace(replacement));
            }
            Self::Subquery(subquery) => {
                (subquery.steps.iter_mut()).for_each(|step| step.replace(replacement));
            }
            _ => {}
        }
    }

    /// Whether two equal rows may get different results, for any step that does not write.
    pub fn is_volatile(&self) -> bool {
        match self {
            Self::Filter(expr) | Self::Unwind { list: expr, .. } => expr.is_volatile(),
            Self::Compute(definitions) => definitions.iter().any(|(_, value)| value.is_volatile()),
            Self::Subquery(subquery) => subquery.steps.iter().any(Self::is_volatile),
            Self::Union { branches, .. } => branches.iter().flatten().any(Self::is_volatile),
            _ => false,
        }
    }
}

/// The variables that the rows before `steps` have to have.
pub(crate) fn reads_of(steps: &[Step]) -> Variables {
    steps.iter().rev().fold(Variables::new(), |later, step| {
        &(&later - &step.gives()) | &step.reads()
    })
}
