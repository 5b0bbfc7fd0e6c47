//! The names of result columns that have no alias. They are Kùzu's, because programs read columns
//! by name: `a.age`, `COUNT_STAR()`, `SUM(a.age)`, `+(a.age,1)`.

use pergola_cypher::ast::{self, ExprKind, Literal};

use super::Binder;
use super::term::Term;

const OPERATOR_NAMES: [(&str, &str); 6] = [
    ("=", "EQUALS"),
    ("<>", "NOT_EQUALS"),
    ("<", "LESS_THAN"),
    ("<=", "LESS_THAN_EQUALS"),
    (">", "GREATER_THAN"),
    (">=", "GREATER_THAN_EQUALS"),
];

impl Binder<'_> {
    pub(super) fn column_name(&self, expr: &ast::Expr) -> String {
        let called = |name: &str, arguments: &mut dyn Iterator<Item = &ast::Expr>| {
            let arguments: Vec<_> = arguments
                .map(|argument| self.column_name(argument))
                .collect();
            format!("{name}({})", arguments.join(","))
        };
        match &expr.kind {
            ExprKind::Variable(name) => name.clone(),
            ExprKind::Literal(Literal::String(text)) => text.clone(),
            ExprKind::Literal(Literal::Bool(value)) => {
                if *value { "True" } else { "False" }.to_owned()
            }
            ExprKind::Literal(Literal::Double(value)) => format!("{value:.6}"),
            ExprKind::CountStar => "COUNT_STAR()".to_owned(),
            ExprKind::Property(owner, name) => match self.term_named(owner) {
                Some(Term::Entity(entity)) => {
                    let declared = self
                        .property_names(entity)
                        .into_iter()
                        .find(|known| name.is(known));
                    format!(
                        "{}.{}",
                        self.column_name(owner),
                        declared.unwrap_or(&name.text)
                    )
                }
                _ => format!("STRUCT_EXTRACT({},{name})", self.column_name(owner)),
            },
            ExprKind::List(items) => called("LIST_CREATION", &mut items.iter()),
            ExprKind::Struct(members) => {
                called("STRUCT_PACK", &mut members.iter().map(|(_, value)| value))
            }
            ExprKind::And(operands) => called("AND", &mut operands.iter()),
            ExprKind::Or(operands) => called("OR", &mut operands.iter()),
            ExprKind::IsNull { operand, negated } => called(
                if *negated { "IS_NOT_NULL" } else { "IS_NULL" },
                &mut std::iter::once(&**operand),
            ),
            ExprKind::Call(call) => self.call_name(call),
            _ => expr.span.of(self.text).to_owned(),
        }
    }

    fn call_name(&self, call: &ast::Call) -> String {
        let operator = OPERATOR_NAMES
            .iter()
            .find(|(symbol, _)| call.name.is(symbol));
        let name = operator.map_or_else(
            || call.name.text.to_ascii_uppercase(),
            |(_, name)| (*name).to_owned(),
        );
        let arguments: Vec<_> = call
            .arguments
            .iter()
            .map(|argument| self.column_name(&argument.value))
            .collect();
        let (arguments, distinct) = (
            arguments.join(","),
            if call.distinct { "DISTINCT " } else { "" },
        );
        match (
            name.as_str(),
            call.arguments
                .first()
                .and_then(|first| self.term_named(&first.value)),
        ) {
            ("ID", Some(Term::Entity(_))) => format!("{arguments}._ID"),
            ("COUNT", Some(Term::Entity(_))) => format!("COUNT({distinct}{arguments}._ID)"),
            ("LENGTH", Some(Term::Chain(_))) => format!("{arguments}._LENGTH"),
            _ => format!("{name}({distinct}{arguments})"),
        }
    }

    fn term_named(&self, expr: &ast::Expr) -> Option<&Term> {
        match &expr.kind {
            ExprKind::Variable(name) => self.scope.get(name),
            _ => None,
        }
    }
}
