//! Nodes, rels and paths as values. On a pattern's variables the planner has cheaper ways.

use arrow::array::ArrayRef;
use pergola_types::{
    InternalId, Kind, LogicalType as T, Result, TableId, Value, bail, graph_field, primitive_values,
};

use crate::kernel::{all_null, binary, generate, unary};
use crate::list::{Lists, item_type};
use crate::structure::{Member, bind_field, field_name};
use crate::{Argument, BoundFunction, Call, Function};

pub(crate) fn functions() -> Vec<Function> {
    const ENTITIES: &[Kind] = &[Kind::Node, Kind::Rel, Kind::Struct];
    vec![
        field(
            "id",
            "The internal id.",
            ENTITIES,
            graph_field::ID,
            Kind::InternalId,
        ),
        field(
            "label",
            "The name of the table.",
            ENTITIES,
            graph_field::LABEL,
            Kind::String,
        )
        .aliases(&["labels", "type"]),
        field(
            "start_node",
            "The node that a pattern's rel comes from; for any other rel value, that node's internal id.",
            &[Kind::Rel],
            graph_field::SRC,
            Kind::Any,
        ),
        field(
            "end_node",
            "The node that a pattern's rel goes to; for any other rel value, that node's internal id.",
            &[Kind::Rel],
            graph_field::DST,
            Kind::Any,
        ),
        Function::new(
            "keys",
            "The names of the type's properties, even for a null.",
        )
        .generic([Kind::Node], Kind::List, bind_keys)
        .generic([Kind::Rel], Kind::List, bind_keys),
        Function::new("offset", "The number of a node or rel within its table.").overload(
            [T::InternalId],
            T::Int64,
            |call| unary(call, |id: u64| Ok(InternalId(id).offset() as i64)),
        ),
        Function::new(
            "internal_id",
            "The internal id with this table number and offset.",
        )
        .overload([T::Int64, T::Int64], T::InternalId, |call| {
            binary(call, internal_id)
        }),
        field(
            "nodes",
            "The nodes of a path, or the inner nodes of a variable-length rel.",
            &[Kind::Path],
            graph_field::NODES,
            Kind::List,
        ),
        field(
            "rels",
            "The rels of a path.",
            &[Kind::Path],
            graph_field::RELS,
            Kind::List,
        )
        .aliases(&["relationships"]),
        Function::new("length", "The number of rels in a path.").generic(
            [Kind::Path],
            Kind::Int64,
            |arguments| {
                bind_on_steps(
                    &arguments[0],
                    graph_field::RELS,
                    T::Int64,
                    |call, rels, _| generate(call, |row| Ok(rels.range(row).len() as i64)),
                )
            },
        ),
        Function::new("is_trail", "Whether no rel of a path is repeated.").generic(
            [Kind::Path],
            Kind::Bool,
            |arguments| bind_on_steps(&arguments[0], graph_field::RELS, T::Bool, all_differ),
        ),
        Function::new("is_acyclic", "Whether no node of a path is repeated.").generic(
            [Kind::Path],
            Kind::Bool,
            |arguments| bind_on_steps(&arguments[0], graph_field::NODES, T::Bool, all_differ),
        ),
        Function::new("properties", "One property of each node or rel in a list.").generic(
            [Kind::List, Kind::String],
            Kind::List,
            bind_properties,
        ),
    ]
}

fn field(
    name: &'static str,
    summary: &'static str,
    kinds: &[Kind],
    field: &'static str,
    returns: Kind,
) -> Function {
    kinds
        .iter()
        .fold(Function::new(name, summary), |function, &kind| {
            function.generic([kind], returns, move |arguments| {
                bind_field(arguments, field)
            })
        })
}

fn bind_keys(arguments: &[Argument]) -> Result<BoundFunction> {
    let (ty, list) = (arguments[0].ty.clone(), T::list(T::String));
    let names = ty.fields().map_or(Value::Null, |fields| {
        let names = fields.iter().map(|field| field.name.as_str());
        Value::List(
            names
                .filter(|name| !graph_field::is_own(name))
                .map(Value::from)
                .collect(),
        )
    });
    let names = names.to_array(&list)?;
    Ok(BoundFunction::new([ty], list, move |_| Ok(names.clone())))
}

fn internal_id(table: i64, offset: i64) -> Result<u64> {
    match (u32::try_from(table).map(TableId), u64::try_from(offset)) {
        (Ok(table), Ok(offset))
            if table <= InternalId::MAX_TABLE && offset <= InternalId::MAX_OFFSET =>
        {
            Ok(InternalId::new(table, offset).0)
        }
        _ => bail!(
            NumericValueOutOfRange,
            "{table}:{offset} is not within INTERNAL_ID range"
        ),
    }
}

/// Binds a function of a path's nodes or of its rels. `kernel` gets them and their type.
fn bind_on_steps(
    path: &Argument,
    field: &str,
    returns: T,
    kernel: fn(&Call, &Lists, &T) -> Result<ArrayRef>,
) -> Result<BoundFunction> {
    if path.ty == T::Any {
        return Ok(BoundFunction::new([T::Any], returns, all_null));
    }
    let member = Member::find(&path.ty, field)?;
    Ok(BoundFunction::new(
        [path.ty.clone()],
        returns,
        move |call| {
            let steps = call.operands[0].map(|paths| member.read(paths))?;
            kernel(
                call,
                &Lists::new(&steps),
                member.ty.item().unwrap_or(&T::Any),
            )
        },
    ))
}

fn all_differ(call: &Call, steps: &Lists, step_type: &T) -> Result<ArrayRef> {
    let ids =
        primitive_values::<u64>(&Member::find(step_type, graph_field::ID)?.read(&steps.items)?);
    let mut sorted = Vec::new();
    generate(call, |row| {
        ids[steps.range(row)].clone_into(&mut sorted);
        sorted.sort_unstable();
        Ok(sorted.is_sorted_by(|a, b| a < b))
    })
}

fn bind_properties(arguments: &[Argument]) -> Result<BoundFunction> {
    let (list, item) = (&arguments[0].ty, item_type(&arguments[0]));
    if !matches!(item, T::Node(_) | T::Rel(_)) {
        bail!(
            DatatypeMismatch,
            "function properties takes a list of nodes or rels, not {list}"
        );
    }
    let member = Member::find(&item, field_name(&arguments[1])?)?;
    Ok(BoundFunction::new(
        [list.clone(), T::String],
        T::list(member.ty.clone()),
        move |call| {
            let lists = Lists::new(&call.operands[0]);
            lists.with_items(member.read(&lists.items)?)
        },
    ))
}
