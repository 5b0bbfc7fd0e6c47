//! `DROP`, and what stands in its way.

use pergola_cypher::ast::{Name, ObjectKind};
use pergola_types::{Error, Result, SqlState, TableId, error};

use super::Applied;
use crate::{Catalog, Entry, RelChild};

pub(super) fn each<'a>(
    names: impl IntoIterator<Item = &'a Name>,
    drop_one: impl FnMut(&'a Name) -> Result<Applied>,
) -> Result<Applied> {
    let all: Vec<_> = names.into_iter().map(drop_one).collect::<Result<_>>()?;
    let messages: Vec<_> = all.iter().map(|one| one.message.as_str()).collect();
    Ok(Applied {
        changed: all.iter().any(|one| one.changed),
        message: messages.join(" "),
    })
}

impl Catalog {
    pub(super) fn drop_tables(
        &mut self,
        names: &[Name],
        if_exists: bool,
        cascade: bool,
    ) -> Result<Applied> {
        // Rel tables go first, so that one statement can drop them with their node tables.
        let mut names: Vec<_> = names.iter().collect();
        names.sort_by_cached_key(|name| matches!(self.find(&name.text), Some(Entry::Node(_))));
        each(names, |name| self.drop_table(name, if_exists, cascade))
    }

    fn drop_table(&mut self, name: &Name, if_exists: bool, cascade: bool) -> Result<Applied> {
        if let Err(unknown) = self.require_at(name) {
            return Applied::skip_if(if_exists && self.view(&name.text).is_none(), unknown);
        }
        let id = self.whole_table(name)?;
        self.check_tables_may_change()?;
        if let Some(table) = self.rel_table(id) {
            let message = format!("RelTable: {} has been dropped.", table.name);
            self.remove_table(id);
            return Applied::changed(message);
        }
        let mut message = format!("NodeTable: {} has been dropped.", self.node_name(id));
        let touches = |child: &RelChild| child.from == id || child.to == id;
        let dependents = self
            .rel_tables()
            .filter(|table| table.children.iter().any(touches));
        let dependents: Vec<_> = dependents.map(|rel| (rel.id, rel.name.clone())).collect();
        for (rel, rel_name) in dependents {
            if !cascade {
                return Err(error!(
                    DependentObjectsStillExist,
                    "Cannot delete a node table with edges. It is on the edges of rel: {rel_name}."
                )
                .at(name.span.start)
                .with_hint(format!("Drop {rel_name} first, or add CASCADE.")));
            }
            let emptied = self.rel_table_mut(rel).is_some_and(|table| {
                table.children.retain(|child| !touches(child));
                table.children.is_empty()
            });
            if emptied {
                self.remove_table(rel);
                message += &format!(" RelTable: {rel_name} has been dropped.");
            } else {
                message += &format!(" Its pairs have been dropped from table {rel_name}.");
            }
        }
        self.remove_table(id);
        Applied::changed(message)
    }

    fn remove_table(&mut self, id: TableId) {
        self.node_tables.retain(|table| table.id != id);
        self.rel_tables.retain(|table| table.id != id);
        self.sequences.retain(|sequence| sequence.owner != Some(id));
    }

    pub(super) fn drop_object(
        &mut self,
        kind: ObjectKind,
        name: &Name,
        if_exists: bool,
    ) -> Result<Applied> {
        fn remove<T>(list: &mut Vec<T>, is_named: impl Fn(&T) -> bool) -> bool {
            let position = list.iter().position(is_named);
            position.map(|position| list.remove(position)).is_some()
        }
        let (word, removed, unknown) = match kind {
            ObjectKind::Table => return self.drop_table(name, if_exists, false),
            ObjectKind::Sequence => {
                self.check_sequence_is_free_standing(name)?;
                let removed = remove(&mut self.sequences, |known| name.is(&known.name));
                ("Sequence", removed, SqlState::UndefinedTable)
            }
            ObjectKind::Macro => {
                let removed = remove(&mut self.macros, |known| name.is(&known.name));
                ("Macro", removed, SqlState::UndefinedFunction)
            }
            ObjectKind::Type => {
                let removed = remove(&mut self.types, |known| name.is(&known.name));
                ("Type", removed, SqlState::UndefinedObject)
            }
            ObjectKind::View => {
                let removed = remove(&mut self.views, |known| name.is(&known.name));
                ("View", removed, SqlState::UndefinedTable)
            }
        };
        if removed {
            return Applied::changed(format!("{word} {name} has been dropped."));
        }
        let error = Error::new(unknown, format!("{word} {name} does not exist."));
        Applied::skip_if(if_exists, error.at(name.span.start))
    }

    fn check_sequence_is_free_standing(&self, name: &Name) -> Result<()> {
        let owner = self
            .sequence(&name.text)
            .and_then(|sequence| sequence.owner);
        match owner.and_then(|owner| self.entry(owner)) {
            None => Ok(()),
            Some(table) => Err(error!(
                DependentObjectsStillExist,
                "Cannot drop sequence {name}: it numbers a SERIAL property of {}.",
                self.name_of(table)
            )
            .at(name.span.start)),
        }
    }
}
