//! The value of one option, as the kind of thing that the option takes.

use encoding_rs::Encoding;
use pergola_types::{Error, Result, Value, error};

pub(super) struct Setting<'a> {
    pub name: &'a str,
    pub value: &'a Value,
}

impl Setting<'_> {
    fn must_be(&self, what: &str) -> Error {
        error!(
            InvalidParameterValue,
            "option {} must be {what}",
            self.name.to_uppercase()
        )
    }

    pub fn is(&self, word: &str) -> bool {
        self.value
            .as_str()
            .is_some_and(|text| text.eq_ignore_ascii_case(word))
    }

    pub fn text(&self) -> Result<&str> {
        self.value.as_str().ok_or_else(|| self.must_be("a string"))
    }

    pub fn texts(&self) -> Result<Vec<String>> {
        let items = self
            .value
            .as_slice()
            .unwrap_or(std::slice::from_ref(self.value));
        let texts = items.iter().map(|item| item.as_str().map(str::to_owned));
        texts
            .collect::<Option<_>>()
            .ok_or_else(|| self.must_be("a list of strings"))
    }

    pub fn boolean(&self) -> Result<bool> {
        match self.value {
            Value::Bool(value) => Ok(*value),
            Value::Int(number @ 0..=1) => Ok(*number == 1),
            _ if ["true", "on", "1"].iter().any(|word| self.is(word)) => Ok(true),
            _ if ["false", "off", "0"].iter().any(|word| self.is(word)) => Ok(false),
            _ => Err(self.must_be("true or false")),
        }
    }

    pub fn count(&self) -> Result<usize> {
        let count = self.value.as_int().and_then(|count| count.try_into().ok());
        count.ok_or_else(|| self.must_be("a whole number, 0 or more"))
    }

    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T> {
        let chosen = choices.iter().find(|(word, _)| self.is(word));
        chosen.map(|(_, choice)| *choice).ok_or_else(|| {
            let words: Vec<_> = choices
                .iter()
                .map(|(word, _)| format!("'{word}'"))
                .collect();
            self.must_be(&format!("one of {}", words.join(", ")))
        })
    }

    /// `'\t'` and `'\\'` mean the same whether or not the session reads escapes in strings.
    pub fn character(&self) -> Result<u8> {
        match self.text()?.as_bytes() {
            [byte] if !matches!(byte, b'\n' | b'\r') => Ok(*byte),
            br"\t" => Ok(b'\t'),
            [b'\\', byte @ (b'\\' | b'\'' | b'"')] => Ok(*byte),
            _ => Err(self.must_be("one ASCII character other than a line break")),
        }
    }

    pub fn encoding(&self) -> Result<&'static Encoding> {
        let name = self.text()?.to_ascii_lowercase();
        let label = match name
            .strip_prefix("win")
            .filter(|page| !page.starts_with("dows"))
        {
            Some(page) => format!("cp{page}"),
            None if name == "utf16" => "utf-16".to_owned(),
            None if name == "latin9" => "l9".to_owned(),
            None if name == "cp932" => "sjis".to_owned(),
            None if name == "cp949" => "euc-kr".to_owned(),
            None => name,
        };
        let find = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
        find(&label)
            .or_else(|| find(&label.replace('_', "-")))
            .ok_or_else(|| {
                self.must_be("the name of an encoding, such as 'utf-8' or 'windows-1251'")
            })
    }
}
