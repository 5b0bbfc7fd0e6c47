//! The listing and the graphs together against a model, on a file system that fails and crashes.
//!
//! A running server has exactly what it acknowledged. After a restart it may also have statements
//! whose error said that they were in doubt, but each whole, and none at the cost of a later commit.

use std::collections::{BTreeMap, BTreeSet};
use std::io::ErrorKind;
use std::path::Path;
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
    fn text(&self, key: usize) -> String {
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

fn is_of_the_disk(state: SqlState) -> bool {
    matches!(state, SqlState::IoError | SqlState::DiskFull)
}

struct World {
    fs: SimulatedFs,
    config: Config,
    database: Option<Database>,
    acknowledged: Model,
    /// What a restart may find.
    possible: BTreeSet<Model>,
    history: Vec<String>,
}

impl World {
    /// Only the spill directory is on the real disk, in `folder`.
    fn new(seed: u64, folder: &Path) -> Self {
        let mut config = Config::new(folder);
        config.threads = Some(1);
        Self {
            fs: SimulatedFs::new(seed),
            config,
            database: None,
            acknowledged: Model::default(),
            possible: BTreeSet::from([Model::default()]),
            history: vec![format!("seed {seed}")],
        }
    }

    fn fail_after(&mut self, calls: u32, fault: Fault) {
        self.history.push(format!("{fault:?} after {calls} calls"));
        self.fs.fail_after(calls, fault);
    }

    fn crash(&mut self, power_loss: bool) {
        self.history
            .push(format!("crash, power loss: {power_loss}"));
        self.fs.kill();
        self.database = None;
        self.fs.restart(power_loss);
    }

    /// Returns whether the disk let it start.
    fn start(&mut self) -> bool {
        let options = StoreOptions {
            parallel: false,
            file_system: Arc::new(self.fs.clone()),
            ..StoreOptions::default()
        };
        let opened = Database::open_with(self.config.clone(), options);
        let found = opened.as_ref().map(Model::of);
        self.history.push(format!("start: {found:?}"));
        match found {
            Ok(found) => {
                self.assert(self.possible.contains(&found));
                self.possible = BTreeSet::from([found.clone()]);
                self.acknowledged = found;
            }
            Err(error) => self.assert(is_of_the_disk(error.state())),
        }
        self.database = opened.ok();
        self.database.is_some()
    }

    /// Returns whether it committed.
    fn run(&mut self, transaction: &[Change]) -> bool {
        let (database, key) = (self.database.clone().unwrap(), self.history.len());
        let texts = Vec::from_iter(transaction.iter().map(|change| change.text(key)));
        let outcome = run(&database, &texts.join("; "));
        self.history.push(format!("{texts:?}: {outcome:?}"));
        let applied = self.possible.iter();
        let applied = BTreeSet::from_iter(applied.filter_map(|old| old.after(transaction)));
        match &outcome {
            Ok(()) => {
                self.acknowledged = self.acknowledged.after(transaction).unwrap();
                self.possible = applied;
            }
            Err(error) if error.hint() == Some(IN_DOUBT) => self.possible.extend(applied),
            Err(error) => self.assert(is_of_the_disk(error.state())),
        }
        self.assert(Model::of(&database) == self.acknowledged);
        outcome.is_ok()
    }

    #[track_caller]
    fn assert(&self, holds: bool) {
        assert!(holds, "{}\n{:?}", self.history.join("\n"), self.possible);
    }

    fn plan_fault(&mut self, random: &mut SmallRng) {
        let fault = match random.random_range(0..6) {
            0 => Fault::Crash,
            1 => Fault::Errors(ErrorKind::StorageFull, 1),
            _ => Fault::Errors(ErrorKind::Other, random.random_range(1..5)),
        };
        let most_calls = if random.random_bool(0.8) { 9 } else { 40 };
        self.fail_after(random.random_range(0..most_calls), fault);
    }
}

/// A connection needs more stack than a test has.
fn in_folder(test: fn(&Path)) {
    let folder = tempfile::tempdir().unwrap();
    let thread = std::thread::Builder::new().stack_size(64 << 20);
    let test = thread.spawn(move || test(folder.path()));
    test.unwrap().join().unwrap();
}

#[test]
fn memory_and_disk_agree_in_random_schedules() {
    in_folder(|folder| {
        let seeds = std::env::var("PERGOLA_SCHEDULES").map_or(60, |count| count.parse().unwrap());
        for seed in 0..seeds {
            let (mut world, random) =
                (World::new(seed, folder), &mut SmallRng::seed_from_u64(seed));
            for _ in 0..80 {
                if random.random_bool(0.35) {
                    world.plan_fault(random);
                }
                let is_running = match world.database {
                    None => world.start(),
                    Some(_) => {
                        world.run(&world.acknowledged.random_transaction(random));
                        !world.fs.is_dead()
                    }
                };
                if !is_running || random.random_bool(0.15) {
                    world.crash(random.random());
                }
            }
        }
    });
}

/// This finds the windows that are too narrow for random schedules.
#[test]
fn memory_and_disk_agree_after_a_fault_at_any_call() {
    in_folder(|folder| {
        let insert = || Change::Insert("g".into());
        let role = |name: &str| Change::CreateRole(name.into());
        let transactions = [
            vec![Change::DropGraph("g".into())],
            vec![Change::CreateGraph("h".into())],
            vec![role("r"), insert()],
        ];
        for transaction in transactions {
            for sequel in [vec![], vec![insert()], vec![role("s")]] {
                let doubts = (1..=3).map(|errors| sweep(folder, errors, &transaction, &sequel));
                assert!(
                    doubts.sum::<u32>() > 0,
                    "{transaction:?} was never in doubt"
                );
            }
        }
    });
}

/// Lets `errors` calls fail from each call of `transaction` on, and then crashes in `sequel` or after
/// it. Returns how often the transaction was left in doubt.
fn sweep(folder: &Path, errors: u32, transaction: &[Change], sequel: &[Change]) -> u32 {
    const TIDYING_CALLS: u32 = 4;
    let (mut doubts, mut successes) = (0, 0);
    for calls in 0.. {
        let mut world = World::new(calls.into(), folder);
        assert!(world.start() && world.run(&[Change::CreateGraph("g".into())]));
        world.fail_after(calls, Fault::Errors(ErrorKind::Other, errors));
        // The last calls only tidy up, so their failure fails no transaction.
        successes += u32::from(world.run(transaction));
        doubts += u32::from(world.possible.len() > 1);
        if world.acknowledged.after(sequel).is_some() {
            if errors == 3 {
                world.fail_after(1, Fault::Crash);
            }
            world.run(sequel);
        }
        for power_loss in [errors == 1, true] {
            world.crash(power_loss);
            assert!(world.start());
        }
        if successes > TIDYING_CALLS {
            break;
        }
    }
    doubts
}
