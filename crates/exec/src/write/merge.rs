//! MERGE.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, UInt64Array};
use arrow::compute::interleave;
use pergola_storage::{Matcher, Matches, Pattern, Wanted};
use pergola_types::{Result, error};

use super::{Assignment, Create, Writer};
use crate::entity::{Entities, RelColumns};
use crate::frame::COPY_BYTES;
use crate::{Expr, Frame, Op, Variable, Variables};

#[derive(Debug, Clone)]
pub struct Merge {
    pub pattern: Arc<Pattern>,
    /// One for each part of the pattern.
    pub parts: Vec<MergePart>,
    /// For the values that read the pattern's own variables, which only a match can be tested on.
    pub condition: Option<Expr>,
    /// Makes the parts that are not given. It reads their values from the variables in `parts`.
    pub create: Create,
    pub on_create: Vec<Assignment>,
    pub on_match: Vec<Assignment>,
    /// Properties that each row takes along as they are right after its own write.
    pub observed: Vec<(Variable, Expr)>,
}

#[derive(Debug, Clone)]
pub struct MergePart {
    pub variable: Variable,
    /// What the query calls it.
    pub name: String,
    /// One for each compared column, of its type. Each is computed once, so that what is created is
    /// what was sought.
    pub values: Vec<(Variable, Expr)>,
}

impl Merge {
    pub fn add_reads(&self, reads: &mut Variables) {
        self.create.add_reads(reads);
        let assigned = self.assignments().flat_map(Assignment::expressions);
        (self.values().chain(&self.condition).chain(assigned))
            .for_each(|expr| expr.add_variables(reads));
        reads.extend(self.parts.iter().map(|part| part.variable.clone()));
    }

    /// Whether `read` is a property of the pattern's own nodes and rels that the clause may set.
    pub fn sets_own(&self, read: &Expr) -> bool {
        let is_own = |owner: &Variable| self.create.variables().any(|own| own == owner);
        matches!(read.op, Op::Property(_))
            && read.arguments[0].as_variable().is_some_and(is_own)
            && read.reads_any(&Assignment::columns_of(self.assignments()))
    }

    pub(super) fn assignments(&self) -> impl Iterator<Item = &Assignment> {
        self.on_create.iter().chain(&self.on_match)
    }

    pub(super) fn values(&self) -> impl Iterator<Item = &Expr> {
        let values = self.parts.iter().flat_map(|part| &part.values);
        values.map(|(_, value)| value)
    }

    pub(super) fn is_given(&self, part: usize) -> bool {
        (self.pattern.nodes.get(part)).is_some_and(|node| node.table.is_none())
    }

    /// The rows of `input` that have matches, each with one of them.
    fn joined(&self, input: &Frame, matches: &Matches) -> Result<Frame> {
        let mut frame = input.take(&matches.rows.clone().into(), |_| true)?;
        let ids = |part: usize| Vec::from_iter(matches.parts[part].iter().map(|id| id.0));
        let nodes = self.pattern.nodes.len();
        for part in (0..nodes).filter(|part| !self.is_given(*part)) {
            frame.add(
                &self.parts[part].variable,
                Arc::new(UInt64Array::from(ids(part))),
            );
        }
        for (part, rel) in (nodes..).zip(&self.pattern.rels) {
            let [ids, from, to] = [part, rel.from, rel.to].map(ids);
            let rels = RelColumns { ids, from, to }.into_array(None)?;
            frame.add(&self.parts[part].variable, rels);
        }
        Ok(frame)
    }

    /// A lone rel is left out where an end is null, as in CREATE. Of a larger pattern the rest would
    /// be created, again each time.
    fn check_given_nodes(&self, frame: &Frame) -> Result<()> {
        if self.create.nodes.is_empty() && self.create.rels.len() == 1 {
            return Ok(());
        }
        for (_, part) in (self.parts.iter().enumerate()).filter(|(at, _)| self.is_given(*at)) {
            if frame.column(&part.variable)?.null_count() > 0 {
                let name = &part.name;
                return Err(error!(
                    NullValueNotAllowed,
                    "Cannot merge a pattern whose node {name} is null."
                )
                .with_hint(format!("Leave out the rows where {name} IS NULL.")));
            }
        }
        Ok(())
    }
}

/// Makes batches of short frames, since a search lists the rels of a node once for each frame.
fn joined_up(frames: Vec<Frame>, batch_rows: usize) -> Result<Vec<Frame>> {
    let mut groups: Vec<Vec<Frame>> = Vec::new();
    let (mut rows, mut bytes) = (0, 0);
    for frame in frames {
        let size = frame.bytes();
        (rows, bytes) = (rows + frame.rows(), bytes + size);
        match groups.last_mut() {
            Some(group) if rows <= batch_rows && bytes <= COPY_BYTES => group.push(frame),
            _ => {
                (rows, bytes) = (frame.rows(), size);
                groups.push(vec![frame]);
            }
        }
    }
    let join = |group: Vec<Frame>| match &group[..] {
        [only] => Ok(only.clone()),
        several => Frame::concatenated(several),
    };
    groups.into_iter().map(join).collect()
}

/// Where an output row's nodes and rels are.
const MATCHED: usize = 0;
const CREATED: usize = 1;

impl Writer<'_> {
    pub(super) fn merge(&mut self, merge: &Merge, frames: Vec<Frame>) -> Result<Vec<Frame>> {
        let mut matcher = Matcher::new(&merge.pattern);
        let in_batches = frames.iter().all(|frame| frame.rows() <= 1) || merge.takes_batches();
        let frames = match frames.len() > 1 && merge.takes_batches() {
            true => joined_up(frames, self.run.batch_rows())?,
            false => frames,
        };
        let mut merge_rows = |writer: &mut Self, rows| writer.merge_rows(merge, &mut matcher, rows);
        let merged = frames.into_iter().map(|frame| match in_batches {
            true => merge_rows(self, frame),
            false => self.row_by_row(&frame, &mut merge_rows),
        });
        merged.collect()
    }

    /// Of the rows that find nothing and want the same, the first creates it, and the others match
    /// that. For several rows this is only right if the clause [takes batches](Merge::takes_batches).
    fn merge_rows(
        &mut self,
        merge: &Merge,
        matcher: &mut Matcher,
        mut input: Frame,
    ) -> Result<Frame> {
        merge.check_given_nodes(&input)?;
        let wanted = self.wanted(merge, &mut input)?;
        let matches = matcher.find(self.transaction, &wanted)?;
        let matched = merge.joined(&input, &matches)?;
        // An input row, and where its output row's nodes and rels are.
        let mut picks: Vec<(u32, (usize, usize))> = (matches.rows.iter().enumerate())
            .map(|(at, &row)| (row, (MATCHED, at)))
            .collect();
        if let Some(condition) = &merge.condition {
            let holds = condition.holds(&matched, &self.run)?;
            picks.retain(|(_, (_, at))| holds.value(*at));
        }
        let mut is_matched = vec![false; input.rows()];
        (picks.iter()).for_each(|(row, _)| is_matched[*row as usize] = true);
        let mut unmatched = Vec::from_iter(0..input.rows() as u32);
        unmatched.retain(|row| !is_matched[*row as usize]);

        let (mut creating, mut creates) = (Vec::new(), vec![false; input.rows()]);
        let (unfound, mut places) = (wanted.take(&unmatched)?, Vec::new());
        let given = (0..merge.parts.len()).filter(|part| merge.is_given(*part));
        let given: Vec<&ArrayRef> = given.map(|part| &unfound.parts[part][0]).collect();
        for (at, (&row, first)) in unmatched.iter().zip(unfound.first_alike()?).enumerate() {
            if first as usize == at || given.iter().any(|nodes| nodes.is_null(at)) {
                places.push(creating.len());
                creating.push(row);
                creates[row as usize] = true;
            } else {
                places.push(places[first as usize]);
            }
            picks.push((row, (CREATED, places[at])));
        }
        picks.sort_by_key(|(row, _)| *row);
        let (parents, places): (Vec<u32>, Vec<_>) = picks.into_iter().unzip();
        let mut output = if creating.is_empty() && parents.len() == matched.rows() {
            matched
        } else {
            let created = self.create_unmatched(merge, &input, &wanted, &creating)?;
            let mut output = input.take(&parents.clone().into(), |_| true)?;
            for variable in merge.create.variables() {
                let sources = [
                    matched.column(variable)?.as_ref(),
                    created.column(variable)?,
                ];
                output.add(variable, interleave(&sources, &places)?);
            }
            output
        };
        let list_of = |row: usize| usize::from(!creates[parents[row] as usize]);
        let lists = [&merge.on_create[..], &merge.on_match[..]];
        let observed = self.set(&lists, list_of, &merge.observed, &output)?;
        output.widen(observed);
        Ok(output)
    }

    /// Also adds the values to `input`.
    fn wanted(&self, merge: &Merge, input: &mut Frame) -> Result<Wanted> {
        let mut parts = Vec::new();
        for (at, part) in merge.parts.iter().enumerate() {
            let mut arrays = Vec::new();
            if merge.is_given(at) {
                arrays.push(input.column(&part.variable)?.clone());
            }
            for (variable, value) in &part.values {
                let values = value.evaluate(input, &self.run)?;
                input.add(variable, values.clone());
                arrays.push(values);
            }
            parts.push(arrays);
        }
        Ok(Wanted {
            rows: input.rows(),
            parts,
        })
    }

    fn create_unmatched(
        &mut self,
        merge: &Merge,
        input: &Frame,
        wanted: &Wanted,
        rows: &[u32],
    ) -> Result<Frame> {
        if !rows.is_empty() {
            (self.transaction).rely_on_no_match(&merge.pattern, wanted, rows)?;
        }
        let created = self.create(&merge.create, input.subset(rows)?)?;
        if merge.assignments().next().is_some() {
            for variable in merge.create.variables() {
                let entities = Entities::new(created.column(variable)?);
                (self.counted).extend((0..entities.len()).filter_map(|row| entities.id(row)));
            }
        }
        Ok(created)
    }
}
