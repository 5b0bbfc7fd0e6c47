//! The store against a model, on a file system that can fail, and under threads.

mod behaviour;
mod damage;
mod faults;
mod inconsistency;
mod model;
mod schedule;
mod threads;
mod types;
mod writer;

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array};
use pergola_catalog::Derived;
use pergola_cypher::ast::Statement;
use pergola_types::{Result, TableId, Value};

use crate::simulated_fs::SimulatedFs;
use crate::{Snapshot, Store, StoreOptions, Transaction};

const ROOT: &str = "/graph";

fn options(fs: &SimulatedFs, segment_rows: u32) -> StoreOptions {
    StoreOptions {
        segment_rows,
        parallel: false,
        file_system: Arc::new(fs.clone()),
        ..StoreOptions::default()
    }
}

/// Runs DDL. `fill` is what existing rows read in an added column.
fn define_with(transaction: &mut Transaction, script: &str, fill: Value) -> Result<()> {
    let derived = Derived {
        fill,
        ..Derived::default()
    };
    for statement in pergola_cypher::parse_script(script, &Default::default())?.statements {
        let Statement::Ddl(ddl) = statement.node else {
            panic!("not DDL: {script}");
        };
        transaction.change_catalog(|catalog| catalog.apply(&ddl, &derived))?;
    }
    Ok(())
}

fn define(store: &Store, script: &str) {
    let mut transaction = store.begin();
    define_with(&mut transaction, script, Value::Null).unwrap();
    transaction.commit().unwrap();
}

fn table(graph: &Snapshot, name: &str) -> TableId {
    graph.catalog().find(name).unwrap().id()
}

fn integers(values: impl IntoIterator<Item = i64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(values))
}
