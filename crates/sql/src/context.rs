//! What differs between two runs of one plan.

use std::any::Any;
use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use arrow::array::ArrayRef;
use parking_lot::{Mutex, RwLock};
use pergola_catalog::Need;
use pergola_types::{Error, Result};

use crate::host::{CypherQuery, DefaultValues, Details, Host, Session, SettingChange};
use crate::system::Objects;
use crate::tables::Attribute;

/// What the functions and scans of one run of a statement share.
pub struct Context {
    /// Plans are shared between sessions with the same catalog, `style`, `options` and
    /// `standard_conforming_strings`. For a value from anything else, use [`Self::this_run`].
    pub session: Session,
    /// An array of one value for each parameter.
    pub arguments: Vec<ArrayRef>,
    pub details: OnceLock<Details>,
    /// The columns of the stored SQL views by oid. Finding them takes the binder.
    pub view_columns: OnceLock<HashMap<i64, Vec<Attribute>>>,
    pub setting_changes: Mutex<Vec<SettingChange>>,
    /// What the connection has lent to this run, in the order in which the binder asked for it.
    pub cypher_queries: Mutex<Vec<CypherQuery>>,
    pub defaults: Mutex<Vec<DefaultValues>>,
    start_micros: i64,
    objects: OnceLock<Objects>,
    memos: Mutex<Vec<(u64, Arc<dyn Any + Send + Sync>)>>,
    is_observed: AtomicBool,
}

impl Context {
    pub fn new(session: Session) -> Self {
        Self {
            session,
            start_micros: chrono::Utc::now().timestamp_micros(),
            arguments: Vec::new(),
            details: OnceLock::new(),
            view_columns: OnceLock::new(),
            setting_changes: Mutex::default(),
            cypher_queries: Mutex::default(),
            defaults: Mutex::default(),
            objects: OnceLock::new(),
            memos: Mutex::default(),
            is_observed: AtomicBool::new(false),
        }
    }

    /// The session, for what may be different next time: the user, the time, a temporary table. A
    /// plan that asks for this while it is bound serves only this run.
    pub fn this_run(&self) -> &Session {
        self.observe();
        &self.session
    }

    /// Notes that what is being bound will not do for another run.
    pub fn observe(&self) {
        self.is_observed.store(true, Relaxed);
    }

    pub fn is_observed(&self) -> bool {
        self.is_observed.load(Relaxed)
    }

    /// The result of `compute`, unless keeping it would be what ties the plan to this run.
    pub fn unless_observed<T>(&self, compute: impl FnOnce() -> T) -> Option<T> {
        let was_observed = self.is_observed();
        let result = compute();
        (was_observed || !self.is_observed.swap(false, Relaxed)).then_some(result)
    }

    /// When the statement started.
    pub fn start_micros(&self) -> i64 {
        self.observe();
        self.start_micros
    }

    pub fn details(&self) -> Result<&Details> {
        self.observe();
        self.details
            .get()
            .ok_or_else(|| Error::internal("the server's details were not fetched"))
    }

    pub fn objects(&self) -> &Objects {
        let session = self.this_run();
        self.objects.get_or_init(|| Objects::of(session))
    }

    pub fn cypher_query(&self, position: usize) -> Result<CypherQuery> {
        self.observe();
        let query = self.cypher_queries.lock().get(position).cloned();
        query.ok_or_else(|| Error::internal("a run lacks its Cypher query"))
    }

    pub fn default_values(&self, position: usize) -> Result<DefaultValues> {
        let values = self.defaults.lock().get(position).cloned();
        values.ok_or_else(|| Error::internal("a run lacks a column's default"))
    }

    /// Checks `needs`, and those of the run's Cypher queries.
    pub fn authorize(&self, needs: &[Need], host: &mut dyn Host) -> Result<()> {
        host.authorize(needs)?;
        let queries = self.cypher_queries.lock();
        queries
            .iter()
            .try_for_each(|query| host.authorize(&query.needs))
    }

    pub fn check_interrupt(&self) -> Result<()> {
        self.session.interrupt.check()
    }
}

/// Names something that a part of a plan works out once in each run.
pub struct Memo<T>(u64, std::marker::PhantomData<fn() -> T>);

impl<T: Any + Default + Send + Sync> Memo<T> {
    pub fn new() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Relaxed), std::marker::PhantomData)
    }

    pub fn of(&self, context: &Context) -> Arc<T> {
        context.observe();
        let mut memos = context.memos.lock();
        let known = memos.iter().find(|memo| memo.0 == self.0);
        known
            .and_then(|memo| memo.1.clone().downcast().ok())
            .unwrap_or_else(|| {
                let new = Arc::<T>::default();
                memos.push((self.0, new.clone()));
                new
            })
    }
}

/// Where a plan finds its current run. DataFusion hands an expression nothing but a batch, so the
/// expression has to own the way to its context, and a plan serves one run at a time.
#[derive(Clone, Default)]
pub struct Slot(Arc<RwLock<Option<Arc<Context>>>>);

impl Slot {
    pub fn set(&self, context: Option<Arc<Context>>) {
        // The old one is dropped after the lock is released.
        let _old = std::mem::replace(&mut *self.0.write(), context);
    }

    pub fn get(&self) -> Result<Arc<Context>> {
        (self.0.read().clone()).ok_or_else(|| Error::internal("the plan's run is over"))
    }
}
