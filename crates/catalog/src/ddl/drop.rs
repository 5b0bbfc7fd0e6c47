//! `DROP`, and what stands in its way.

use pergola_cypher::ast::{Name, ObjectKind};
use pergola_types::{Error, Result, SqlState, TableId, error};

use super::Applied;
use crate::{Catalog, Entry};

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
        if if_exists && self.lacks(name) {
            return Applied::no_table(name);
        }
        let id = self.whole_table(name)?;
        self.check_tables_may_change()?;
        if let Some(table) = self.rel_table(id) {
            let message = format!("RelTable: {} has been dropped.", table.name);
            self.remove_table(id);
            return Applied::changed(message);
        }
        let mut message = format!("NodeTable: {} has been dropped.", self.node_name(id));
        let dependents: Vec<_> = self.rel_tables.linked_to(id).cloned().collect();
        for mut rels in dependents {
            let rel_name = rels.name.clone();
            if !cascade {
                return Err(error!(
                    DependentObjectsStillExist,
                    "Cannot delete a node table with edges. It is on the edges of rel: {rel_name}."
                )
                .at(name.span.start)
                .with_hint(format!("Drop {rel_name} first, or add CASCADE.")));
            }
            rels.children
                .retain(|child| child.from != id && child.to != id);
            if rels.children.is_empty() {
                self.remove_table(rels.id);
                message += &format!(" RelTable: {rel_name} has been dropped.");
            } else {
                self.rel_tables.put(rels);
                message += &format!(" Its pairs have been dropped from table {rel_name}.");
            }
        }
        self.remove_table(id);
        Applied::changed(message)
    }

    fn remove_table(&mut self, id: TableId) {
        self.node_tables.remove(id.0);
        self.rel_tables.remove(id.0);
        let serials: Vec<_> = self
            .sequences
            .linked_to(id)
            .map(|serial| serial.id)
            .collect();
        serials
            .into_iter()
            .for_each(|serial| self.sequences.remove(serial.0));
    }

    pub(super) fn drop_object(
        &mut self,
        kind: ObjectKind,
        name: &Name,
        if_exists: bool,
    ) -> Result<Applied> {
        let (word, removed, unknown) = match kind {
            ObjectKind::Table => return self.drop_table(name, if_exists, false),
            ObjectKind::Sequence => {
                self.check_sequence_is_free_standing(name)?;
                let removed = self.sequences.remove_named(&name.text);
                ("Sequence", removed, SqlState::UndefinedTable)
            }
            ObjectKind::Macro => {
                let removed = self.macros.remove_named(&name.text);
                ("Macro", removed, SqlState::UndefinedFunction)
            }
            ObjectKind::Type => {
                let removed = self.types.remove_named(&name.text);
                ("Type", removed, SqlState::UndefinedObject)
            }
            ObjectKind::View => {
                let removed = self.views.remove_named(&name.text);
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
