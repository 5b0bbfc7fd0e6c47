//! A [`Fold`] as DataFusion's UDAF, and as its two sorts of accumulator.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, new_empty_array};
use arrow::compute::{not, nullif, prep_null_mask_filter};
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{DataFusionError, Result, ScalarValue};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, EmitTo, GroupsAccumulator, Signature, Volatility,
};
use pergola_types::LogicalType;

use super::collect::{Collected, Outcome};
use super::fold::Fold;
use super::{extreme, total};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Method {
    CountDistinct,
    Sum,
    Average,
    Least,
    Greatest,
    Collect,
}

/// All that is needed to make a [`Fold`].
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Recipe {
    pub method: Method,
    pub input: LogicalType,
    pub output: LogicalType,
    pub distinct: bool,
}

impl Recipe {
    pub fn into_udaf(self) -> Arc<AggregateUDF> {
        // DataFusion's optimiser takes an aggregate named `sum`, `min` or `max` for its own.
        let name = match self.method {
            Method::CountDistinct => "count",
            Method::Sum => "total",
            Method::Average => "mean",
            Method::Least => "minimum",
            Method::Greatest => "maximum",
            Method::Collect => "collect",
        };
        let name = format!("{name}{}", if self.distinct { "_distinct" } else { "" });
        let signature = Signature::any(1, Volatility::Immutable);
        Arc::new(AggregateUDF::new_from_impl(Udaf {
            name,
            signature,
            recipe: self,
        }))
    }

    fn fold(&self) -> Box<dyn Fold> {
        let collected = |outcome| Box::new(Collected::new(&self.input, self.distinct, outcome));
        match self.method {
            Method::Collect => collected(Outcome::List),
            Method::CountDistinct => collected(Outcome::Count),
            Method::Sum | Method::Average if self.distinct => {
                collected(Outcome::Folded(total::new(self)))
            }
            Method::Sum | Method::Average => total::new(self),
            Method::Least => extreme::new(&self.input, Ordering::Less),
            Method::Greatest => extreme::new(&self.input, Ordering::Greater),
        }
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Udaf {
    name: String,
    signature: Signature,
    recipe: Recipe,
}

impl AggregateUDFImpl for Udaf {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.recipe.output.to_arrow())
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let states = self.recipe.fold().state(EmitTo::All).map_err(external)?;
        let field = |(position, state): (usize, &ArrayRef)| {
            let name = format_state_name(args.name, &position.to_string());
            Arc::new(Field::new(name, state.data_type().clone(), true))
        };
        Ok(states.iter().enumerate().map(field).collect())
    }

    fn accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let mut fold = self.recipe.fold();
        // The one group exists even if no row comes.
        fold.update_only_group(&new_empty_array(&self.recipe.input.to_arrow()))
            .map_err(external)?;
        Ok(Box::new(Ungrouped(fold)))
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(Grouped {
            fold: self.recipe.fold(),
            recipe: self.recipe.clone(),
        }))
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        match self.recipe.method {
            Method::Collect => AggregateOrderSensitivity::HardRequirement,
            _ => AggregateOrderSensitivity::Insensitive,
        }
    }
}

fn external(error: pergola_types::Error) -> DataFusionError {
    DataFusionError::External(Box::new(error))
}

struct Grouped {
    fold: Box<dyn Fold>,
    recipe: Recipe,
}

/// Every aggregate skips nulls, so a row that a filter drops becomes one.
fn filtered(values: &ArrayRef, filter: Option<&BooleanArray>) -> Result<ArrayRef> {
    Ok(match filter {
        None => values.clone(),
        Some(filter) if filter.null_count() > 0 => {
            nullif(values, &not(&prep_null_mask_filter(filter))?)?
        }
        Some(filter) => nullif(values, &not(filter)?)?,
    })
}

impl GroupsAccumulator for Grouped {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> Result<()> {
        self.fold
            .update(&filtered(&values[0], filter)?, groups, group_count)
            .map_err(external)
    }

    fn merge_batch(
        &mut self,
        states: &[ArrayRef],
        groups: &[usize],
        group_count: usize,
    ) -> Result<()> {
        self.fold
            .merge(states, groups, group_count)
            .map_err(external)
    }

    fn state(&mut self, emit: EmitTo) -> Result<Vec<ArrayRef>> {
        self.fold.state(emit).map_err(external)
    }

    fn evaluate(&mut self, emit: EmitTo) -> Result<ArrayRef> {
        self.fold.finish(emit).map_err(external)
    }

    /// Each row as a group of its own, for when grouping early does not shrink the input.
    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let groups: Vec<_> = (0..values[0].len()).collect();
        let mut fold = self.recipe.fold();
        fold.update(&filtered(&values[0], filter)?, &groups, groups.len())
            .map_err(external)?;
        fold.state(EmitTo::All).map_err(external)
    }

    fn size(&self) -> usize {
        self.fold.size()
    }
}

struct Ungrouped(Box<dyn Fold>);

impl fmt::Debug for Ungrouped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ungrouped").finish_non_exhaustive()
    }
}

impl Accumulator for Ungrouped {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.0.update_only_group(&values[0]).map_err(external)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.0
            .merge(states, &vec![0; states[0].len()], 1)
            .map_err(external)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let states = self.0.state(EmitTo::All).map_err(external)?;
        states.iter().map(only_row).collect()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        only_row(&self.0.finish(EmitTo::All).map_err(external)?)
    }

    fn size(&self) -> usize {
        self.0.size()
    }
}

fn only_row(array: &ArrayRef) -> Result<ScalarValue> {
    match array.data_type() {
        DataType::List(_) => Ok(ScalarValue::List(Arc::new(array.to_data().into()))),
        _ => ScalarValue::try_from_array(array, 0),
    }
}
