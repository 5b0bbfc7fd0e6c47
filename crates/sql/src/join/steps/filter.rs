//! The steps that only drop rows.

use std::sync::Arc;

use arrow::array::{AsArray, BooleanArray};
use arrow::buffer::BooleanBuffer;
use pergola_types::{Result, TableId};

use super::{Share, Stage, Step, mapping, shown};
use crate::context::Context;
use crate::join::block::{Node, Term};
use crate::join::formulas::Formulas;
use crate::join::frame::{Frame, Register, Registers};
use crate::join::route::Homes;
use crate::run::short_circuited;

pub struct Filter {
    term: Arc<Term>,
    test: Formulas,
    /// The one node that the test reads, if it is to be evaluated once a node.
    node: Option<(TableId, Register)>,
    keep: Registers,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Verdict {
    Unknown,
    Fails,
    Passes,
}

impl Filter {
    pub fn new(
        term: &Arc<Term>,
        node: Option<&Arc<Node>>,
        homes: &Homes,
        live: &mut Registers,
    ) -> Result<Self> {
        let lazy = Arc::new(Term {
            expr: short_circuited(term.expr.clone()),
            reads: term.reads.clone(),
            may_fail: term.may_fail,
        });
        Ok(Self {
            term: term.clone(),
            keep: live.clone(),
            test: Formulas::new([&lazy], homes, live)?,
            node: node.map(|node| (node.table, homes.of(node.register))),
        })
    }

    /// `verdicts` has one for each row of the node's table.
    fn passes_by_node(
        &self,
        node: Register,
        rows: &[u32],
        verdicts: &mut [Verdict],
        context: &Context,
    ) -> Result<BooleanArray> {
        let mut new = Vec::new();
        for &row in rows {
            if verdicts[row as usize] == Verdict::Unknown {
                verdicts[row as usize] = Verdict::Fails;
                new.push(row);
            }
        }
        if !new.is_empty() {
            let mut nodes = Frame::blank(new.len());
            nodes.set_rows(node, new);
            let passes = self.test.evaluate_one(&nodes, context)?;
            let outcomes = nodes.node_rows(node)?.iter().zip(passes.as_boolean());
            for (&row, _) in outcomes.filter(|(_, passes)| *passes == Some(true)) {
                verdicts[row as usize] = Verdict::Passes;
            }
        }
        let passes = |position: usize| verdicts[rows[position] as usize] == Verdict::Passes;
        Ok(BooleanBuffer::collect_bool(rows.len(), passes).into())
    }
}

impl Step for Filter {
    fn label(&self) -> String {
        let name = if self.node.is_some() {
            "NodeFilter"
        } else {
            "Filter"
        };
        format!("{name} {}", shown(&self.term.expr))
    }

    fn start(self: Arc<Self>, share: &Arc<Share>) -> Result<Box<dyn Stage>> {
        let context = share.context.clone();
        let Some((table, node)) = self.node else {
            return mapping(move |frame| {
                let passes = self.test.evaluate_one(&frame, &context)?;
                frame.filtered(passes.as_boolean(), &self.keep)
            });
        };
        let row_limit = context.session.snapshot.nodes(table)?.row_limit();
        let mut verdicts = vec![Verdict::Unknown; row_limit as usize];
        mapping(move |frame| {
            let passes =
                self.passes_by_node(node, frame.node_rows(node)?, &mut verdicts, &context)?;
            frame.filtered(&passes, &self.keep)
        })
    }
}

/// Keeps the rows in which two nodes are one.
pub struct Same {
    table_name: String,
    nodes: [Register; 2],
    keep: Registers,
}

impl Same {
    pub fn new(nodes: &[Arc<Node>; 2], homes: &Homes, live: &mut Registers) -> Self {
        let same = Self {
            table_name: nodes[0].table_name.clone(),
            nodes: nodes.each_ref().map(|node| homes.of(node.register)),
            keep: live.clone(),
        };
        live.extend(same.nodes);
        same
    }
}

impl Step for Same {
    fn label(&self) -> String {
        format!("Filter same {}", self.table_name)
    }

    fn start(self: Arc<Self>, _: &Arc<Share>) -> Result<Box<dyn Stage>> {
        mapping(move |frame| {
            let [a, b] = self.nodes;
            let passes = arrow::compute::kernels::cmp::eq(frame.column(a)?, frame.column(b)?)?;
            frame.filtered(&passes, &self.keep)
        })
    }
}
