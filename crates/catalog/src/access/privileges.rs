//! Sets of privileges.

use std::fmt;
use std::ops::{BitAnd, BitOr, BitOrAssign, Sub};

use serde::{Deserialize, Serialize};

/// Stored as its [`letters`](Self::letters).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Privileges(u8);

/// With the letters of PostgreSQL's access lists, in their order.
const EACH: [(Privileges, &str, char); 7] = [
    (Privileges::INSERT, "INSERT", 'a'),
    (Privileges::SELECT, "SELECT", 'r'),
    (Privileges::UPDATE, "UPDATE", 'w'),
    (Privileges::DELETE, "DELETE", 'd'),
    (Privileges::USAGE, "USAGE", 'U'),
    (Privileges::CREATE, "CREATE", 'C'),
    (Privileges::CONNECT, "CONNECT", 'c'),
];

impl Privileges {
    pub const NONE: Self = Self(0);
    pub const INSERT: Self = Self(1);
    pub const SELECT: Self = Self(1 << 1);
    pub const UPDATE: Self = Self(1 << 2);
    pub const DELETE: Self = Self(1 << 3);
    pub const USAGE: Self = Self(1 << 4);
    pub const CREATE: Self = Self(1 << 5);
    pub const CONNECT: Self = Self(1 << 6);

    pub const OF_TABLE: Self =
        Self(Self::INSERT.0 | Self::SELECT.0 | Self::UPDATE.0 | Self::DELETE.0);
    pub const OF_SEQUENCE: Self = Self(Self::SELECT.0 | Self::UPDATE.0 | Self::USAGE.0);
    /// Those of a table stand for each of the graph's tables and views, now or later.
    pub const OF_GRAPH: Self = Self(Self::OF_TABLE.0 | Self::CREATE.0 | Self::CONNECT.0);

    pub fn named(name: &str) -> Option<Self> {
        let mut each = EACH.into_iter();
        Some(
            each.find(|(_, known, _)| known.eq_ignore_ascii_case(name))?
                .0,
        )
    }

    pub fn is_empty(self) -> bool {
        self == Self::NONE
    }

    pub fn has_all(self, wanted: Self) -> bool {
        self & wanted == wanted
    }

    pub fn has_any(self, wanted: Self) -> bool {
        !(self & wanted).is_empty()
    }

    pub fn names(self) -> impl Iterator<Item = &'static str> {
        let held = EACH.into_iter().filter(move |(one, ..)| self.has_all(*one));
        held.map(|(_, name, _)| name)
    }

    pub fn letters(self) -> String {
        let held = EACH.into_iter().filter(|(one, ..)| self.has_all(*one));
        held.map(|(.., letter)| letter).collect()
    }
}

impl BitOr for Privileges {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Privileges {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl BitAnd for Privileges {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for Privileges {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl fmt::Display for Privileges {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.names().collect::<Vec<_>>().join(", "))
    }
}

impl From<Privileges> for String {
    fn from(privileges: Privileges) -> Self {
        privileges.letters()
    }
}

impl TryFrom<String> for Privileges {
    type Error = String;

    fn try_from(letters: String) -> Result<Self, String> {
        letters.chars().try_fold(Self::NONE, |held, letter| {
            match EACH.into_iter().find(|(.., known)| *known == letter) {
                Some((one, ..)) => Ok(held | one),
                None => Err(format!("{letter} is not a privilege")),
            }
        })
    }
}
