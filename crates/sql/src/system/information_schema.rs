//! The SQL standard's views of the catalog.

use pergola_types::Result;

use super::objects::{Constraint, TEMPORARY};
use super::relations::{namespaces, of_attributes, of_classes};
use super::{Access, Class, Kind, Row, Rows};
use crate::context::Context;
use crate::tables::Attribute;
use crate::types::{Datum, Type};

pub(super) const ROWS: &[(&str, Rows)] = &[
    ("schemata", |context| {
        let details = context.details()?;
        let schema = |(_, name): (i64, &str)| {
            row![
                catalog_name = graph(context),
                schema_name = name,
                schema_owner = details.name_of(details.owner(None))
            ]
        };
        Ok(namespaces(context).map(schema).collect())
    }),
    ("tables", |context| {
        of_listed_classes(context, |class| {
            let kind = match class.kind {
                Kind::Table { .. } if class.schema == TEMPORARY => "LOCAL TEMPORARY",
                Kind::Table { .. } => "BASE TABLE",
                Kind::View(_) => "VIEW",
                _ => return None,
            };
            Some(
                [
                    table(class, context),
                    row![
                        table_type = kind,
                        is_insertable_into = yes_or_no(is_writable(class)),
                        is_typed = "NO"
                    ],
                ]
                .concat(),
            )
        })
    }),
    ("views", |context| {
        of_listed_classes(context, |class| match &class.kind {
            Kind::View(query) => Some(
                [
                    table(class, context),
                    row![
                        view_definition = query.as_ref(),
                        check_option = "NONE",
                        is_updatable = "NO",
                        is_insertable_into = "NO",
                        is_trigger_updatable = "NO",
                        is_trigger_deletable = "NO",
                        is_trigger_insertable_into = "NO"
                    ],
                ]
                .concat(),
            ),
            _ => None,
        })
    }),
    ("columns", |context| {
        let access = Access::of_session(context)?;
        of_attributes(context, |class, number, attribute| {
            (matches!(class.kind, Kind::Table { .. } | Kind::View(_)) && access.is_listed(class))
                .then(|| column(class, number, attribute, context))
        })
    }),
    ("table_constraints", |context| {
        of_constraints(context, |constraint, class| {
            Some(vec![
                [
                    table(class, context),
                    row![
                        constraint_type = if constraint.references.is_some() {
                            "FOREIGN KEY"
                        } else {
                            "PRIMARY KEY"
                        },
                        is_deferrable = "NO",
                        initially_deferred = "NO",
                        enforced = "YES"
                    ],
                ]
                .concat(),
            ])
        })
    }),
    ("key_column_usage", |context| {
        of_constraints(context, |constraint, class| {
            let usage = |(position, &number): (i64, &i64)| {
                let positions = row![
                    ordinal_position = position,
                    position_in_unique_constraint = constraint.references.map(|_| position)
                ];
                Some([used_column(class, number, context)?, positions].concat())
            };
            (1..).zip(&constraint.columns).map(usage).collect()
        })
    }),
    ("constraint_column_usage", |context| {
        of_constraints(context, |constraint, class| match constraint.references {
            Some((referred, number)) => Some(vec![used_column(
                context.objects().class(referred)?,
                number,
                context,
            )?]),
            None => constraint
                .columns
                .iter()
                .map(|&number| used_column(class, number, context))
                .collect(),
        })
    }),
    ("referential_constraints", |context| {
        of_constraints(context, |constraint, _| {
            let key = constraint
                .references
                .and(context.objects().class(constraint.index))?;
            Some(vec![row![
                unique_constraint_catalog = graph(context),
                unique_constraint_schema = key.schema,
                unique_constraint_name = &key.name,
                match_option = "NONE",
                update_rule = "NO ACTION",
                delete_rule = "NO ACTION"
            ]])
        })
    }),
    ("sequences", |context| {
        of_listed_classes(context, |class| match &class.kind {
            Kind::Sequence(sequence) => Some(row![
                sequence_catalog = graph(context),
                sequence_schema = class.schema,
                sequence_name = &class.name,
                data_type = "bigint",
                numeric_precision = 64,
                numeric_precision_radix = 2,
                numeric_scale = 0,
                start_value = sequence.start.to_string(),
                minimum_value = sequence.min.to_string(),
                maximum_value = sequence.max.to_string(),
                increment = sequence.increment.to_string(),
                cycle_option = yes_or_no(sequence.cycle)
            ]),
            _ => None,
        })
    }),
    ("character_sets", |context| {
        Ok(vec![row![
            character_set_name = "UTF8",
            character_repertoire = "UCS",
            form_of_use = "UTF8",
            default_collate_catalog = graph(context),
            default_collate_schema = "pg_catalog",
            default_collate_name = "C"
        ]])
    }),
];

fn of_listed_classes(context: &Context, row: impl Fn(&Class) -> Option<Row>) -> Result<Vec<Row>> {
    let access = Access::of_session(context)?;
    of_classes(context, |class| {
        row(class).filter(|_| access.is_listed(class))
    })
}

fn graph(context: &Context) -> &str {
    &context.session.graph
}

fn yes_or_no(is_so: bool) -> &'static str {
    if is_so { "YES" } else { "NO" }
}

fn is_writable(class: &Class) -> bool {
    class.is_table() && !class.is_system()
}

fn table(class: &Class, context: &Context) -> Row {
    row![
        table_catalog = graph(context),
        table_schema = class.schema,
        table_name = &class.name
    ]
}

fn used_column(class: &Class, number: i64, context: &Context) -> Option<Row> {
    Some(
        [
            table(class, context),
            row![column_name = &class.attribute(number)?.name],
        ]
        .concat(),
    )
}

/// Adds the name of its constraint to each row.
fn of_constraints(
    context: &Context,
    rows: impl Fn(&Constraint, &Class) -> Option<Vec<Row>>,
) -> Result<Vec<Row>> {
    let named_rows = |constraint: &Constraint| {
        let class = context.objects().class(constraint.table)?;
        let name = row![
            constraint_catalog = graph(context),
            constraint_schema = class.schema,
            constraint_name = &constraint.name
        ];
        Some(
            rows(constraint, class)?
                .into_iter()
                .map(move |row| [row, name.clone()].concat()),
        )
    };
    Ok(context
        .objects()
        .constraints
        .iter()
        .filter_map(named_rows)
        .flatten()
        .collect())
}

fn column(class: &Class, number: i64, attribute: &Attribute, context: &Context) -> Row {
    let (ty, length) = (
        &attribute.ty,
        (attribute.modifier >= 4).then(|| attribute.modifier - 4),
    );
    let (precision, radix, scale) = match ty {
        Type::Numeric => (
            length.map(|length| length >> 16),
            Some(10),
            length.map(|length| length & 0xffff),
        ),
        Type::Float4 => (Some(24), Some(2), None),
        Type::Float8 => (Some(53), Some(2), None),
        _ if ty.is_integer() => (Some(i32::from(ty.pg().length()) * 8), Some(2), Some(0)),
        _ => (None, None, None),
    };
    let fraction_digits = match ty {
        Type::Date => Datum::Int(0),
        Type::Time | Type::Timestamp | Type::TimestampTz | Type::Interval => {
            (if attribute.modifier < 0 {
                6
            } else {
                attribute.modifier
            })
            .into()
        }
        _ => Datum::Null,
    };
    let own = row![
        column_name = &attribute.name,
        ordinal_position = number,
        column_default = attribute.default.as_ref(),
        is_nullable = yes_or_no(!attribute.not_null),
        data_type = if ty.item().is_some() {
            "ARRAY".to_owned()
        } else {
            ty.to_string()
        },
        character_maximum_length = length.filter(|_| ty.is_string()),
        character_octet_length = (ty.is_string() && *ty != Type::Name)
            .then(|| length.map_or(1 << 30, |length| length * 4)),
        numeric_precision = precision,
        numeric_precision_radix = radix,
        numeric_scale = scale,
        datetime_precision = fraction_digits,
        udt_catalog = graph(context),
        udt_schema = "pg_catalog",
        udt_name = ty.pg().name(),
        dtd_identifier = number.to_string(),
        is_self_referencing = "NO",
        is_identity = "NO",
        identity_cycle = "NO",
        is_generated = "NEVER",
        is_updatable = yes_or_no(is_writable(class))
    ];
    [table(class, context), own].concat()
}
