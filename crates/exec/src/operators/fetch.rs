//! `Fetch`: properties by id, read just before the operator that uses them.

use std::sync::Arc;

use pergola_types::Result;

use super::extend::{Extend, Extension, Extensions};
use crate::explain::listed;
use crate::{Expr, Frame, Run, Variable};

pub struct Fetch {
    pub properties: Vec<(Variable, Expr)>,
}

impl Extend for Fetch {
    fn label(&self) -> String {
        format!(
            "Fetch {}",
            listed(self.properties.iter().map(|(_, property)| property))
        )
    }

    fn adds(&self) -> Vec<Variable> {
        self.properties
            .iter()
            .map(|(variable, _)| variable.clone())
            .collect()
    }

    fn multiplies_rows(&self) -> bool {
        false
    }

    fn extend(self: Arc<Self>, input: &Frame, run: &Arc<Run>) -> Result<Extensions> {
        let mut extension = Extension::one_for_one();
        for (variable, property) in &self.properties {
            extension = extension.with(Some(variable), || property.evaluate(input, run))?;
        }
        Ok(extension.alone())
    }
}
