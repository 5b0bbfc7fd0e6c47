//! Looks for values in lists. A null item matches nothing.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, Int64Array};
use foldhash::HashSet;
use parking_lot::Mutex;
use pergola_types::{Kind, LogicalType as T, Result};

use super::keys::{ValueIndex, keys, make_room_to_hash};
use super::{Lists, item_type, shared_type};
use crate::kernel::{generate, nulls_of, stretches};
use crate::order::comparator;
use crate::{Argument, BoundFunction, Call, Function};

pub(super) fn functions() -> Vec<Function> {
    vec![
        Function::new(
            "list_contains",
            "Whether the list holds the value, also written `value IN list`.",
        )
        .aliases(&["list_has", "array_contains", "array_has"])
        .generic([Kind::List, Kind::Any], Kind::Bool, bind_contains),
        Function::new(
            "list_position",
            "The position of the first item that equals the value, or 0.",
        )
        .aliases(&["list_indexof", "array_position", "array_indexof"])
        .generic([Kind::List, Kind::Any], Kind::Int64, bind_position),
        Function::new(
            "list_has_all",
            "Whether the first list holds every item of the second that is not null.",
        )
        .generic([Kind::List, Kind::List], Kind::Bool, |arguments| {
            let item = shared_type(
                "list_has_all",
                &[item_type(&arguments[0]), item_type(&arguments[1])],
            )?;
            let list = T::list(item.clone());
            Ok(BoundFunction::new(
                [list.clone(), list],
                T::Bool,
                move |call| has_all(call, &item),
            ))
        }),
    ]
}

fn bind_contains(arguments: &[Argument]) -> Result<BoundFunction> {
    let item = shared_type("IN", [&item_type(&arguments[0]), &arguments[1].ty])?;
    let finder = Finder::default();
    Ok(BoundFunction::new(
        [T::list(item.clone()), item],
        T::Bool,
        move |call| {
            Ok(Arc::new(BooleanArray::from_unary(
                &finder.positions(call)?,
                |position| position > 0,
            )))
        },
    ))
}

fn bind_position(arguments: &[Argument]) -> Result<BoundFunction> {
    let (list, value) = (&arguments[0], &arguments[1]);
    let Ok(item) = shared_type("list_position", [&item_type(list), &value.ty]) else {
        // As in Kùzu, a value of another type is simply not there.
        let types = [list.ty.clone(), value.ty.clone()];
        return Ok(BoundFunction::new(types, T::Int64, |call| {
            generate(call, |_| Ok(0_i64))
        }));
    };
    let finder = Finder::default();
    Ok(BoundFunction::new(
        [T::list(item.clone()), item],
        T::Int64,
        move |call| Ok(Arc::new(finder.positions(call)?)),
    ))
}

/// Finds each row's value in its list. A list that is the same for every row is hashed once, and
/// kept for the batches that follow.
#[derive(Default)]
struct Finder {
    last_list: Mutex<Option<(ArrayRef, Arc<ValueIndex>)>>,
}

impl Finder {
    /// Positions count from 1, and 0 stands for none.
    fn positions(&self, call: &Call) -> Result<Int64Array> {
        let (lists, values) = (Lists::new(&call.operands[0]), &call.operands[1]);
        let ty = &call.parameter_types[1];
        let positions = if call.operands[0].is_scalar() && !values.is_scalar() {
            self.index_of(&lists.items, ty)?
                .positions(values.array(), ty)?
        } else {
            let compare = comparator(&lists.items, values.array(), ty)?;
            let find = |row| {
                lists
                    .range(row)
                    .position(|item| compare(item, values.index(row)).is_eq())
            };
            let mut positions = Vec::with_capacity(call.rows);
            for rows in stretches(call) {
                positions.extend(rows?.map(|row| find(row).map_or(0, |index| index as i64 + 1)));
            }
            positions
        };
        Ok(Int64Array::new(
            positions.into(),
            nulls_of(call.operands, call.rows),
        ))
    }

    fn index_of(&self, items: &ArrayRef, ty: &T) -> Result<Arc<ValueIndex>> {
        let last = self.last_list.lock().clone();
        if let Some((known, index)) = last {
            let (known, items) = (known.to_data(), items.to_data());
            if known.ptr_eq(&items) || known == items {
                return Ok(index);
            }
        }
        let index = Arc::new(ValueIndex::new(items, ty)?);
        *self.last_list.lock() = Some((items.clone(), index.clone()));
        Ok(index)
    }
}

fn has_all(call: &Call, item: &T) -> Result<ArrayRef> {
    let (held, wanted) = (Lists::new(&call.operands[0]), Lists::new(&call.operands[1]));
    let (held_keys, wanted_keys) = (keys(&held.items, item)?, keys(&wanted.items, item)?);
    let is_valid = wanted.validity();
    let mut set = HashSet::default();
    let mut set_range = 0..0;
    generate(call, |row| {
        if held.range(row) != set_range {
            set_range = held.range(row);
            make_room_to_hash(set_range.len())?;
            set = set_range
                .clone()
                .map(|index| held_keys.row(index).data())
                .collect();
        }
        Ok(wanted
            .range(row)
            .filter(&is_valid)
            .all(|index| set.contains(wanted_keys.row(index).data())))
    })
}
