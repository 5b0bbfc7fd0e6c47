//! Reads the graph's tables, and joins them through the key index and the adjacency lists.
//!
//! `flatten` finds the parts of a plan that only select, project and join, each a `block`. `order`
//! finds the cheapest `route` through a block's tables, and where that beats a hash join `rewrite`
//! makes it a `walk`: one operator that takes row numbers through its `steps`, and reads a property only
//! when an expression asks for it. A table on its own is a walk too.

mod block;
mod condition;
mod estimate;
mod flatten;
mod formulas;
mod frame;
mod node;
mod order;
mod rewrite;
mod route;
mod steps;
mod subquery;
mod walk;

pub use estimate::Estimate;
pub use node::{WalkPlanner, scan};
pub use rewrite::rewrite;
