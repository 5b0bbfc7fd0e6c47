//! What an expression uses that the rows before its own may have changed.

use pergola_types::{ColumnId, TableId, Value};

use crate::{Expr, Op};

/// A column of a node table or a child.
pub(super) type Column = (TableId, ColumnId);

/// A call of `nextval` or `currval`.
pub(super) struct SequenceUse {
    /// In lower case. Empty if it is computed.
    pub name: String,
    pub advances: bool,
}

impl Expr {
    fn visit<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        visit(self);
        (self.arguments.iter()).for_each(|argument| argument.visit(visit));
    }

    /// For each place that reads `column`, the node or rel that it is read from, or `None` if
    /// that may be any.
    pub(super) fn readers_of(&self, (table, column): Column) -> Vec<Option<&Self>> {
        let mut readers = Vec::new();
        self.visit(&mut |part| match &part.op {
            Op::Property(property)
                if (property.in_table(table)).is_some_and(|stored| stored.column == column) =>
            {
                readers.push(Some(&part.arguments[0]));
            }
            Op::Current => readers.push(None),
            _ => {}
        });
        readers
    }

    pub(super) fn reads_any(&self, columns: &[Column]) -> bool {
        (columns.iter()).any(|&column| !self.readers_of(column).is_empty())
    }

    pub(super) fn as_sequence_use(&self) -> Option<SequenceUse> {
        let Op::Call(callee) = &self.op else {
            return None;
        };
        matches!(callee.name.as_str(), "nextval" | "currval").then(|| SequenceUse {
            name: match self.arguments[0].as_literal() {
                Some(Value::String(name)) => name.to_ascii_lowercase(),
                _ => String::new(),
            },
            advances: callee.name == "nextval",
        })
    }

    pub(super) fn sequence_uses(&self) -> Vec<SequenceUse> {
        let mut uses = Vec::new();
        self.visit(&mut |part| uses.extend(part.as_sequence_use()));
        uses
    }
}
