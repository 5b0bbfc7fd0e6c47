//! Maps. As in Kùzu, a key may be null or repeated.

use arrow::array::{ArrayRef, AsArray};
use pergola_types::{Kind, LogicalType as T, Result, bail, list_array, struct_array};

use crate::list::{Lists, item_type, select, shared_type};
use crate::order::comparator;
use crate::{Argument, BoundFunction, Call, Function};

/// The columns of a map's entries.
const KEYS: usize = 0;
const VALUES: usize = 1;

pub(crate) fn functions() -> Vec<Function> {
    vec![
        Function::new(
            "map",
            "A map from a list of keys and a list of as many values.",
        )
        .generic([Kind::List, Kind::List], Kind::Map, |arguments| {
            let types = [arguments[0].ty.clone(), arguments[1].ty.clone()];
            Ok(BoundFunction::new(
                types,
                T::map(item_type(&arguments[0]), item_type(&arguments[1])),
                create,
            ))
        }),
        Function::new(
            "map_extract",
            "A list of the values that a key has: empty if it has none.",
        )
        .aliases(&["element_at"])
        .generic([Kind::Map, Kind::Any], Kind::List, |arguments| {
            let [key, value] = entry_types(&arguments[0]);
            let key = shared_type("map_extract", [&key, &arguments[1].ty])?;
            Ok(BoundFunction::new(
                [T::map(key.clone(), value.clone()), key],
                T::list(value),
                extract,
            ))
        }),
        Function::new("map_keys", "The keys, as a list.").generic(
            [Kind::Map],
            Kind::List,
            |arguments| Ok(bind_column(&arguments[0], KEYS)),
        ),
        Function::new("map_values", "The values, as a list.").generic(
            [Kind::Map],
            Kind::List,
            |arguments| Ok(bind_column(&arguments[0], VALUES)),
        ),
    ]
}

fn entry_types(map: &Argument) -> [T; 2] {
    match &map.ty {
        T::Map(key, value) => [(**key).clone(), (**value).clone()],
        _ => [T::Any, T::Any],
    }
}

fn bind_column(map: &Argument, column: usize) -> BoundFunction {
    let types = entry_types(map);
    let list = T::list(types[column].clone());
    let [key, value] = types;
    BoundFunction::new([T::map(key, value)], list, move |call| {
        let maps = Lists::new(&call.operands[0]);
        maps.with_items(maps.items.as_struct().column(column).clone())
    })
}

fn create(call: &Call) -> Result<ArrayRef> {
    let (keys, values) = (Lists::new(&call.operands[0]), Lists::new(&call.operands[1]));
    let key_lists = select(call, &keys.items, |row, picks| {
        let (key_count, value_count) = (keys.range(row).len(), values.range(row).len());
        if key_count != value_count {
            bail!(
                InvalidParameterValue,
                "a map needs as many keys as values, not {key_count} and {value_count}"
            );
        }
        picks.extend(keys.range(row))
    })?;
    let value_lists = select(call, &values.items, |row, picks| {
        picks.extend(values.range(row))
    })?;
    let (_, offsets, keys, nulls) = key_lists.as_list::<i32>().clone().into_parts();
    let (entry, count) = (call.return_type.stored_item().unwrap_or(T::Any), keys.len());
    let columns = vec![keys, value_lists.as_list::<i32>().values().clone()];
    list_array(offsets, struct_array(&entry, columns, None, count)?, nulls)
}

fn extract(call: &Call) -> Result<ArrayRef> {
    let (maps, wanted) = (Lists::new(&call.operands[0]), &call.operands[1]);
    let entries = maps.items.as_struct();
    let compare = comparator(
        entries.column(KEYS),
        wanted.array(),
        &call.parameter_types[1],
    )?;
    select(call, entries.column(VALUES), |row, picks| {
        picks.extend(
            maps.range(row)
                .filter(|&entry| compare(entry, wanted.index(row)).is_eq()),
        )
    })
}
