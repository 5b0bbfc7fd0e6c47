//! Parsed statements, and the cache that finds them, and so their plans, by their text.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use dashmap::{DashMap, Entry};
use parking_lot::Mutex;
use pergola_cypher::ast::{self, AnyQuery, CopyRows, CursorCommand, Ddl, Source, Span, Spanned};
use pergola_cypher::{ParseOptions, parse_script};
use pergola_types::{Interrupt, Notice, Result, SqlState};

use crate::query::Plans;

/// One parsed statement. Clones are cheap, and share the plans made for it.
#[derive(Clone)]
pub struct Statement(Arc<Parsed>);

/// SQL is parsed when it is first needed.
type ParsedSql = std::sync::OnceLock<pergola_sql::Statement>;

struct Parsed {
    script: Arc<str>,
    options: ParseOptions,
    tree: Spanned<ast::Statement>,
    inner: Option<Statement>,
    plans: Plans,
    sql: ParsedSql,
}

impl Statement {
    pub(crate) fn new(
        script: Arc<str>,
        options: ParseOptions,
        tree: Spanned<ast::Statement>,
    ) -> Self {
        let inner = inner_tree(&tree.node).map(|tree| Self::new(script.clone(), options, tree));
        Self(Arc::new(Parsed {
            script,
            options,
            tree,
            inner,
            plans: Plans::default(),
            sql: ParsedSql::new(),
        }))
    }

    /// Parses text that the client did not send as such: a view, or a script in a file.
    pub(crate) fn parse_uncached(text: &str, options: ParseOptions) -> Result<Vec<Self>> {
        Ok(Script::parse(text.into(), options)?.statements)
    }

    /// The statement's own part of the text that was parsed.
    pub fn text(&self) -> &str {
        self.0.tree.span.of(&self.0.script)
    }

    /// The whole text that was parsed, which the positions in errors refer to.
    pub fn script(&self) -> &str {
        &self.0.script
    }

    /// Whether the statement, or the query within it, is in SQL.
    pub fn is_sql(&self) -> bool {
        matches!(self.tree(), ast::Statement::Sql(_)) || self.inner().is_some_and(Self::is_sql)
    }

    /// A role's option that Pergola lacks makes its whole statement an unsupported one.
    fn may_hold_password(&self) -> bool {
        matches!(
            self.tree(),
            ast::Statement::Access(_) | ast::Statement::Unsupported(_)
        ) || self.inner().is_some_and(Self::may_hold_password)
    }

    pub(crate) fn options(&self) -> ParseOptions {
        self.0.options
    }

    pub(crate) fn tree(&self) -> &ast::Statement {
        &self.0.tree.node
    }

    /// The statement or query within this one, as in EXPLAIN, DECLARE or `COPY (…) TO`.
    pub(crate) fn inner(&self) -> Option<&Self> {
        self.0.inner.as_ref()
    }

    pub(crate) fn require_inner(&self) -> Result<&Self> {
        self.inner()
            .ok_or_else(|| pergola_types::Error::internal("a statement lacks its query"))
    }

    pub(crate) fn sql(&self) -> &ParsedSql {
        &self.0.sql
    }

    pub(crate) fn plans(&self) -> &Plans {
        &self.0.plans
    }
}

impl fmt::Debug for Statement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.tree().fmt(f)
    }
}

fn inner_tree(outer: &ast::Statement) -> Option<Spanned<ast::Statement>> {
    use ast::Statement as S;
    let cypher = |query: &ast::Query| Spanned {
        node: S::Query(Box::new(query.clone())),
        span: query.span,
    };
    let sql = |span: Span| Spanned {
        node: S::Sql(span),
        span,
    };
    let either = |query: &AnyQuery| match query {
        AnyQuery::Cypher(query) => cypher(query),
        AnyQuery::Sql(span) => sql(*span),
    };
    let body = |body: &ast::TableBody| match body {
        ast::TableBody::Query(query) => Some(cypher(query)),
        ast::TableBody::Columns { .. } => None,
    };
    match outer {
        S::Explain { statement, .. }
        | S::Prepare { statement, .. }
        | S::Cursor(CursorCommand::Declare { statement, .. }) => Some((**statement).clone()),
        S::Use { statement, .. } => statement.as_deref().cloned(),
        S::CopyTo(copy) => match &copy.rows {
            CopyRows::Query(query) => Some(either(query)),
            CopyRows::Table { .. } => None,
        },
        S::CopyFrom(copy) => match &copy.source.node {
            Source::Query(query) => Some(cypher(query)),
            Source::Sql(span) => Some(sql(*span)),
            _ => None,
        },
        S::Ddl(ddl) => match &**ddl {
            Ddl::CreateNodeTable(create) => body(&create.body),
            Ddl::CreateRelTable(create) => body(&create.body),
            Ddl::CreateView(create) => Some(either(&create.query)),
            _ => None,
        },
        _ => None,
    }
}

pub(crate) struct Script {
    pub statements: Vec<Statement>,
    pub notices: Vec<Notice>,
    was_reused: AtomicBool,
}

/// Freeing the half-made tree of a longer text may take too long to wait for after a cancel.
const LONG_TEXT_BYTES: usize = 1 << 20;

impl Script {
    fn parse(text: Arc<str>, options: ParseOptions) -> Result<Self> {
        match text.len() <= LONG_TEXT_BYTES {
            true => Self::parse_here(text, options),
            false => Interrupt::run_apart(move || Self::parse_here(text, options)),
        }
    }

    fn parse_here(text: Arc<str>, options: ParseOptions) -> Result<Self> {
        let script = parse_script(&text, &options)?;
        let statement = |tree| Statement::new(text.clone(), options, tree);
        Ok(Self {
            statements: script.statements.into_iter().map(statement).collect(),
            notices: script.notices,
            was_reused: AtomicBool::new(false),
        })
    }

    /// Parses the SQL before anything runs, so that no `COMMIT` precedes a syntax error. What is
    /// valid but unsupported fails in its turn.
    fn check_sql(&self) -> Result<()> {
        // The trees of a longer script would take too much memory together.
        const LONGEST_KEPT: usize = 32 << 10;
        let statements = self.statements.iter();
        let all = statements.flat_map(|outer| std::iter::successors(Some(outer), |s| s.inner()));
        for statement in all {
            let &ast::Statement::Sql(span) = statement.tree() else {
                continue;
            };
            let Parsed { script, tree, .. } = &*statement.0;
            let holder = match script.len() <= LONGEST_KEPT {
                true => statement.clone(),
                false => Statement::new(script.clone(), statement.options(), tree.clone()),
            };
            match crate::sql::parsed(&holder, span) {
                Err(error) if error.state() == SqlState::SyntaxError => return Err(error),
                _ => Interrupt::check_current()?,
            }
        }
        Ok(())
    }
}

/// In units of one short statement with its plans.
const CACHE_CAPACITY: usize = 2048;
const BYTES_PER_UNIT: usize = 512;
const HEAVIEST_CACHED: usize = CACHE_CAPACITY / 16;

type ScriptsByText = DashMap<Arc<str>, Arc<Script>, foldhash::fast::RandomState>;

/// Evicts by the clock algorithm, so a flood of texts that never repeat leaves the hot ones in.
#[derive(Default)]
pub(crate) struct ScriptCache {
    /// One map for each value of `standard_conforming_strings`.
    maps: [ScriptsByText; 2],
    clock: Mutex<Clock>,
}

#[derive(Default)]
struct Clock {
    queue: VecDeque<Cached>,
    weight: usize,
}

struct Cached {
    map: usize,
    text: Arc<str>,
    script: Arc<Script>,
    weight: usize,
}

impl ScriptCache {
    pub fn parse(&self, text: &str, options: ParseOptions) -> Result<Arc<Script>> {
        let map = usize::from(options.standard_conforming_strings);
        if let Some(script) = self.maps[map].get(text) {
            script.was_reused.store(true, Ordering::Relaxed);
            return Ok(script.clone());
        }
        let text: Arc<str> = text.into();
        let script = Arc::new(Script::parse(text.clone(), options)?);
        if script.statements.len() > 1 {
            script.check_sql()?;
        }
        let weight = 1.max(script.statements.len()) + text.len() / BYTES_PER_UNIT;
        if weight <= HEAVIEST_CACHED && !script.statements.iter().any(Statement::may_hold_password)
        {
            self.insert(Cached {
                map,
                text,
                script: script.clone(),
                weight,
            });
        }
        Ok(script)
    }

    fn insert(&self, new: Cached) {
        // Declared before the lock is taken, so that plans are freed after it is released.
        let mut evicted = Vec::new();
        let mut clock = self.clock.lock();
        match self.maps[new.map].entry(new.text.clone()) {
            Entry::Occupied(_) => return,
            Entry::Vacant(slot) => drop(slot.insert(new.script.clone())),
        }
        clock.weight += new.weight;
        let mut reprieves = clock.queue.len();
        while clock.weight > CACHE_CAPACITY
            && let Some(oldest) = clock.queue.pop_front()
        {
            if reprieves > 0 && oldest.script.was_reused.swap(false, Ordering::Relaxed) {
                reprieves -= 1;
                clock.queue.push_back(oldest);
            } else {
                clock.weight -= oldest.weight;
                self.maps[oldest.map].remove(&oldest.text);
                evicted.push(oldest);
            }
        }
        clock.queue.push_back(new);
    }
}
