//! Translates patterns from RE2's syntax, which is Kùzu's, to that of the `regex` crate.
//!
//! The two are close. In RE2 `\d`, `\s`, `\w` and `\b` know only ASCII, `\Q…\E` quotes, and
//! punctuation that makes no sense as syntax stands for itself.

/// `None` if a parenthesis closes that was never opened, which would break out of a group put
/// around the result.
pub(super) fn translate(pattern: &str) -> Option<String> {
    // Kùzu reads `\\d` as `\d`, so a pattern works whether or not its literal took escapes.
    let pattern = pattern.replace(r"\\", r"\");
    let mut translator = Translator {
        rest: &pattern,
        result: String::new(),
    };
    let mut depth = 0_usize;
    while let Some(letter) = translator.next() {
        match letter {
            '\\' => translator.escape(),
            '[' => translator.class(),
            '{' if !starts_with_counts(translator.rest) => translator.literal('{'),
            _ => translator.result.push(letter),
        }
        match letter {
            '(' => depth += 1,
            ')' => depth = depth.checked_sub(1)?,
            _ => {}
        }
    }
    Some(translator.result)
}

/// Whether `text` goes on like the rest of `{2}`, `{2,}` or `{2,3}`.
fn starts_with_counts(text: &str) -> bool {
    let is_digit = |letter: char| letter.is_ascii_digit();
    let rest = text.trim_start_matches(is_digit);
    let rest = rest
        .strip_prefix(',')
        .map_or(rest, |rest| rest.trim_start_matches(is_digit));
    text.starts_with(is_digit) && rest.starts_with('}')
}

struct Translator<'a> {
    rest: &'a str,
    result: String,
}

impl Translator<'_> {
    fn next(&mut self) -> Option<char> {
        let letter = self.rest.chars().next()?;
        self.rest = &self.rest[letter.len_utf8()..];
        Some(letter)
    }

    /// Copies the next `length` bytes as they are.
    fn copy(&mut self, length: usize) {
        let (copied, rest) = self.rest.split_at(length);
        self.result.push_str(copied);
        self.rest = rest;
    }

    fn literal(&mut self, letter: char) {
        self.result
            .push_str(&regex::escape(letter.encode_utf8(&mut [0; 4])));
    }

    /// What follows a backslash.
    fn escape(&mut self) {
        let Some(letter) = self.next() else {
            return self.result.push('\\');
        };
        match letter {
            'd' => self.result.push_str("[0-9]"),
            'D' => self.result.push_str("[^0-9]"),
            's' => self.result.push_str(r"[\t\n\f\r ]"),
            'S' => self.result.push_str(r"[^\t\n\f\r ]"),
            'w' => self.result.push_str("[0-9A-Za-z_]"),
            'W' => self.result.push_str("[^0-9A-Za-z_]"),
            'b' => self.result.push_str(r"(?-u:\b)"),
            'B' => self.result.push_str(r"(?-u:\B)"),
            'Q' => {
                let (quoted, rest) = self.rest.split_once(r"\E").unwrap_or((self.rest, ""));
                self.result.push_str(&regex::escape(quoted));
                self.rest = rest;
            }
            // Left alone, a back reference would be read as an octal number, not refused.
            '1'..='7' if !self.rest.starts_with(|next: char| next.is_digit(8)) => {
                self.result.push_str(r"\8")
            }
            'p' | 'P' | 'x' if self.rest.starts_with('{') => {
                self.result.extend(['\\', letter]);
                self.copy(self.rest.find('}').map_or(self.rest.len(), |end| end + 1));
            }
            _ if letter.is_alphanumeric() => self.result.extend(['\\', letter]),
            _ => self.literal(letter),
        }
    }

    /// What follows the `[` of a class. RE2's classes neither nest nor have operators.
    fn class(&mut self) {
        self.result.push('[');
        self.copy(usize::from(self.rest.starts_with('^')));
        let mut is_first = true;
        while !self.rest.is_empty() && (is_first || !self.rest.starts_with(']')) {
            is_first = false;
            if let Some(length) = named_class_length(self.rest) {
                self.copy(length);
                continue;
            }
            let is_set = [r"\d", r"\s", r"\w", r"\p"].iter().any(|set| {
                self.rest
                    .get(..2)
                    .is_some_and(|start| start.eq_ignore_ascii_case(set))
            });
            self.class_member();
            if !is_set && self.rest.starts_with('-') && !self.rest.starts_with("-]") {
                self.copy(1);
                self.class_member();
            }
        }
        self.copy(usize::from(!self.rest.is_empty()));
    }

    fn class_member(&mut self) {
        match self.next() {
            Some('\\') => self.escape(),
            Some(letter) => self.literal(letter),
            None => {}
        }
    }
}

/// The length of a class such as `[:alpha:]` at the start of `text`.
fn named_class_length(text: &str) -> Option<usize> {
    let name = text.strip_prefix("[:")?;
    let rest = name.trim_start_matches(|letter: char| letter == '^' || letter.is_ascii_lowercase());
    Some(text.len() - rest.strip_prefix(":]")?.len())
}
