//! Creating sequences, types, macros and views.

use std::collections::HashSet;

use pergola_cypher::ast::{AnyQuery, CreateMacro, CreateSequence, CreateView, Name, TypeName};
use pergola_types::{LogicalType, Result, SequenceId, error};

use super::Applied;
use super::names::Holder;
use crate::resolve_type::check_storable;
use crate::{Catalog, Macro, MacroParameter, NamedType, RoleId, Sequence, View, ViewLanguage};

fn check_distinct<'a>(names: impl IntoIterator<Item = &'a Name>, what: &str) -> Result<()> {
    let mut seen = HashSet::new();
    let mut names = names.into_iter();
    match names.find(|name| !seen.insert(name.text.to_ascii_lowercase())) {
        None => Ok(()),
        Some(name) => {
            Err(error!(DuplicateColumn, "{what} {name} is named twice.").at(name.span.start))
        }
    }
}

impl Catalog {
    pub(super) fn create_sequence(
        &mut self,
        create: &CreateSequence,
        creator: Option<RoleId>,
    ) -> Result<Applied> {
        let name = &create.name;
        if self.is_taken_for(Holder::Sequence, &name.text, creator) {
            let error = match self.sequence(&name.text) {
                Some(_) => error!(DuplicateTable, "Sequence {name} already exists."),
                None => error!(DuplicateTable, "{name} already exists in catalog."),
            };
            return Applied::skip_if(create.if_not_exists, error.at(name.span.start));
        }
        let increment = create.increment.unwrap_or(1);
        let ascends = increment > 0;
        let min = create.min.unwrap_or(if ascends { 1 } else { i64::MIN });
        let max = create.max.unwrap_or(if ascends { i64::MAX } else { -1 });
        let start = create.start.unwrap_or(if ascends { min } else { max });
        let problem = if increment == 0 {
            Some("INCREMENT must not be zero".to_owned())
        } else if min > max {
            Some(format!("MINVALUE {min} is above MAXVALUE {max}"))
        } else if !(min..=max).contains(&start) {
            Some(format!(
                "START {start} is not between MINVALUE {min} and MAXVALUE {max}"
            ))
        } else {
            None
        };
        if let Some(problem) = problem {
            return Err(error!(InvalidParameterValue, "Sequence {name}: {problem}."));
        }
        let id = self.new_sequence_id()?;
        self.sequences.put(Sequence {
            id,
            name: name.text.clone(),
            start,
            increment,
            min,
            max,
            cycle: create.cycle,
            owner: None,
            creator,
        });
        Applied::changed(format!("Sequence {name} has been created."))
    }

    pub(super) fn new_sequence_id(&mut self) -> Result<SequenceId> {
        let id = self.next_sequence;
        let next = id.0.checked_add(1).ok_or_else(|| {
            error!(
                ProgramLimitExceeded,
                "This graph has used all its sequence ids."
            )
        })?;
        self.next_sequence = SequenceId(next);
        Ok(id)
    }

    pub(super) fn create_type(
        &mut self,
        name: &Name,
        ty: &TypeName,
        creator: Option<RoleId>,
    ) -> Result<Applied> {
        // Aliases may be given another meaning: Kùzu lacks BIGINT, so its users define it.
        if self.named_type(&name.text).is_some() || LogicalType::is_reserved_name(&name.text) {
            let error = error!(DuplicateObject, "Type {name} already exists.");
            return Err(error.at(name.span.start));
        }
        let ty = self.resolve_type(ty)?;
        check_storable(&ty, &name.text)?;
        let message = format!("Type {name}({ty}) has been created.");
        let name = name.text.clone();
        self.types.put(NamedType { name, ty, creator });
        Applied::changed(message)
    }

    pub(super) fn create_macro(
        &mut self,
        create: &CreateMacro,
        creator: Option<RoleId>,
    ) -> Result<Applied> {
        let name = &create.name;
        if self.macro_named(&name.text).is_some() {
            let error = error!(DuplicateFunction, "Macro {name} already exists.");
            return Err(error.at(name.span.start));
        }
        check_distinct(create.parameters.iter().map(|(name, _)| name), "Parameter")?;
        let parameters = create
            .parameters
            .iter()
            .map(|(name, default)| MacroParameter {
                name: name.text.clone(),
                default: default.as_ref().map(|default| default.text.clone()),
            });
        self.macros.put(Macro {
            name: name.text.clone(),
            parameters: parameters.collect(),
            body: create.body.text.clone(),
            creator,
        });
        Applied::changed(format!("Macro: {name} has been created."))
    }

    pub(super) fn create_view(
        &mut self,
        create: &CreateView,
        creator: Option<RoleId>,
    ) -> Result<Applied> {
        let name = &create.name;
        check_distinct(&create.columns, "Column")?;
        let language = match create.query {
            AnyQuery::Cypher(_) => ViewLanguage::Cypher,
            AnyQuery::Sql(_) => ViewLanguage::Sql,
        };
        let query = create.text.clone();
        let column_names = create.columns.iter().map(Name::to_string).collect();
        let old = self
            .view(&name.text)
            .filter(|_| create.or_replace)
            .map(|view| view.id);
        if let Some(view) = old.and_then(|id| self.views.get_mut(id.0)) {
            (view.language, view.query, view.column_names) = (language, query, column_names);
            return Applied::changed(format!("View {name} has been replaced."));
        }
        if let Err(taken) = self.check_name_is_free(name, creator) {
            return Applied::skip_if(create.if_not_exists, taken);
        }
        let id = self.new_table_id()?;
        self.views.put(View {
            id,
            name: name.text.clone(),
            language,
            query,
            column_names,
            comment: None,
            creator,
        });
        Applied::changed(format!("View {name} has been created."))
    }
}
