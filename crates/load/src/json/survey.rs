//! The keys of the first objects, and what their values show.

use std::borrow::Cow;
use std::collections::HashMap;

use pergola_pgcodec::Json;
use pergola_types::{Interrupt, LogicalType, Result, bail, cast};

use super::framing::Framing;
use super::parse::members;
use crate::reader::Request;
use crate::text_values::is_too_wide;

const MOST_KEYS: usize = 10_000;
const USUAL_VALUES: usize = 2048;

pub(super) struct Key<'a> {
    pub name: String,
    /// `Any` unless types are wanted.
    pub ty: LogicalType,
    /// The first values that are strings.
    pub strings: Vec<Cow<'a, str>>,
    pub has_scalars: bool,
    values: usize,
    last_object: usize,
}

pub(super) struct Survey<'a> {
    /// Spellings that differ in case are one key, unless an object has both.
    pub keys: Vec<Key<'a>>,
    pub objects: usize,
}

impl<'a> Survey<'a> {
    pub fn of(text: &'a str, framing: Framing, request: Request<'_>) -> Result<Self> {
        let options = request.options;
        let most_values = match options.sample_size.filter(|rows| *rows > 0) {
            _ if request.target.is_some() => 0,
            Some(rows) => rows.max(USUAL_VALUES),
            // A late value of another type is then a bad row, and does not make its column text.
            None if options.ignore_errors => USUAL_VALUES,
            None => usize::MAX,
        };
        let (mut keys, mut objects): (Vec<Key<'a>>, _) = (Vec::new(), 0);
        let mut positions: HashMap<String, usize> = HashMap::new();
        let records = framing.records(text.as_bytes());
        for members in records.filter_map(|(range, _)| members(&text[range]).ok()) {
            Interrupt::check_current()?;
            objects += 1;
            for (index, (name, value)) in members.into_iter().enumerate() {
                // Members mostly come in the same order.
                let exact = (keys
                    .get(index)
                    .is_some_and(|key| key.name == name)
                    .then_some(index))
                .or_else(|| {
                    positions
                        .get(name.as_ref())
                        .copied()
                        .filter(|at| keys[*at].name == name)
                });
                let position = exact.or_else(|| {
                    let other = positions.get(&name.to_lowercase()).copied();
                    other.filter(|at| keys[*at].last_object != objects)
                });
                let position = position.unwrap_or(keys.len());
                if position == MOST_KEYS {
                    bail!(
                        ProgramLimitExceeded,
                        "the objects have more than {MOST_KEYS} keys"
                    );
                } else if position == keys.len() {
                    positions.entry(name.to_lowercase()).or_insert(position);
                    positions.insert(name.to_string(), position);
                    keys.push(Key::new(&name));
                }
                keys[position].last_object = objects;
                keys[position].add(value, most_values);
            }
        }
        Ok(Self { keys, objects })
    }
}

impl<'a> Key<'a> {
    fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            ty: LogicalType::Any,
            strings: Vec::new(),
            has_scalars: false,
            values: 0,
            last_object: 0,
        }
    }

    fn add(&mut self, value: Json<'a>, most_values: usize) {
        self.values += 1;
        if self.values <= most_values && (self.values <= USUAL_VALUES || !is_too_wide(&self.ty)) {
            let ty = value.infer_type().unwrap_or(LogicalType::String);
            if ty != self.ty {
                self.ty = cast::covering_type(&self.ty, &ty);
            }
        }
        self.has_scalars |= !matches!(value, Json::Array(_) | Json::Object(_));
        if let Json::String(text) = value
            && self.strings.len() < 8 * USUAL_VALUES
        {
            self.strings.push(text);
        }
    }
}
