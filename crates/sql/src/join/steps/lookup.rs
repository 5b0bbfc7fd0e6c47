//! `KeyLookup`: keys to rows, through the key index.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, UInt32Array};
use pergola_types::Result;

use super::{Frames, Share, Stage, Step, mapping, opening, shown};
use crate::context::Context;
use crate::join::block::{Node, Term};
use crate::join::condition::Keys;
use crate::join::formulas::Formulas;
use crate::join::frame::{Frame, Registers};
use crate::join::route::Homes;

/// The row of each key, or null.
fn find(node: &Node, keys: &ArrayRef, context: &Context) -> Result<UInt32Array> {
    let (nodes, ty) = (
        context.session.snapshot.nodes(node.table)?,
        node.key.ty.to_arrow(),
    );
    if *keys.data_type() == ty {
        return nodes.lookup(keys);
    }
    // An integer that the key's type cannot hold becomes null, and so finds nothing.
    nodes.lookup(&arrow::compute::cast(keys, &ty)?)
}

/// Adds to each row the nodes that have one of its keys.
pub struct Lookup {
    node: Arc<Node>,
    terms: Vec<Arc<Term>>,
    keys: Formulas,
    keep: Registers,
}

impl Lookup {
    pub fn new(
        node: &Arc<Node>,
        terms: &[Arc<Term>],
        homes: &Homes,
        live: &mut Registers,
    ) -> Result<Self> {
        live.remove(&node.register);
        Ok(Self {
            node: node.clone(),
            terms: terms.to_vec(),
            keep: live.clone(),
            keys: Formulas::new(terms, homes, live)?,
        })
    }

    fn extended(&self, frame: Frame, context: &Context) -> Result<Frame> {
        let mut found = Vec::with_capacity(frame.rows);
        for keys in self.keys.evaluate(&frame, context)? {
            let rows = find(&self.node, &keys, context)?;
            found.extend(
                (0..)
                    .zip(&rows)
                    .filter_map(|(position, row)| Some((position, row?))),
            );
        }
        if self.terms.len() > 1 {
            found.sort_unstable();
            found.dedup();
        }
        let (positions, rows): (Vec<u32>, Vec<u32>) = found.into_iter().unzip();
        let mut frame = frame.picked(positions, &self.keep)?;
        frame.set_rows(self.node.register, rows);
        Ok(frame)
    }
}

impl Step for Lookup {
    fn label(&self) -> String {
        let keys: Vec<_> = self.terms.iter().map(|term| shown(&term.expr)).collect();
        format!(
            "KeyLookup {} key = {}",
            self.node.table_name,
            keys.join(" or ")
        )
    }

    fn start(self: Arc<Self>, share: &Arc<Share>) -> Result<Box<dyn Stage>> {
        let share = share.clone();
        mapping(move |frame| self.extended(frame, &share.context))
    }
}

/// Starts from the nodes that have one of any number of keys.
pub struct Seed {
    node: Arc<Node>,
    keys: Keys,
    /// Of `keys`, unless they come from a subquery.
    formulas: Formulas,
}

impl Seed {
    pub fn new(node: &Arc<Node>, keys: &Keys, live: &mut Registers) -> Result<Self> {
        let terms = match keys {
            Keys::Values(terms) => &terms[..],
            Keys::Array(term) => std::slice::from_ref(term),
            Keys::Column(..) => &[],
        };
        live.remove(&node.register);
        Ok(Self {
            formulas: Formulas::new(terms, &Homes::default(), live)?,
            node: node.clone(),
            keys: keys.clone(),
        })
    }

    fn key_arrays(
        &self,
        context: &Arc<Context>,
    ) -> Result<Box<dyn Iterator<Item = Result<ArrayRef>>>> {
        let values = self.formulas.evaluate(&Frame::blank(1), context)?;
        Ok(match &self.keys {
            Keys::Values(_) => Box::new(values.into_iter().map(Ok)),
            Keys::Array(_) => {
                let present = values.into_iter().filter(|array| array.is_valid(0));
                Box::new(present.map(|array| Ok(array.as_list::<i32>().value(0))))
            }
            &Keys::Column(ref query, column, _) => {
                let batches = query.start(context)?;
                Box::new(batches.map(move |batch| Ok(batch?.column(column).clone())))
            }
        })
    }

    fn open(&self, context: &Arc<Context>) -> Result<Frames> {
        let (mut rows, mut distinct) = (Vec::new(), 0);
        let batch_rows = context.session.runner.batch_rows();
        for keys in self.key_arrays(context)? {
            rows.extend(find(&self.node, &keys?, context)?.iter().flatten());
            if rows.len() > 2 * distinct + batch_rows {
                distinct = sort_distinct(&mut rows);
            }
        }
        let (register, starts) = (self.node.register, 0..sort_distinct(&mut rows));
        Ok(Box::new(starts.step_by(batch_rows).map(move |start| {
            let rows = &rows[start..rows.len().min(start + batch_rows)];
            let mut frame = Frame::blank(rows.len());
            frame.set_rows(register, rows.to_vec());
            frame
        })))
    }
}

fn sort_distinct(rows: &mut Vec<u32>) -> usize {
    rows.sort_unstable();
    rows.dedup();
    rows.len()
}

impl Step for Seed {
    fn label(&self) -> String {
        let keys = match &self.keys {
            Keys::Values(terms) => format!("{} values", terms.len()),
            Keys::Array(term) => shown(&term.expr),
            Keys::Column(..) => "a subquery".to_owned(),
        };
        format!("KeyLookup {} key in {keys}", self.node.table_name)
    }

    fn start(self: Arc<Self>, share: &Arc<Share>) -> Result<Box<dyn Stage>> {
        let share = share.clone();
        opening(move || self.open(&share.context))
    }
}
