//! Compiles each distinct pattern of a call once.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use pergola_types::{Interrupt, Result, error};
use regex::{Regex, RegexBuilder};

use super::syntax::translate;
use crate::Operand;
use crate::kernel::Reader;

const MAX_KEPT: usize = 256;
const MAX_PATTERN_BYTES: usize = 1 << 20;
const MAX_COMPILED_BYTES: usize = 4 << 20;

/// How much of a string a pattern has to match.
#[derive(Clone, Copy)]
pub(super) enum Extent {
    Part,
    Whole,
}

/// Lives as long as the bound function, so a cached plan compiles nothing.
pub(super) struct Patterns {
    extent: Extent,
    compiled: Mutex<HashMap<String, Arc<Regex>>>,
}

impl Patterns {
    pub(super) fn new(extent: Extent) -> Self {
        Self {
            extent,
            compiled: Mutex::default(),
        }
    }

    pub(super) fn reader<'a>(&'a self, operand: &'a Operand) -> PatternReader<'a> {
        PatternReader {
            patterns: self,
            texts: Reader::new(operand),
            last: None,
        }
    }

    fn get(&self, pattern: &str) -> Result<Arc<Regex>> {
        if let Some(regex) = self.compiled.lock().get(pattern) {
            return Ok(regex.clone());
        }
        Interrupt::check_current()?;
        let regex = Arc::new(compile(pattern, self.extent)?);
        let mut compiled = self.compiled.lock();
        if compiled.len() == MAX_KEPT {
            compiled.clear();
        }
        compiled.insert(pattern.to_owned(), regex.clone());
        Ok(regex)
    }
}

/// The patterns of one batch. It takes no lock while the pattern stays the same.
pub(super) struct PatternReader<'a> {
    patterns: &'a Patterns,
    texts: Reader<'a, &'a str>,
    last: Option<(&'a str, Arc<Regex>)>,
}

impl PatternReader<'_> {
    pub(super) fn get(&mut self, row: usize) -> Result<&Regex> {
        let pattern = self.texts.get(row);
        let current = match self.last.take() {
            Some(last) if std::ptr::eq(last.0, pattern) || last.0 == pattern => last,
            _ => (pattern, self.patterns.get(pattern)?),
        };
        Ok(&self.last.insert(current).1)
    }
}

fn compile(pattern: &str, extent: Extent) -> Result<Regex> {
    let too_large = || error!(ProgramLimitExceeded, "the regular expression is too large");
    let invalid = |reason: &str| {
        error!(
            InvalidRegularExpression,
            "invalid regular expression \"{pattern}\": {reason}"
        )
    };
    if pattern.len() > MAX_PATTERN_BYTES {
        return Err(too_large());
    }
    let translated = translate(pattern).ok_or_else(|| invalid("unopened group"))?;
    let translated = match extent {
        Extent::Part => translated,
        Extent::Whole => format!(r"\A(?:{translated})\z"),
    };
    let regex = RegexBuilder::new(&translated)
        .octal(true)
        .size_limit(MAX_COMPILED_BYTES)
        .build();
    regex.map_err(|error| match error {
        regex::Error::CompiledTooBig(_) => too_large(),
        // The lines before the last quote the translation, which the user did not write.
        other => invalid(
            other
                .to_string()
                .lines()
                .last()
                .unwrap_or_default()
                .trim_start_matches("error: "),
        ),
    })
}
