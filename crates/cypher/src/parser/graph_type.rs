//! GQL's graph types and graphs.

use pergola_types::{Error, Result};

use super::types::GQL_NAMES;
use super::{BRACES, Parser};
use crate::ast::{CreateGraphType, EdgeType, ElementType, GraphDdl, Name};

impl Parser<'_> {
    /// A CREATE or DROP of this file's, if one comes next.
    pub(super) fn graph_ddl(&mut self) -> Result<Option<GraphDdl>> {
        let (creates, or_replace) = (self.at("CREATE"), self.at("CREATE OR REPLACE"));
        let mut words = if or_replace { 3 } else { 1 };
        words += usize::from(self.is(words, "PROPERTY"));
        let is_type = self.is(words, "GRAPH TYPE") && !self.ends_statement(words + 2);
        if self.at("ALTER") || !self.is_any(words, &["GRAPH", "DATABASE"]) {
            return Ok(None);
        }
        if or_replace && !is_type {
            return Err(Error::unsupported("CREATE OR REPLACE GRAPH").at(self.offset()));
        }
        for _ in 0..=words + usize::from(is_type) {
            self.advance();
        }
        let conditional = self.eat(if creates {
            "IF NOT EXISTS"
        } else {
            "IF EXISTS"
        });
        let name = self.schema_name()?;
        Ok(Some(match (creates, is_type) {
            (true, true) => self.graph_type(name, or_replace, conditional)?,
            (true, false) => GraphDdl::CreateGraph {
                name,
                if_not_exists: conditional,
                graph_type: self.type_of_graph()?,
            },
            (false, true) => GraphDdl::DropGraphType {
                name,
                if_exists: conditional,
                cascade: self.cascade(),
            },
            (false, false) => GraphDdl::DropGraph {
                name,
                if_exists: conditional,
            },
        }))
    }

    fn type_of_graph(&mut self) -> Result<Option<Name>> {
        let is_typed = self.eat_any(&["TYPED", "::"]);
        if self.is_any(0, &["{", "LIKE", "WITH", "OWNER", "TEMPLATE", "ENCODING"]) {
            let what = format!("\"{}\" after a new graph's name", self.spelling(0));
            return Err(Error::unsupported(what)
                .at(self.offset())
                .with_hint("Write CREATE GRAPH g, or CREATE GRAPH g TYPED t."));
        }
        let has_type = !self.eat("ANY") && (is_typed || !self.ends_statement(0));
        has_type.then(|| self.schema_name()).transpose()
    }

    fn graph_type(
        &mut self,
        name: Name,
        or_replace: bool,
        if_not_exists: bool,
    ) -> Result<GraphDdl> {
        let mut graph_type = CreateGraphType {
            name,
            or_replace,
            if_not_exists,
            nodes: Vec::new(),
            edges: Vec::new(),
        };
        self.eat("AS");
        self.bracketed(BRACES, |parser| parser.element_definition(&mut graph_type))?;
        Ok(GraphDdl::CreateGraphType(graph_type))
    }

    fn element_definition(&mut self, graph_type: &mut CreateGraphType) -> Result<()> {
        // NebulaGraph's spelling names the type first: `NODE TYPE Person (…)`.
        let keywords = [
            ("NODE", false),
            ("VERTEX", false),
            ("EDGE", true),
            ("RELATIONSHIP", true),
        ];
        let announced_edge = self.choose(&keywords);
        let mut name = None;
        if announced_edge.is_some() {
            if !self.is(1, "(") {
                self.eat("TYPE");
            }
            name = Some(self.schema_name()?);
        }
        if !announced_edge.unwrap_or_else(|| self.at_edge_type()) {
            graph_type.nodes.push(self.element_type(["(", ")"], name)?);
            return Ok(());
        }
        let left = self.element_type(["(", ")"], None)?;
        let points_left = self.eat("<");
        self.expect("-")?;
        let element = self.element_type(["[", "]"], name)?;
        self.expect(if points_left { "-" } else { "- >" })?;
        let right = self.element_type(["(", ")"], None)?;
        let (from, to) = if points_left {
            (right, left)
        } else {
            (left, right)
        };
        graph_type.edges.push(EdgeType { element, from, to });
        Ok(())
    }

    fn at_edge_type(&mut self) -> bool {
        self.at("(")
            && self
                .past_bracket(0)
                .is_some_and(|past| self.is_any(past, &["-", "<"]))
    }

    /// Whether a label set starts here. A type may be named like its keyword.
    fn at_label_set(&mut self) -> bool {
        self.at(":") || self.is_any(0, &["LABEL", "LABELS", "IS"]) && self.is_name(1)
    }

    fn element_type(
        &mut self,
        [open, close]: [&str; 2],
        mut name: Option<Name>,
    ) -> Result<ElementType> {
        let start = name
            .as_ref()
            .map_or_else(|| self.offset(), |name| name.span.start);
        self.expect(open)?;
        let (mut keys, mut labels, mut properties) = (Vec::new(), Vec::new(), Vec::new());
        if name.is_none() && self.is_name(0) && !self.at_label_set() {
            name = Some(self.name()?);
            if self.at("(") {
                keys = self.parenthesized(Self::name)?;
            }
        }
        if self.at_label_set() {
            self.advance();
            while labels.is_empty() || self.eat("&") {
                labels.push(self.name()?);
            }
        }
        if self.at("{") {
            self.bracketed(BRACES, |p| {
                p.table_item(&mut properties, &mut keys, GQL_NAMES)
            })?;
        }
        self.expect(close)?;
        Ok(ElementType {
            name,
            keys,
            labels,
            properties,
            span: self.span_from(start),
        })
    }
}
