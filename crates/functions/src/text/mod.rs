//! Strings. Positions count characters, from 1.

pub(crate) mod characters;
mod join;
mod split;

use std::sync::Arc;

use arrow::compute::kernels::comparison;
use pergola_types::{Kind, LogicalType as T, Pace, Result, bail};

pub(crate) use split::string_lists;

use crate::kernel::{binary, ternary, unary};
use crate::{Function, bind};

pub(crate) fn functions() -> Vec<Function> {
    let mut functions = vec![
        Function::new("starts_with", "Whether the first string begins with the second, also written `a STARTS WITH b`.")
            .aliases(&["prefix"])
            .overload([T::String, T::String], T::Bool, |call| Ok(Arc::new(comparison::starts_with(&call.operands[0], &call.operands[1])?))),
        Function::new("ends_with", "Whether the first string ends with the second, also written `a ENDS WITH b`.")
            .aliases(&["suffix"])
            .overload([T::String, T::String], T::Bool, |call| Ok(Arc::new(comparison::ends_with(&call.operands[0], &call.operands[1])?))),
        Function::new("contains", "Whether the second string is in the first, also written `a CONTAINS b`.")
            .overload([T::String, T::String], T::Bool, |call| Ok(Arc::new(comparison::contains(&call.operands[0], &call.operands[1])?))),
        rewriting("lower", "The string in lower case.", characters::lower).aliases(&["lcase", "tolower"]),
        rewriting("upper", "The string in upper case.", characters::upper).aliases(&["ucase", "toupper"]),
        rewriting("initcap", "The string with its first letter in upper case and the rest in lower.", characters::capitalize),
        rewriting("reverse", "The characters of a string, or the items of a list, from last to first.", characters::reverse)
            .strings_only()
            .generic([Kind::List], Kind::List, |arguments| bind("list_reverse", arguments)),
        trimming("trim", "The string without white space at either end.", |text| text.trim_matches(is_space)),
        trimming("ltrim", "The string without white space at its start.", |text| text.trim_start_matches(is_space)),
        trimming("rtrim", "The string without white space at its end.", |text| text.trim_end_matches(is_space)),
        Function::new("substring", "The characters from a position on, at most so many. A position below 1 gives `''`.")
            .aliases(&["substr"])
            .overload([T::String, T::Int64, T::Int64], T::String, |call| ternary(call, |text, from, length| Ok(substring(text, from, length)))),
        Function::new("left", "The first n characters, or all but the last -n.")
            .overload([T::String, T::Int64], T::String, |call| {
                binary(call, |text, wanted| Ok(characters::slice(text, 0..kept(characters::count(text), wanted))))
            }),
        Function::new("right", "The last n characters, or all but the first -n.")
            .overload([T::String, T::Int64], T::String, |call| {
                binary(call, |text, wanted| {
                    let count = characters::count(text);
                    Ok(characters::slice(text, count - kept(count, wanted)..count))
                })
            }),
        Function::new("levenshtein", "The fewest insertions, deletions and changes of bytes that turn one string into the other.")
            .overload([T::String, T::String], T::Int64, |call| binary(call, levenshtein)),
    ];
    functions.extend(join::functions());
    functions.extend(split::functions());
    functions
}

fn rewriting(name: &'static str, summary: &'static str, rewrite: fn(&str) -> String) -> Function {
    Function::new(name, summary).overload([T::String], T::String, move |call| {
        unary(call, |text| Ok(rewrite(text)))
    })
}

fn trimming(name: &'static str, summary: &'static str, trim: fn(&str) -> &str) -> Function {
    Function::new(name, summary).overload([T::String], T::String, move |call| {
        unary(call, |text| Ok(trim(text)))
    })
}

/// C's `isspace`, which Kùzu trims by.
fn is_space(letter: char) -> bool {
    matches!(letter, ' ' | '\t'..='\r')
}

fn substring(text: &str, from: i64, length: i64) -> &str {
    if from < 1 || length < 1 {
        return "";
    }
    let start = from as usize - 1;
    characters::slice(text, start..start + length as usize)
}

/// How many of `count` characters `left` and `right` keep.
fn kept(count: usize, wanted: i64) -> usize {
    match usize::try_from(wanted) {
        Ok(wanted) => wanted.min(count),
        Err(_) => count.saturating_sub(wanted.unsigned_abs() as usize),
    }
}

fn levenshtein(a: &str, b: &str) -> Result<i64> {
    /// The time taken is the product of the lengths.
    const MAX_STEPS: usize = 100_000_000;
    if a.len().saturating_mul(b.len()) > MAX_STEPS {
        bail!(
            ProgramLimitExceeded,
            "levenshtein compares strings whose lengths multiply to at most {MAX_STEPS}, not {} and {} bytes",
            a.len(),
            b.len()
        );
    }
    let (long, short) = if a.len() < b.len() { (b, a) } else { (a, b) };
    // From what has been read of `long` to each start of `short` but the empty one.
    let mut distances: Vec<i64> = (1..=short.len() as i64).collect();
    let mut pace = Pace::default();
    for (read, letter) in (0..).zip(long.bytes()) {
        pace.step(1 + short.len())?;
        let (mut diagonal, mut left) = (read, read + 1);
        for (above, other) in distances.iter_mut().zip(short.bytes()) {
            left = (diagonal + i64::from(letter != other)).min(left.min(*above) + 1);
            diagonal = std::mem::replace(above, left);
        }
    }
    Ok(distances.last().copied().unwrap_or(long.len() as i64))
}
