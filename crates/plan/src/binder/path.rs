//! Variable-length rels and named paths as values.

use pergola_exec::Expr;
use pergola_types::{Error, LogicalType, Result, Value, cast};

use super::Binder;
use super::term::{Chain, Entity, EntityKind, Term};
use crate::build;

/// `value`, but null where `term` is.
pub(super) fn unless_absent(term: &Term, value: Expr) -> Result<Expr> {
    Ok(match term.presence() {
        Some(presence) => build::choose(
            build::is_null(presence.clone()),
            build::null(value.ty.clone())?,
            value,
        ),
        None => value,
    })
}

fn path_of(presence: Expr, nodes: Expr, rels: Expr) -> Expr {
    let item = |list: &Expr| list.ty.item().cloned().unwrap_or(LogicalType::Any);
    let ty = LogicalType::path(item(&nodes), item(&rels));
    build::pack(presence, [nodes, rels], ty)
}

impl Binder<'_> {
    pub(super) fn chain_value(&self, chain: &Chain) -> Result<Expr> {
        let [nodes, rels] = self.chain_lists(chain)?;
        Ok(path_of(chain.length.clone(), nodes, rels))
    }

    /// The inner nodes and the rels, as values.
    fn chain_lists(&self, chain: &Chain) -> Result<[Expr; 2]> {
        let list = |ids: &Expr, each: &Entity, index: usize| -> Result<Expr> {
            let item = each
                .handle
                .as_variable()
                .ok_or_else(|| Error::internal("a chain without item variables"))?;
            let shown = chain.shown.as_ref().map(|shown| &shown[index][..]);
            Ok(build::transform(
                ids.clone(),
                item.clone(),
                self.entity_value(each, shown)?,
            ))
        };
        Ok([
            list(&chain.nodes, &chain.node, 0)?,
            list(&chain.rels, &chain.rel, 1)?,
        ])
    }

    pub(super) fn path_length(&self, elements: &[Term]) -> Result<Expr> {
        let links = || elements.iter().skip(1).step_by(2);
        let mut length = build::integer(
            links()
                .filter(|link| matches!(link, Term::Entity(_)))
                .count() as i64,
        )?;
        for link in links() {
            if let Term::Chain(chain) = link {
                length = build::call("+", [length, chain.length.clone()])?;
            }
        }
        unless_absent(&Term::Path(elements.to_vec()), length)
    }

    pub(super) fn path_value(&self, elements: Vec<Term>) -> Result<Expr> {
        let (mut nodes, mut rels) = (Vec::new(), Vec::new());
        let mut chain_before: Option<&Chain> = None;
        for element in &elements {
            match element {
                Term::Chain(chain) => {
                    let [inner, links] = self.chain_lists(chain)?;
                    nodes.push(inner);
                    rels.push(links);
                    chain_before = Some(chain);
                }
                Term::Entity(entity) => {
                    let mut list =
                        build::call("list_creation", [self.entity_value(entity, None)?])?;
                    // After a chain of no rels, this node is the one before it.
                    if let Some(chain) = chain_before.take() {
                        let is_empty =
                            build::call("=", [chain.length.clone(), build::integer(0)?])?;
                        list = build::choose(is_empty, empty(list.ty.clone())?, list);
                    }
                    if entity.kind == EntityKind::Node {
                        &mut nodes
                    } else {
                        &mut rels
                    }
                    .push(list);
                }
                Term::Value(_) | Term::Path(_) => return Err(Error::internal("a path of values")),
            }
        }
        if rels.is_empty() {
            rels.push(empty(LogicalType::list(LogicalType::rel([])))?);
        }
        let presence = Term::Path(elements)
            .presence()
            .cloned()
            .map_or_else(|| build::integer(0), Ok)?;
        Ok(path_of(presence, concatenated(nodes)?, concatenated(rels)?))
    }
}

fn empty(list: LogicalType) -> Result<Expr> {
    Expr::literal(&Value::List(Vec::new()), list)
}

/// Lists of nodes, or of rels, as one list with the properties of them all.
fn concatenated(lists: Vec<Expr>) -> Result<Expr> {
    let types = lists.iter().map(|list| list.ty.clone());
    let ty = types
        .reduce(|a, b| cast::covering_type(&a, &b))
        .ok_or_else(|| Error::internal("an empty path"))?;
    let mut lists: Vec<_> = lists
        .into_iter()
        .map(|list| build::cast(list, &ty))
        .collect();
    // In pairs, so that a long path does not make a deep expression.
    while lists.len() > 1 {
        let joined = lists.chunks(2).map(|pair| match pair {
            [single] => Ok(single.clone()),
            both => build::call("list_concat", both),
        });
        lists = joined.collect::<Result<_>>()?;
    }
    Ok(lists.swap_remove(0))
}
