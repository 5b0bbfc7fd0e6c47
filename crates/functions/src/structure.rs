//! Structs and unions, and the fields of nodes and rels, which are structs too.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, UInt16Array};
use arrow::compute::nullif;
use pergola_types::{Field, Kind, LogicalType as T, Result, bail, error, struct_array};

use crate::kernel::{Reader, all_null, generate};
use crate::{Argument, BoundFunction, Function};

pub(crate) fn functions() -> Vec<Function> {
    let extract = Function::new(
        "struct_extract",
        "The field or property with a name, also written `x.name`.",
    );
    vec![
        Function::new(
            "struct_pack",
            "A struct of arguments given as `name := value`, also written `{name: value}`.",
        )
        .variadic([Kind::Any], Kind::Struct, bind_pack),
        [Kind::Struct, Kind::Node, Kind::Rel, Kind::Path, Kind::Union]
            .into_iter()
            .fold(extract, |function, kind| {
                function.generic([kind, Kind::String], Kind::Any, bind_extract)
            }),
        Function::new(
            "union_value",
            "A union of one member, given as `name := value`.",
        )
        .generic([Kind::Any], Kind::Union, bind_union_value),
        Function::new("union_tag", "The name of the active member.").generic(
            [Kind::Union],
            Kind::String,
            bind_union_tag,
        ),
        Function::new(
            "union_extract",
            "The member with a name, or null if another is active.",
        )
        .generic([Kind::Union, Kind::String], Kind::Any, bind_extract),
    ]
}

/// A field of a struct-like type, and where its column is.
pub(crate) struct Member {
    pub(crate) ty: T,
    column: usize,
}

impl Member {
    /// Case matters only where two fields differ in nothing else.
    pub(crate) fn find(parent: &T, name: &str) -> Result<Self> {
        let fields = parent.fields().unwrap_or_default();
        let exact = fields.iter().position(|field| field.name == name);
        let Some(index) = exact.or_else(|| {
            fields
                .iter()
                .position(|field| field.name.eq_ignore_ascii_case(name))
        }) else {
            let what = if matches!(parent, T::Node(_) | T::Rel(_)) {
                "property"
            } else {
                "field"
            };
            let known = fields.iter().map(|field| &field.name);
            return Err(error!(UndefinedColumn, "{parent} has no {what} \"{name}\"")
                .suggesting(name, known));
        };
        Ok(Self {
            ty: fields[index].ty.clone(),
            column: index + usize::from(matches!(parent, T::Union(_))),
        })
    }

    /// The field in each of `parents`. Under a null, Arrow lets a column hold anything.
    pub(crate) fn read(&self, parents: &dyn Array) -> Result<ArrayRef> {
        let column = parents.as_struct().column(self.column);
        match parents.nulls().filter(|nulls| nulls.null_count() > 0) {
            Some(nulls) if self.ty != T::Any => {
                Ok(nullif(column, &BooleanArray::new(!nulls.inner(), None))?)
            }
            _ => Ok(column.clone()),
        }
    }
}

/// Binds a function that gives one field of its first argument.
pub(crate) fn bind_field(arguments: &[Argument], name: &str) -> Result<BoundFunction> {
    let types: Vec<_> = arguments
        .iter()
        .map(|argument| argument.ty.clone())
        .collect();
    if types[0] == T::Any {
        return Ok(BoundFunction::new(types, T::Any, all_null));
    }
    let member = Member::find(&types[0], name)?;
    Ok(BoundFunction::new(types, member.ty.clone(), move |call| {
        member.read(call.operands[0].array())
    }))
}

/// The name of a field, which decides the type of a result and so must be known when binding.
pub(crate) fn field_name(argument: &Argument) -> Result<&str> {
    let name = argument.constant_text();
    name.ok_or_else(|| {
        error!(
            DatatypeMismatch,
            "the name of a field or property must be a string literal"
        )
    })
}

fn bind_extract(arguments: &[Argument]) -> Result<BoundFunction> {
    bind_field(arguments, field_name(&arguments[1])?)
}

fn named_fields(function: &str, arguments: &[Argument]) -> Result<Arc<[Field]>> {
    let mut seen = HashSet::new();
    let field = |argument: &'_ Argument| {
        let Some(name) = argument.name.clone() else {
            bail!(
                DatatypeMismatch,
                "each argument of {function} needs a name, as in {function}(a := 1)"
            );
        };
        if !seen.insert(name.clone()) {
            bail!(
                DuplicateColumn,
                "the struct has two fields named \"{name}\""
            );
        }
        Ok(Field::new(name, argument.ty.clone()))
    };
    arguments.iter().map(field).collect()
}

fn bind_pack(arguments: &[Argument]) -> Result<BoundFunction> {
    let types: Vec<_> = arguments
        .iter()
        .map(|argument| argument.ty.clone())
        .collect();
    Ok(BoundFunction::new(
        types,
        T::Struct(named_fields("struct_pack", arguments)?),
        |call| {
            let members = call
                .operands
                .iter()
                .map(|operand| operand.expand(call.rows));
            struct_array(
                call.return_type,
                members.collect::<Result<_>>()?,
                None,
                call.rows,
            )
        },
    ))
}

fn bind_union_value(arguments: &[Argument]) -> Result<BoundFunction> {
    let union = T::Union(named_fields("union_value", arguments)?);
    Ok(BoundFunction::new(
        [arguments[0].ty.clone()],
        union,
        |call| {
            let values = call.operands[0].expand(call.rows)?;
            let nulls = values.logical_nulls();
            let tags = Arc::new(UInt16Array::from_value(0, call.rows));
            struct_array(call.return_type, vec![tags, values], nulls, call.rows)
        },
    ))
}

fn bind_union_tag(arguments: &[Argument]) -> Result<BoundFunction> {
    Ok(BoundFunction::new(
        [arguments[0].ty.clone()],
        T::String,
        |call| {
            let Some(members) = call.parameter_types[0].fields() else {
                return all_null(call);
            };
            let tags = call.operands[0].map(|unions| Ok(unions.as_struct().column(0).clone()))?;
            let tags = Reader::<u16>::new(&tags);
            generate(call, |row| {
                Ok(members
                    .get(usize::from(tags.get(row)))
                    .map(|member| member.name.as_str()))
            })
        },
    ))
}
