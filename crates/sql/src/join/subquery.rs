//! Finds the joins that can stand for an EXISTS, a NOT EXISTS or an IN.

use std::sync::Arc;

use datafusion::logical_expr::Expr;
use pergola_types::{Error, Result};

use super::block::{Block, Probe, ProbeKind};
use super::condition::{Condition, Keys, Lookup, SubqueryTest};
use super::rewrite::{Reader, Rewriter};
use crate::run::{Meaning, Subquery, SubqueryKind, meaning};

/// Subqueries deeper than this stay functions, because each is planned in two ways.
const MAX_PROBE_DEPTH: usize = 3;

impl Rewriter<'_> {
    pub fn study_subquery(&mut self, condition: &mut Condition) -> Result<()> {
        let (call, kind) = match &condition.test.expr {
            Expr::Not(call) => (&**call, ProbeKind::Anti),
            call => (call, ProbeKind::Semi),
        };
        let Some((Meaning::Subquery(subquery), arguments)) = meaning(call) else {
            return Ok(());
        };
        let needle = match (subquery.kind(), kind) {
            (SubqueryKind::Exists, _) => None,
            (SubqueryKind::In, ProbeKind::Semi) => arguments.last(),
            _ => return Ok(()),
        };
        let whole = subquery
            .whole()
            .and_then(|whole| Some((whole, whole.estimate().ok()?)));
        if let (Some((query, estimate)), ProbeKind::Semi) = (whole, kind) {
            for (column, argument) in subquery.matched_columns(arguments) {
                condition
                    .lookups
                    .extend(self.columns.keyed_node(argument).map(|node| Lookup {
                        node: node.clone(),
                        keys: Keys::Column(query.clone(), column, estimate),
                        count: estimate.rows,
                        is_exact: subquery.references().is_empty(),
                    }));
            }
        }
        condition.subquery = Some(SubqueryTest {
            probe: self.probe(subquery, arguments, needle, kind)?,
            whole: whole.map(|(_, estimate)| estimate),
        });
        Ok(())
    }

    fn probe(
        &mut self,
        subquery: &Subquery,
        arguments: &[Expr],
        needle: Option<&Expr>,
        kind: ProbeKind,
    ) -> Result<Option<Arc<Probe>>> {
        if self.depth == MAX_PROBE_DEPTH {
            return Ok(None);
        }
        let plan = self
            .context
            .session
            .runner
            .optimized(subquery.plan().clone())?;
        let references = subquery.references().iter().cloned();
        let outer = references.zip(arguments.iter().cloned()).collect();
        let outer = std::mem::replace(&mut self.outer, outer);
        self.depth += 1;
        let choice = self.choose(plan, Reader::Limit);
        (self.outer, self.depth) = (outer, self.depth - 1);
        let Some([mut block @ Block { input: None, .. }]) = choice?
            .branches
            .and_then(|all| <[Block; 1]>::try_from(all).ok())
        else {
            return Ok(None);
        };
        if let Some(needle) = needle {
            let value = block.outputs.pop();
            let value = value.ok_or_else(|| Error::internal("a subquery without its column"))?;
            block
                .conditions
                .push(Arc::new(self.columns.condition(needle.clone().eq(value))?));
        }
        Ok(Some(Arc::new(Probe {
            kind,
            register: self.columns.register(),
            block,
            outer: Vec::new(),
            outputs: Vec::new(),
        })))
    }
}
