//! The listing and the graphs together against a model, on a file system that fails and crashes.
//!
//! A running server has exactly what it acknowledged. After a restart it may also have statements
//! whose error said that they were in doubt, but each whole, and none at the cost of a later commit.

use std::collections::{BTreeMap, BTreeSet};
use std::io::ErrorKind;
use std::sync::Arc;

use pergola_catalog::{Privileges, Rights};
use pergola_storage::simulated_fs::{Fault, SimulatedFs};
use pergola_storage::{IN_DOUBT, StoreOptions};
use pergola_types::{Result, SqlState};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::{Commit, Config, Database};

const TABLE: &str = "CREATE NODE TABLE N(k INT64 PRIMARY KEY)";

#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Model {
    /// With their numbers of rows. `pergola` is left out.
    graphs: BTreeMap<String, u64>,
    types: BTreeSet<String>,
    /// With whether they may read `pergola`.
    roles: BTreeMap<String, bool>,
}

#[derive(Debug, Clone)]
enum Change {
    CreateGraph(String),
    DropGraph(String),
    Insert(String),
    CreateType(String),
    DropType(String),
    CreateRole(String),
    DropRole(String),
    Grant(String),
    Checkpoint(String),
}

impl Change {
    fn text(&self, key: u32) -> String {
        match self {
            Self::CreateGraph(name) => format!("CREATE GRAPH {name}; USE {name} {TABLE}"),
            Self::DropGraph(name) => format!("DROP GRAPH {name}"),
            Self::Insert(name) => format!("USE {name} CREATE (:N {{k: {key}}})"),
            Self::CreateType(name) => format!("CREATE GRAPH TYPE {name} {{ (N(k) {{k INT}}) }}"),
            Self::DropType(name) => format!("DROP GRAPH TYPE {name}"),
            Self::CreateRole(name) => format!("CREATE ROLE {name}"),
            Self::DropRole(name) => format!("DROP ROLE {name}"),
            Self::Grant(name) => format!("GRANT SELECT ON GRAPH pergola TO {name}"),
            Self::Checkpoint(name) => format!("USE {name} CHECKPOINT"),
        }
    }
}

impl Model {
    /// `None` if the transaction could not have run in this state.
    fn after(&self, transaction: &[Change]) -> Option<Self> {
        let mut next = self.clone();
        for change in transaction.iter().cloned() {
            let applies = match change {
                Change::CreateGraph(name) => next.graphs.insert(name, 0).is_none(),
                Change::DropGraph(name) => next.graphs.remove(&name).is_some(),
                Change::Insert(name) => next.graphs.get_mut(&name).map(|n| *n += 1).is_some(),
                Change::CreateType(name) => next.types.insert(name),
                Change::DropType(name) => next.types.remove(&name),
                Change::CreateRole(name) => next.roles.insert(name, false).is_none(),
                Change::DropRole(name) => next.roles.remove(&name).is_some(),
                Change::Grant(name) => next.roles.insert(name, true).is_some(),
                Change::Checkpoint(_) => true,
            };
            applies.then_some(())?;
        }
        Some(next)
    }

    fn of(database: &Database) -> Self {
        let registry = database.0.graphs.published();
        let home = registry.require("pergola").unwrap().id;
        let graphs = registry.graphs.iter().filter(|graph| graph.id != home);
        let graphs = graphs.map(|graph| {
            let snapshot = graph.store().snapshot();
            let table = snapshot.catalog().require("N").unwrap().id();
            (graph.name.clone(), snapshot.nodes(table).unwrap().count())
        });
        let roles = registry.roles.all().filter(|role| !role.is_admin);
        let roles = roles.map(|role| {
            let rights = Rights::new(registry.roles.clone(), Some(role.id), home, None);
            let may_read = rights.on_graph().has_all(Privileges::SELECT);
            (role.name.clone(), may_read)
        });
        let types = registry.types.iter().map(|ty| ty.name().to_owned());
        Self {
            graphs: graphs.collect(),
            types: types.collect(),
            roles: roles.collect(),
        }
    }

    fn random_transaction(&self, random: &mut SmallRng) -> Vec<Change> {
        let [graph, ty, role] =
            ["g", "t", "r"].map(|stem| format!("{stem}{}", random.random_range(0..2)));
        let of_role = match self.roles.get(&role) {
            None => Change::CreateRole(role),
            Some(false) => Change::Grant(role),
            Some(true) => Change::DropRole(role),
        };
        let of_graph = match (self.graphs.contains_key(&graph), random.random_range(0..6)) {
            (false, _) => Change::CreateGraph(graph),
            (true, 0) => return vec![Change::Checkpoint(graph)],
            (true, 1 | 2) => Change::DropGraph(graph),
            (true, _) => Change::Insert(graph),
        };
        match random.random_range(0..8) {
            0 if self.types.contains(&ty) => vec![Change::DropType(ty)],
            0 => vec![Change::CreateType(ty)],
            1 => vec![of_role],
            2..5 => vec![of_role, of_graph],
            _ => vec![of_graph],
        }
    }
}

fn run(database: &Database, text: &str) -> Result<()> {
    let mut connection = database.connect("pergola", "pergola", &[])?;
    for statement in connection.parse(text, &mut ())? {
        connection.run(&statement, Commit::AtSync, &mut ())?;
    }
    connection.sync()
}

/// Most faults strike within the first `usual_calls`.
fn plan_fault(fs: &SimulatedFs, usual_calls: u32, random: &mut SmallRng) {
    let fault = match random.random_range(0..6) {
        0 => Fault::Crash,
        1 => Fault::Errors(ErrorKind::StorageFull, 1),
        _ => Fault::Errors(ErrorKind::Other, random.random_range(2..4)),
    };
    let most_calls = if random.random_bool(0.8) {
        usual_calls
    } else {
        30
    };
    fs.fail_after(random.random_range(0..most_calls), fault);
}

/// A start may fail or crash too.
fn start(config: &Config, fs: &SimulatedFs, random: &mut SmallRng) -> Database {
    let options = StoreOptions {
        parallel: false,
        file_system: Arc::new(fs.clone()),
        ..StoreOptions::default()
    };
    loop {
        fs.restart(random.random());
        let is_faulty = random.random_bool(0.3);
        if is_faulty {
            plan_fault(fs, 9, random);
        }
        match Database::open_with(config.clone(), options.clone()) {
            Ok(database) => return database,
            Err(error) => assert!(is_faulty && is_of_the_disk(error.state()), "{error}"),
        }
    }
}

fn is_of_the_disk(state: SqlState) -> bool {
    matches!(state, SqlState::IoError | SqlState::DiskFull)
}

/// Returns how many statements were in doubt.
fn follow_schedule(seed: u64) -> usize {
    let (fs, random) = (SimulatedFs::new(seed), &mut SmallRng::seed_from_u64(seed));
    // Only the spill directory is on the real disk.
    let folder = tempfile::tempdir().unwrap();
    let mut config = Config::new(folder.path());
    config.threads = Some(1);
    let mut database = start(&config, &fs, random);
    let mut acknowledged = Model::default();
    let mut possible = BTreeSet::from([acknowledged.clone()]);
    let (mut history, mut doubts) = (format!("seed {seed}"), 0);
    for key in 0..60 {
        let transaction = acknowledged.random_transaction(random);
        if random.random_bool(0.4) {
            let creates_graph = matches!(transaction.last(), Some(Change::CreateGraph(_)));
            plan_fault(&fs, if creates_graph { 24 } else { 8 }, random);
        }
        let texts = Vec::from_iter(transaction.iter().map(|change| change.text(key)));
        let outcome = run(&database, &texts.join("; "));
        history += &format!("\n{texts:?}: {outcome:?}");
        let applied = Vec::from_iter(possible.iter().filter_map(|old| old.after(&transaction)));
        match outcome {
            Ok(()) => {
                acknowledged = acknowledged.after(&transaction).unwrap();
                possible = BTreeSet::from_iter(applied);
            }
            Err(error) if error.hint() == Some(IN_DOUBT) => {
                possible.extend(applied);
                doubts += 1;
            }
            Err(error) => assert!(is_of_the_disk(error.state()), "{history}"),
        }
        assert_eq!(Model::of(&database), acknowledged, "{history}");
        if fs.is_dead() || random.random_bool(if possible.len() > 1 { 0.5 } else { 0.15 }) {
            fs.kill();
            drop(database);
            database = start(&config, &fs, random);
            acknowledged = Model::of(&database);
            history += &format!("\nrestarted with {acknowledged:?}");
            assert!(possible.contains(&acknowledged), "{history}\n{possible:?}");
            possible = BTreeSet::from([acknowledged.clone()]);
        }
    }
    doubts
}

#[test]
fn memory_and_disk_agree_whatever_fails() {
    let seeds = std::env::var("PERGOLA_SCHEDULES").map_or(150, |count| count.parse().unwrap());
    let thread = std::thread::Builder::new().stack_size(64 << 20);
    let schedules = thread.spawn(move || (0..seeds).map(follow_schedule).sum::<usize>());
    assert!(schedules.unwrap().join().unwrap() > 0, "none was in doubt");
}
