//! Which rows of a SET can be written together, with the outcome of writing them one by one.
//!
//! The rows are split into waves. A wave goes through the items in order, and an item computes its
//! values for all the wave's rows before it writes any. So item `i` of wave `w` happens at the time
//! `w * items + i`. A row joins the first wave in which it reads each thing after the earlier rows
//! have written it, and writes each thing no sooner than they have read or written it.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use pergola_types::{InternalId, TableId};

use super::Assignment;
use super::effects::Column;
use crate::entity::Entities;
use crate::{Environment, Expr, Frame, Variable};

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Subject {
    Column(Column),
    Sequence(String),
}

struct Access<'a> {
    /// Which rows make it.
    list: usize,
    item: usize,
    is_write: bool,
    /// The node or rel, unless it may be any.
    handle: Option<&'a Expr>,
}

/// The earliest times at which a later row may access something.
#[derive(Clone, Copy, Default)]
struct Earliest {
    read: usize,
    write: usize,
}

impl Earliest {
    fn of(self, access: &Access) -> usize {
        if access.is_write {
            self.write
        } else {
            self.read
        }
    }

    fn follow(&mut self, access: &Access, time: usize) {
        self.write = self.write.max(time);
        if access.is_write {
            self.read = self.read.max(time + 1);
        }
    }
}

/// The accesses to one subject, and what those of the rows so far demand of later ones.
struct Timeline<'a> {
    table: Option<TableId>,
    accesses: Vec<(Access<'a>, Option<Entities>)>,
    of_one: HashMap<InternalId, Earliest>,
    /// Set by the accesses that may be to any node or rel.
    of_each: Earliest,
    /// Set by all accesses, and binding on those that may be to any.
    of_any: Earliest,
}

/// What a row accesses: nothing, one node or rel, or any.
fn reach<'t, 'a>(
    accesses: &'t [(Access<'a>, Option<Entities>)],
    table: Option<TableId>,
    (row, list): (usize, usize),
) -> impl Iterator<Item = (&'t Access<'a>, Option<InternalId>)> {
    let own = (accesses.iter()).filter(move |(access, _)| access.list == list);
    own.filter_map(move |(access, entities)| match entities {
        Some(entities) => (entities.id(row))
            .filter(|id| Some(id.table()) == table)
            .map(|id| (access, Some(id))),
        None => Some((access, None)),
    })
}

impl Timeline<'_> {
    fn first_wave(&self, row: (usize, usize), items: usize) -> usize {
        let waves = reach(&self.accesses, self.table, row).map(|(access, id)| {
            let time = match id {
                Some(id) => (self.of_one.get(&id).map_or(0, |one| one.of(access)))
                    .max(self.of_each.of(access)),
                None => self.of_any.of(access),
            };
            time.saturating_sub(access.item).div_ceil(items)
        });
        waves.max().unwrap_or(0)
    }

    fn record(&mut self, row: (usize, usize), start: usize) {
        for (access, id) in reach(&self.accesses, self.table, row) {
            let time = start + access.item;
            self.of_any.follow(access, time);
            match id {
                Some(id) => self.of_one.entry(id).or_default().follow(access, time),
                None => self.of_each.follow(access, time),
            }
        }
    }
}

/// Each row takes the one of `lists` that `list_of` names, and a wave goes through them in order.
/// Reading what is `observed` is the last item of every row.
pub(super) fn waves(
    lists: &[&[Assignment]],
    list_of: &impl Fn(usize) -> usize,
    observed: &[(Variable, Expr)],
    frame: &Frame,
    env: &Environment,
) -> Vec<Vec<u32>> {
    let all_at_once = || vec![Vec::from_iter(0..frame.rows() as u32)];
    if frame.rows() <= 1 {
        return all_at_once();
    }
    let written = Assignment::columns_of(lists.iter().copied().flatten());
    let subjects = accesses(lists, observed, &written);
    if subjects.values().all(|accesses| accesses.len() == 1) {
        return all_at_once();
    }
    // A handle can fail here only if it is in a lambda, or in a branch that some row does not take.
    let known_ahead = |handle: &Expr| {
        let is_fixed = !handle.is_volatile() && !handle.reads_any(&written);
        Some(Entities::new(
            &is_fixed.then(|| handle.evaluate(frame, env))?.ok()?,
        ))
    };
    let timelines = subjects.into_iter().map(|(subject, accesses)| Timeline {
        table: match subject {
            Subject::Column((table, _)) => Some(table),
            Subject::Sequence(_) => None,
        },
        accesses: (accesses.into_iter())
            .map(|access| {
                let entities = access.handle.and_then(known_ahead);
                (access, entities)
            })
            .collect(),
        of_one: HashMap::new(),
        of_each: Earliest::default(),
        of_any: Earliest::default(),
    });
    let mut timelines: Vec<_> = timelines.collect();
    let items = count_items(lists) + usize::from(!observed.is_empty());
    let mut waves: Vec<Vec<u32>> = Vec::new();
    for row in (0..frame.rows()).map(|row| (row, list_of(row))) {
        let earliest = timelines.iter().map(|line| line.first_wave(row, items));
        let wave = earliest.max().unwrap_or(0);
        (timelines.iter_mut()).for_each(|line| line.record(row, wave * items));
        waves.resize(waves.len().max(wave + 1), Vec::new());
        waves[wave].push(row.0 as u32);
    }
    waves
}

fn count_items(lists: &[&[Assignment]]) -> usize {
    lists.iter().map(|list| list.len()).sum()
}

fn accesses<'a>(
    lists: &[&'a [Assignment]],
    observed: &'a [(Variable, Expr)],
    written: &[Column],
) -> BTreeMap<Subject, Vec<Access<'a>>> {
    let mut subjects: BTreeMap<_, Vec<_>> = BTreeMap::new();
    let listed = (lists.iter().enumerate())
        .flat_map(|(list, items)| items.iter().map(move |assignment| (list, assignment)));
    for (item, (list, assignment)) in listed.enumerate() {
        let mut add = |subject, is_write, handle| {
            subjects.entry(subject).or_default().push(Access {
                list,
                item,
                is_write,
                handle,
            });
        };
        for column in Assignment::columns_of([assignment]) {
            add(Subject::Column(column), true, Some(&assignment.target));
        }
        let mut sequences = Vec::new();
        for expr in assignment.expressions() {
            for &column in written {
                for handle in expr.readers_of(column) {
                    add(Subject::Column(column), false, handle);
                }
            }
            for used in expr.sequence_uses() {
                // One call gives the rows their numbers in order. With two, each row has to wait.
                if sequences.contains(&used.name) {
                    add(Subject::Sequence(used.name.clone()), !used.advances, None);
                }
                add(Subject::Sequence(used.name.clone()), used.advances, None);
                sequences.push(used.name);
            }
        }
    }
    for &column in written {
        for handle in (observed.iter()).flat_map(|(_, value)| value.readers_of(column)) {
            let reads = (0..lists.len()).map(|list| Access {
                list,
                item: count_items(lists),
                is_write: false,
                handle,
            });
            (subjects.entry(Subject::Column(column)).or_default()).extend(reads);
        }
    }
    subjects
}
