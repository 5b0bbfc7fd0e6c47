//! The schema of a graph (tables, sequences, macros, types and views) and the roles of a server as
//! plain data, with every rule for changing them. It knows nothing of rows or files.
//!
//! Manifests hold these types as JSON, so a field is never renamed and a new one needs
//! `#[serde(default)]`. Names keep their case and match without regard to ASCII case.

mod access;
mod catalog;
mod change;
mod ddl;
mod diagram;
mod graph_type;
mod objects;
mod paged_map;
mod print;
mod resolve_type;
mod shelf;
mod soundness;
mod stored_value;
mod table;
#[cfg(test)]
mod tests;

pub use access::{
    Grant, GraphId, Need, Object, Privileges, Rights, Role, RoleId, Roles, StoredVerifier,
};
pub use catalog::{Catalog, Entry};
pub use change::CatalogChange;
pub use ddl::{Applied, Derived};
pub use graph_type::GraphType;
pub use objects::{Macro, MacroParameter, NamedType, Sequence, View, ViewLanguage};
pub use print::{quote_name, quote_string};
pub use table::{Column, ColumnDefault, Multiplicity, NodeTable, RelChild, RelTable};
