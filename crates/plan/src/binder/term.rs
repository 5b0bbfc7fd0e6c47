//! What an expression or a name stands for while it is being bound.
//!
//! Nodes, rels and paths stay ids for as long as they can: only when one is used as a value are its
//! properties read.

use std::collections::HashMap;

use pergola_cypher::ast::Name;
use pergola_exec::{Expr, Variable};
use pergola_types::{Error, Result, TableId, error};

#[derive(Clone)]
pub(super) enum Term {
    Value(Expr),
    Entity(Entity),
    /// A variable-length rel.
    Chain(Box<Chain>),
    /// A named path: nodes, with a rel or a chain between each two.
    Path(Vec<Term>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum EntityKind {
    Node,
    Rel,
}

#[derive(Clone)]
pub(super) struct Entity {
    pub kind: EntityKind,
    /// A node's id, or a rel's reference.
    pub handle: Expr,
    /// The node tables or rel children that its labels name. As in Kùzu, it has all their
    /// properties, even where the rest of the pattern rules a table out.
    pub declared: Vec<TableId>,
    /// Those of `declared` that it can really be in.
    pub possible: Vec<TableId>,
    pub is_nullable: bool,
    /// Whether a rel was matched without an arrow.
    pub is_undirected: bool,
}

#[derive(Clone)]
pub(super) struct Chain {
    pub nodes: Expr,
    pub rels: Expr,
    pub length: Expr,
    /// Only of a weighted path.
    pub cost: Option<Expr>,
    /// Stand for each of `nodes` and `rels`. Their handles are variables.
    pub node: Entity,
    pub rel: Entity,
    /// The properties that the path's nodes and rels show, if not all.
    pub shown: Option<[Vec<String>; 2]>,
    pub is_nullable: bool,
}

impl Entity {
    pub fn new(kind: EntityKind, handle: Expr, tables: Vec<TableId>, is_nullable: bool) -> Self {
        Self {
            kind,
            handle,
            declared: tables.clone(),
            possible: tables,
            is_nullable,
            is_undirected: false,
        }
    }
}

impl Term {
    /// The expressions that make up the term: two terms are equal if all of these are.
    pub fn parts(&mut self) -> Vec<&mut Expr> {
        match self {
            Self::Value(value) => vec![value],
            Self::Entity(entity) => vec![&mut entity.handle],
            Self::Chain(chain) => {
                let Chain {
                    nodes,
                    rels,
                    length,
                    cost,
                    ..
                } = &mut **chain;
                [nodes, rels, length].into_iter().chain(cost).collect()
            }
            Self::Path(elements) => elements.iter_mut().flat_map(Self::parts).collect(),
        }
    }

    pub fn is_same(&self, other: &Self) -> bool {
        self.clone().parts() == other.clone().parts()
    }

    /// An expression that is null where the term is. `None` if it never is.
    pub fn presence(&self) -> Option<&Expr> {
        match self {
            Self::Value(value) => Some(value),
            Self::Entity(entity) => entity.is_nullable.then_some(&entity.handle),
            Self::Chain(chain) => chain.is_nullable.then_some(&chain.length),
            // A path's nodes may have been bound before it; its rels never are.
            Self::Path(elements) => elements.get(1).or(elements.first())?.presence(),
        }
    }

    pub fn type_name(&self) -> String {
        match self {
            Self::Value(value) => value.ty.to_string(),
            Self::Entity(entity) if entity.kind == EntityKind::Node => "NODE".to_owned(),
            Self::Entity(_) => "REL".to_owned(),
            Self::Chain(_) | Self::Path(_) => "RECURSIVE_REL".to_owned(),
        }
    }
}

/// The variables that a clause can see, in the order that `*` lists them.
#[derive(Clone, Default)]
pub(super) struct Scope {
    entries: Vec<(String, Term)>,
    /// By the name in lower case.
    places: HashMap<String, usize>,
    /// Those of `CALL (…) { … }`, which no WITH drops.
    imports: Vec<(String, Term)>,
}

impl Scope {
    pub fn of(entries: &[(String, Term)]) -> Self {
        let mut scope = Self::default();
        for (name, term) in entries {
            scope.set(name, term.clone());
        }
        scope
    }

    pub fn importing(imports: Vec<(String, Term)>) -> Self {
        let scope = Self::of(&imports);
        Self { imports, ..scope }
    }

    pub fn imports(&self) -> &[(String, Term)] {
        &self.imports
    }

    /// Whether `name` stands for what it was imported as.
    pub fn is_imported(&self, name: &str, term: &Term) -> bool {
        (self.imports.iter()).any(|(known, import)| known == name && import.is_same(term))
    }

    /// What the query calls `variable`, or the path or value that it is a part of.
    pub fn name_of(&self, variable: &Variable) -> Option<&str> {
        let reads_it = |part: &&mut Expr| part.variables().contains(variable);
        let mut entries = self.entries.iter();
        let (name, _) = entries.find(|(_, term)| term.clone().parts().iter().any(reads_it))?;
        Some(name)
    }

    pub fn get(&self, name: &str) -> Option<&Term> {
        let place = self.places.get(&name.to_ascii_lowercase())?;
        Some(&self.entries[*place].1)
    }

    pub fn require(&self, name: &str) -> Result<&Term> {
        self.get(name).ok_or_else(|| {
            error!(UndefinedColumn, "Variable {name} is not in scope.")
                .suggesting(name, self.entries.iter().map(|(known, _)| known))
        })
    }

    /// Hides any variable of the same name.
    pub fn set(&mut self, name: &str, term: Term) {
        let place = self.places.entry(name.to_ascii_lowercase());
        let place = *place.or_insert(self.entries.len());
        match self.entries.get_mut(place) {
            Some((_, known)) => *known = term,
            None => self.entries.push((name.to_owned(), term)),
        }
    }

    pub fn declare(&mut self, name: &Name, term: Term) -> Result<()> {
        if self.get(&name.text).is_some() {
            return Err(already_defined(name));
        }
        self.set(&name.text, term);
        Ok(())
    }

    pub fn entries(&self) -> &[(String, Term)] {
        &self.entries
    }
}

fn already_defined(name: &Name) -> Error {
    error!(DuplicateAlias, "Variable {name} already exists.").at(name.span.start)
}
