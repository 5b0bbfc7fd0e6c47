//! Row numbers, rel ids and sequence values.
//!
//! All transactions draw from the same counters, so what one drew is still its own at commit and
//! nothing is renumbered. A rollback gives numbers back unless another transaction drew later ones.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use imbl::OrdMap;
use pergola_catalog::{Catalog, Entry, Sequence};
use pergola_types::{InternalId, Result, SequenceId, TableId, bail};

use crate::segments::Layout;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Counted {
    Rows(TableId),
    Rels(TableId),
    /// Counts the values drawn; `sequence_value` says what they are.
    Values(SequenceId),
}

/// A catalog with a counter for each thing in it that has one. Two transactions that each create a
/// table give it the same id, which is why counters belong to a catalog and not to the store.
pub(crate) struct Schema {
    pub catalog: Arc<Catalog>,
    counters: OrdMap<Counted, Arc<AtomicU64>>,
}

impl Schema {
    pub fn new(catalog: Arc<Catalog>, counter: impl Fn(Counted) -> Arc<AtomicU64>) -> Arc<Self> {
        let rows = catalog.node_tables().map(|table| Counted::Rows(table.id));
        let rels = catalog.children().map(|(_, child)| Counted::Rels(child.id));
        let values = catalog.sequences().map(|known| Counted::Values(known.id));
        let all = rows.chain(rels).chain(values);
        let counters = all.map(|counted| (counted, counter(counted))).collect();
        Arc::new(Self { catalog, counters })
    }

    /// The next version, which shares the counters of what both have.
    pub fn changed(&self, catalog: Arc<Catalog>) -> Arc<Self> {
        let mut counters = self.counters.clone();
        let mut keep = |counted, exists: bool| match exists {
            true => _ = counters.entry(counted).or_default(),
            false => _ = counters.remove(&counted),
        };
        for table in catalog.tables_changed_since(&self.catalog) {
            let entry = catalog.entry(table);
            keep(Counted::Rows(table), matches!(entry, Some(Entry::Node(_))));
            keep(
                Counted::Rels(table),
                matches!(entry, Some(Entry::Child(..))),
            );
        }
        for id in catalog.sequences_changed_since(&self.catalog) {
            keep(Counted::Values(id), catalog.sequence_by_id(id).is_some());
        }
        Arc::new(Self { catalog, counters })
    }

    pub fn counter(&self, counted: Counted) -> Option<&Arc<AtomicU64>> {
        self.counters.get(&counted)
    }
}

struct Draw {
    counted: Counted,
    counter: Arc<AtomicU64>,
    numbers: Range<u64>,
}

/// What one transaction has drawn, in order.
#[derive(Default)]
pub(crate) struct Draws {
    draws: Vec<Draw>,
    pub is_closed: bool,
}

impl Draws {
    pub fn draw(
        &mut self,
        schema: &Schema,
        layout: Layout,
        counted: Counted,
        count: u64,
    ) -> Result<Range<u64>> {
        let Some(counter) = schema.counter(counted) else {
            bail!(InternalError, "internal error: {counted:?} has no counter");
        };
        let sequence = match counted {
            Counted::Values(id) => schema.catalog.sequence_by_id(id),
            _ => None,
        };
        let limit = match counted {
            Counted::Rows(_) => layout.row_limit().into(),
            Counted::Rels(_) => InternalId::MAX_OFFSET,
            Counted::Values(_) => (sequence.filter(|sequence| !sequence.cycle))
                .and_then(|sequence| first_lap(sequence).try_into().ok())
                .unwrap_or(u64::MAX),
        };
        let advance = |start: u64| start.checked_add(count).filter(|end| *end <= limit);
        let Ok(start) = counter.fetch_update(SeqCst, SeqCst, advance) else {
            return exhausted(&schema.catalog, counted, limit);
        };
        let numbers = start..start + count;
        match self.latest(counted) {
            Some(last) if last.numbers.end == start && Arc::ptr_eq(&last.counter, counter) => {
                last.numbers.end = numbers.end;
            }
            _ if count == 0 => {}
            _ => self.draws.push(Draw {
                counted,
                counter: counter.clone(),
                numbers: numbers.clone(),
            }),
        }
        Ok(numbers)
    }

    fn latest(&mut self, counted: Counted) -> Option<&mut Draw> {
        self.draws.iter_mut().rfind(|draw| draw.counted == counted)
    }

    /// The end of the last numbers drawn from the counter that `schema` has.
    pub fn end(&self, schema: &Schema, counted: Counted) -> Option<u64> {
        let counter = schema.counter(counted)?;
        let mut own = self.draws.iter();
        Some(
            own.rfind(|draw| Arc::ptr_eq(&draw.counter, counter))?
                .numbers
                .end,
        )
    }

    /// Returns the end of the latest draw, which was not needed after all.
    pub fn give_back(&mut self, counted: Counted, unused: Range<u64>) {
        if let Some(last) = self.latest(counted)
            && last.numbers.end == unused.end
            && rewind(&last.counter, &unused)
        {
            last.numbers.end = unused.start;
        }
    }

    pub fn give_back_all(&mut self) {
        for draw in self.draws.drain(..).rev() {
            rewind(&draw.counter, &draw.numbers);
        }
    }

    /// For when the numbers may be in use.
    pub fn keep_all(&mut self) {
        self.draws.clear();
    }

    /// How far each sequence of `schema` has been advanced.
    pub fn advances(&self, schema: &Schema) -> Vec<(SequenceId, u64)> {
        let is_current = |draw: &&Draw| {
            let counter = schema.counter(draw.counted);
            counter.is_some_and(|counter| Arc::ptr_eq(counter, &draw.counter))
        };
        let mut advances = std::collections::BTreeMap::new();
        for draw in self.draws.iter().filter(is_current) {
            if let Counted::Values(sequence) = draw.counted {
                advances.insert(sequence, draw.numbers.end);
            }
        }
        advances.into_iter().collect()
    }
}

fn rewind(counter: &AtomicU64, numbers: &Range<u64>) -> bool {
    (counter.compare_exchange(numbers.end, numbers.start, SeqCst, SeqCst)).is_ok()
}

fn exhausted<T>(catalog: &Catalog, counted: Counted, limit: u64) -> Result<T> {
    let name = |table| catalog.entry(table).map(|entry| catalog.name_of(entry));
    match counted {
        Counted::Rows(table) | Counted::Rels(table) => bail!(
            ProgramLimitExceeded,
            "table {} cannot be given more than {limit} rows, deleted ones included",
            name(table).unwrap_or_default()
        ),
        Counted::Values(id) => {
            let Some(sequence) = catalog.sequence_by_id(id) else {
                bail!(InternalError, "internal error: no sequence {id}");
            };
            let (end, value) = match sequence.increment > 0 {
                true => ("maximum", sequence.max),
                false => ("minimum", sequence.min),
            };
            bail!(
                SequenceLimitExceeded,
                "nextval: reached {end} value of sequence \"{}\" ({value})",
                sequence.name
            )
        }
    }
}

/// How many values a sequence gives from `start` before it passes its end.
fn lap(sequence: &Sequence, start: i64) -> u128 {
    let end = match sequence.increment > 0 {
        true => sequence.max,
        false => sequence.min,
    };
    u128::from(end.abs_diff(start) / sequence.increment.unsigned_abs().max(1)) + 1
}

fn first_lap(sequence: &Sequence) -> u128 {
    lap(sequence, sequence.start)
}

/// How many values a sequence gives before it is past `value` or at its end.
pub(crate) fn values_up_to(sequence: &Sequence, value: i64) -> u64 {
    let distance = i128::from(value) - i128::from(sequence.start);
    let ahead = u128::try_from(distance * i128::from(sequence.increment.signum()));
    let step = u128::from(sequence.increment.unsigned_abs().max(1));
    let count = ahead.map_or(0, |ahead| first_lap(sequence).min(ahead / step + 1));
    count.try_into().unwrap_or(u64::MAX)
}

/// The value that a sequence gives after it has given `drawn` others.
pub(crate) fn sequence_value(sequence: &Sequence, drawn: u64) -> i64 {
    let restart = match sequence.increment > 0 {
        true => sequence.min,
        false => sequence.max,
    };
    let (start, steps) = match u128::from(drawn).checked_sub(first_lap(sequence)) {
        None => (sequence.start, drawn.into()),
        Some(beyond) => (restart, beyond % lap(sequence, restart)),
    };
    (i128::from(start) + steps as i128 * i128::from(sequence.increment)) as i64
}
