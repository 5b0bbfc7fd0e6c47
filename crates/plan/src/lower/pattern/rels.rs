//! Choosing the operator that follows a pattern's rels to a node, and its form.

use pergola_exec::{
    Expand, ExpandMode, Extend, Intersect, IntersectSide, PathOutputs, PathSearch, Paths, Repeat,
    Target, Variable,
};
use pergola_types::Result;

use super::Matcher;
use crate::logical::{PatternRel, Recursion};
use crate::lower::demand::Duplicates;
use crate::lower::flow::Flow;

/// Stopping early in shorter lists saves less than going through them again costs.
const DEGREE_WORTH_ROUNDS: f64 = 8.0;

impl Matcher<'_, '_> {
    pub(super) fn follow(&mut self, flow: Flow, node: usize) -> Result<Flow> {
        // A tested rel may come from a part of the pattern that is yet to be joined to these rows.
        let nodes = self.graph.pattern.nodes.iter().zip(self.is_found());
        let is_here: Vec<_> = nodes
            .map(|(node, is_found)| is_found && flow.has(&node.variable))
            .collect();
        let rels = self.graph.rels_to(node, &is_here);
        match self.graph.followed(&rels) {
            &[rel] => {
                let start = usize::from(self.graph.pattern.rels[rel].ends[0] == node);
                self.traverse(flow, rel, start, Target::New(self.node(node)))
            }
            several => self.intersect(flow, node, several.to_vec()),
        }
    }

    /// Matches one rel or path, from its end `start`.
    pub(super) fn traverse(
        &mut self,
        mut flow: Flow,
        index: usize,
        start: usize,
        to: Target,
    ) -> Result<Flow> {
        self.is_matched[index] = true;
        let (rel, needed) = (&self.graph.pattern.rels[index], self.needed());
        let to = match to {
            Target::New(node) if !needed.contains(&node) => Target::Unused,
            to => to,
        };
        if let Some(path) = &rel.recursion {
            return self.paths(flow, rel, path, start, to);
        }
        let variable = Some(rel.variable.clone()).filter(|variable| needed.contains(variable));
        let mode = match self.demand.duplicates {
            _ if variable.is_some() || matches!(to, Target::New(_)) => ExpandMode::Each,
            _ if rel.is_only_tested => ExpandMode::Semi,
            Duplicates::Each => ExpandMode::Each,
            Duplicates::Ignored => ExpandMode::Semi,
            Duplicates::Counted => {
                let count = self.lowering.counter();
                flow.weights.push(count.clone());
                ExpandMode::Count(count)
            }
        };
        let (from, hop) = (self.node(rel.ends[start]), self.lowering.hop(rel, start));
        let statistics = &self.lowering.statistics;
        let sources = statistics.nodes(&self.graph.pattern.nodes[rel.ends[start]].tables);
        let lists_many = mode == ExpandMode::Each
            && !matches!(to, Target::Bound(_))
            && statistics.rels(&hop.legs) >= DEGREE_WORTH_ROUNDS * sources;
        let window = lists_many.then(|| flow.take_window()).flatten();
        flow.extend(
            Expand {
                from,
                hop,
                to,
                rel: variable,
                mode,
                window,
            },
            &needed,
        )
    }

    fn paths(
        &mut self,
        flow: Flow,
        rel: &PatternRel,
        path: &Recursion,
        start: usize,
        to: Target,
    ) -> Result<Flow> {
        let needed = self.needed();
        let wanted = |variable: &Variable| needed.contains(variable).then(|| variable.clone());
        let count = self.lowering.counter();
        let outputs = PathOutputs {
            length: wanted(&path.length).filter(|_| !path.is_length_given),
            cost: wanted(&path.cost),
            nodes: wanted(&path.nodes),
            rels: wanted(&path.rels),
            count: (self.demand.duplicates != Duplicates::Ignored).then(|| count.clone()),
        };
        // The shortest walk to a node repeats no inner node; if directed, it repeats no rel either.
        let is_directed = rel
            .legs
            .iter()
            .all(|leg| leg.direction == rel.legs[0].direction);
        let ends_where_walks_do = match path.search {
            PathSearch::Walks => true,
            PathSearch::Acyclic => path.min <= 1,
            PathSearch::Trails => path.min <= 1 && is_directed,
            _ => false,
        };
        let wants_only_ends = outputs.count.is_none()
            && rel
                .variables()
                .iter()
                .all(|variable| !needed.contains(variable));
        let paths = Paths {
            from: self.node(rel.ends[start]),
            hop: self.lowering.hop(rel, start),
            to,
            end_tables: self.graph.pattern.nodes[rel.ends[1 - start]].tables.clone(),
            min: path.min,
            max: path.max,
            given_length: path.is_length_given.then(|| path.length.clone()),
            search: if ends_where_walks_do && wants_only_ends {
                PathSearch::Reachable
            } else {
                path.search.clone()
            },
            filter: path.filter.clone(),
            is_reversed: start == 1,
            outputs,
        };
        let ends_once = matches!(
            paths.search,
            PathSearch::Reachable | PathSearch::Shortest { all: false, .. }
        );
        let unique = match &paths.to {
            Target::New(end) if ends_once && flow.is_single => Some(end.clone()),
            _ => None,
        };
        Ok(Flow {
            unique,
            ..self.counting(flow, paths, count)?
        })
    }

    fn intersect(&mut self, flow: Flow, node: usize, mut rels: Vec<usize>) -> Result<Flow> {
        let pattern = self.graph.pattern;
        rels.sort_by_key(|&rel| {
            self.found
                .iter()
                .position(|&found| found == self.graph.other_end(rel, node))
        });
        let mut sides = Vec::new();
        for index in rels {
            let rel = &pattern.rels[index];
            let start = usize::from(rel.ends[0] == node);
            // A rel that is read, or a group, is matched afterwards by an operator of its own.
            let is_counted = !self.graph.is_used(index) && !rel.is_multi && !rel.is_only_tested;
            self.is_matched[index] = is_counted || rel.is_only_tested;
            sides.push(IntersectSide {
                from: self.node(rel.ends[start]),
                hop: self.lowering.hop(rel, start),
                is_counted,
            });
        }
        let count = self.lowering.counter();
        let to = Some(self.node(node)).filter(|to| self.needed().contains(to));
        let intersect = Intersect {
            sides,
            tables: pattern.nodes[node].tables.clone(),
            to,
            count: count.clone(),
        };
        self.counting(flow, intersect, count)
    }

    /// Adds an operator each of whose rows stands for `count` matches.
    fn counting(&mut self, mut flow: Flow, operator: impl Extend, count: Variable) -> Result<Flow> {
        let needed = self.needed();
        match self.demand.duplicates {
            Duplicates::Ignored => flow.extend(operator, &needed),
            Duplicates::Counted => {
                flow.weights.push(count);
                flow.extend(operator, &needed)
            }
            Duplicates::Each => {
                let with_count = needed.iter().chain([&count]).cloned().collect();
                flow.extend(operator, &with_count)?
                    .extend(Repeat { times: count }, &needed)
            }
        }
    }
}
