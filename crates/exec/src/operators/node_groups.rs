//! `NodeGroups`: grouping by one node without a hash table.
//!
//! If each node's rows come together, a group ends where the next begins. Otherwise a node's row
//! number is its place in an array.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow::array::{ArrayRef, BooleanArray, UInt64Array};
use arrow::buffer::BooleanBuffer;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use futures::{StreamExt, TryStreamExt, stream};
use pergola_types::{Result, TableId};

use super::adapter::Operator;
use super::dense::DenseNodes;
use super::partition::Partition;
use crate::explain::listed;
use crate::variable::Layout;
use crate::{Aggregate, Frame, Frames, Pipeline, Variable, from_datafusion};

/// Finished groups are given out once their state is this large, so that it stays in the cache.
const HELD_BYTES: usize = 256 << 10;

/// How the rows of one node lie among the others.
pub enum Arrangement {
    /// Next to each other, in one partition.
    Adjacent,
    /// Anywhere. The node is in one of these tables.
    Scattered(Vec<TableId>),
}

struct NodeGroups {
    /// Never null.
    node: Variable,
    arrangement: Arrangement,
    aggregates: Vec<(Aggregate, Arc<AggregateFunctionExpr>)>,
}

/// The running state of every aggregate, for groups that are numbered from 0.
struct Accumulators {
    groups: Arc<NodeGroups>,
    states: Vec<Box<dyn GroupsAccumulator>>,
}

impl Accumulators {
    fn new(groups: &Arc<NodeGroups>) -> Result<Self> {
        let states = (groups.aggregates.iter()).map(|(_, f)| f.create_groups_accumulator());
        Ok(Self {
            groups: groups.clone(),
            states: states.collect::<Result<_, _>>().map_err(from_datafusion)?,
        })
    }

    /// DataFusion takes it that every group has had a value, until it meets a null or a filter. So
    /// a group that gets no row, or only nulls later, would have the largest integer as its `min`.
    fn expect_empty_groups(&mut self, frame: &Frame) -> Result<()> {
        let filter = BooleanArray::from(BooleanBuffer::new_set(0));
        self.add_filtered(&frame.subset(&[])?, &[], Some(&filter), 0)
    }

    fn add(&mut self, frame: &Frame, numbers: &[usize], group_count: usize) -> Result<()> {
        self.add_filtered(frame, numbers, None, group_count)
    }

    fn add_filtered(
        &mut self,
        frame: &Frame,
        numbers: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> Result<()> {
        for (state, (aggregate, _)) in self.states.iter_mut().zip(&self.groups.aggregates) {
            let values = match &aggregate.argument {
                Some(argument) => frame.column(argument)?.clone(),
                None => Arc::new(BooleanArray::from(BooleanBuffer::new_set(frame.rows()))),
            };
            (state.update_batch(&[values], numbers, filter, group_count))
                .map_err(from_datafusion)?;
        }
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.states.iter().map(|state| state.size()).sum()
    }

    /// Removes the first groups, which are those of `nodes`.
    fn finish(&mut self, nodes: Vec<u64>, emit: EmitTo) -> Result<Frame> {
        let mut frame = Frame::blank(nodes.len());
        frame.set(&self.groups.node, Arc::new(UInt64Array::from(nodes)));
        for (state, (aggregate, _)) in self.states.iter_mut().zip(&self.groups.aggregates) {
            let values = state.evaluate(emit).map_err(from_datafusion)?;
            frame.set(&aggregate.output, values);
        }
        Ok(frame)
    }
}

struct AdjacentGroups {
    accumulators: Accumulators,
    /// The node of each group that is held. The last may get more rows.
    nodes: Vec<u64>,
    batch_rows: usize,
    memory: MemoryReservation,
}

impl AdjacentGroups {
    /// Takes the next rows, or `None` at their end, and gives some of the finished groups.
    fn push(&mut self, frame: Option<Frame>) -> Result<Frame> {
        let Some(frame) = frame else {
            return match std::mem::take(&mut self.nodes) {
                none if none.is_empty() => Ok(Frame::blank(0)),
                nodes => self.accumulators.finish(nodes, EmitTo::All),
            };
        };
        let ids = frame.node_ids(&self.accumulators.groups.node)?;
        let mut numbers = Vec::with_capacity(ids.len());
        for rows in ids.values().chunk_by(u64::eq) {
            if self.nodes.last() != rows.first() {
                self.nodes.push(rows[0]);
            }
            numbers.resize(numbers.len() + rows.len(), self.nodes.len() - 1);
        }
        self.accumulators.add(&frame, &numbers, self.nodes.len())?;
        let (finished, bytes) = (
            self.nodes.len().saturating_sub(1),
            self.accumulators.bytes(),
        );
        self.memory.try_resize(bytes).map_err(from_datafusion)?;
        if finished == 0 || (finished < self.batch_rows && bytes < HELD_BYTES) {
            return Ok(Frame::blank(0));
        }
        let nodes = self.nodes.drain(..finished).collect();
        self.accumulators.finish(nodes, EmitTo::First(finished))
    }
}

/// What one partition found, with a place for every node.
struct Partial {
    is_seen: Vec<bool>,
    /// For each aggregate, the columns of its state.
    states: Vec<Vec<ArrayRef>>,
    _memory: MemoryReservation,
}

impl NodeGroups {
    fn adjacent(self: Arc<Self>, Partition { run, input, .. }: Partition) -> Result<Frames> {
        let mut groups = AdjacentGroups {
            accumulators: Accumulators::new(&self)?,
            nodes: Vec::new(),
            batch_rows: run.batch_rows(),
            memory: run.executor.reservation("NodeGroups"),
        };
        let with_end = input.map_ok(Some).chain(stream::iter([Ok(None)]));
        Ok(with_end.map(move |frame| groups.push(frame?)).boxed())
    }

    /// `None` if the partition has no rows.
    async fn partial(
        self: &Arc<Self>,
        partition: &mut Partition,
        nodes: &DenseNodes,
    ) -> Result<Option<Partial>> {
        let memory = partition.run.executor.reservation("NodeGroups");
        let (mut accumulators, mut is_seen) = (Accumulators::new(self)?, Vec::new());
        while let Some(frame) = partition.input.try_next().await? {
            if is_seen.is_empty() {
                accumulators.expect_empty_groups(&frame)?;
                is_seen.resize(nodes.len(), false);
            }
            let places = nodes.places(frame.node_ids(&self.node)?.values());
            places.iter().for_each(|&place| is_seen[place] = true);
            accumulators.add(&frame, &places, nodes.len())?;
            (memory.try_resize(accumulators.bytes() + is_seen.len())).map_err(from_datafusion)?;
        }
        if is_seen.is_empty() {
            return Ok(None);
        }
        let states = (accumulators.states.iter_mut()).map(|state| state.state(EmitTo::All));
        Ok(Some(Partial {
            is_seen,
            states: states.collect::<Result<_, _>>().map_err(from_datafusion)?,
            _memory: memory,
        }))
    }

    /// The groups at `places`, from what each partition found for them.
    fn merged(
        self: &Arc<Self>,
        partials: &[&Partial],
        nodes: &DenseNodes,
        places: std::ops::Range<usize>,
    ) -> Result<Frame> {
        let numbers: Vec<usize> = (0..places.len()).collect();
        let is_seen =
            |row: &u32| (partials.iter()).any(|p| p.is_seen[places.start + *row as usize]);
        let seen: Vec<u32> = (0..places.len() as u32).filter(is_seen).collect();
        if seen.is_empty() {
            return Ok(Frame::blank(0));
        }
        let mut accumulators = Accumulators::new(self)?;
        for partial in partials {
            for (state, columns) in accumulators.states.iter_mut().zip(&partial.states) {
                let part = |column: &ArrayRef| column.slice(places.start, places.len());
                let columns: Vec<_> = columns.iter().map(part).collect();
                (state.merge_batch(&columns, &numbers, numbers.len())).map_err(from_datafusion)?;
            }
        }
        let ids = places.map(|place| nodes.id(place)).collect();
        accumulators.finish(ids, EmitTo::All)?.subset(&seen)
    }

    async fn scattered(
        self: Arc<Self>,
        mut partition: Partition,
        nodes: DenseNodes,
    ) -> Result<Frames> {
        let own = self.partial(&mut partition, &nodes).await?;
        let partials = partition.exchange(own).await?;
        let (morsel, next_morsel) = (partition.morsel_rows(nodes.len()), partition.next_morsel);
        let frames = std::iter::from_fn(move || {
            let start = next_morsel.fetch_add(1, Relaxed) * morsel;
            let partials: Vec<&Partial> = partials.iter().filter_map(|p| (**p).as_ref()).collect();
            let places = start..nodes.len().min(start + morsel);
            (!places.is_empty()).then(|| self.merged(&partials, &nodes, places))
        });
        Ok(stream::iter(frames).boxed())
    }
}

impl Operator for NodeGroups {
    fn start(self: Arc<Self>, partition: Partition) -> Result<Frames> {
        let Arrangement::Scattered(tables) = &self.arrangement else {
            return self.adjacent(partition);
        };
        let nodes = DenseNodes::new(tables, &partition.run)?;
        Ok(stream::once(self.scattered(partition, nodes))
            .try_flatten()
            .boxed())
    }
}

impl Pipeline {
    /// As [`aggregate`](Self::aggregate), for one key that is a node and never null.
    pub fn aggregate_by_node(
        self,
        node: &Variable,
        arrangement: Arrangement,
        aggregates: &[Aggregate],
    ) -> Result<Self> {
        let functions = self.aggregate_functions(aggregates)?;
        if !functions.iter().all(|f| f.groups_accumulator_supported()) {
            return self.aggregate(std::slice::from_ref(node), aggregates);
        }
        let outputs = aggregates.iter().map(|aggregate| &aggregate.output);
        let layout = Layout::new(std::iter::once(node).chain(outputs.clone()).cloned());
        let how = match arrangement {
            Arrangement::Adjacent => "adjacent",
            Arrangement::Scattered(_) => "scattered",
        };
        let label = format!("NodeGroups {how} {} by {node}", listed(outputs));
        let groups = NodeGroups {
            node: node.clone(),
            arrangement,
            aggregates: aggregates.iter().cloned().zip(functions).collect(),
        };
        self.then_operator(groups, layout)?.labelled(label)
    }
}
