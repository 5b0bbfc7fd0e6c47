//! `Optional`, `Exists` and `NotExists`: steps of their own, run for each frame of rows.

use std::sync::Arc;

use arrow::array::{BooleanArray, new_null_array};
use pergola_types::Result;

use super::{Chain, Repeats, Share, Stage, Step, Steps};
use crate::join::block::{self, ProbeKind};
use crate::join::formulas::Formulas;
use crate::join::frame::{Frame, Register, Registers};
use crate::join::route::{Homes, Move};

pub struct Probe {
    kind: ProbeKind,
    /// Holds the position of the row that a match is for.
    register: Register,
    steps: Steps,
    outputs: Vec<(Register, arrow::datatypes::DataType)>,
    values: Formulas,
    keep: Registers,
}

impl Probe {
    pub fn new(
        probe: &block::Probe,
        moves: &[Move],
        homes: &Homes,
        live: &mut Registers,
    ) -> Result<Self> {
        let outputs = probe
            .outputs
            .iter()
            .filter(|output| live.remove(&output.register));
        let outputs: Vec<_> = outputs.collect();
        let keep = live.clone();
        let mut inner = Registers::from([probe.register]);
        let values = Formulas::new(
            outputs.iter().map(|output| &output.value),
            homes,
            &mut inner,
        )?;
        let repeats = match probe.kind {
            ProbeKind::Optional => Repeats::Matter,
            ProbeKind::Semi | ProbeKind::Anti => Repeats::DoNotMatter,
        };
        let steps = Steps::new(moves, homes, &mut inner, repeats)?;
        inner.remove(&probe.register);
        live.extend(inner);
        Ok(Self {
            kind: probe.kind,
            register: probe.register,
            steps,
            outputs: outputs
                .iter()
                .map(|output| (output.register, output.ty.clone()))
                .collect(),
            values,
            keep,
        })
    }
}

impl Step for Probe {
    fn label(&self) -> String {
        let name = match self.kind {
            ProbeKind::Optional => "Optional",
            ProbeKind::Semi => "Exists",
            ProbeKind::Anti => "NotExists",
        };
        name.to_owned()
    }

    fn start(self: Arc<Self>, share: &Arc<Share>) -> Result<Box<dyn Stage>> {
        Ok(Box::new(Probing {
            chain: self.steps.start(share)?,
            step: self,
            share: share.clone(),
            input: None,
            is_matched: Vec::new(),
        }))
    }

    fn inner(&self) -> Option<&Steps> {
        Some(&self.steps)
    }
}

struct Probing {
    step: Arc<Probe>,
    share: Arc<Share>,
    chain: Chain,
    input: Option<Frame>,
    is_matched: Vec<bool>,
}

impl Probing {
    /// Notes the matches, and gives the rows that they make.
    fn matched(&mut self, matches: &Frame) -> Result<Frame> {
        let (step, Some(input), 1..) = (&self.step, &self.input, matches.rows) else {
            return Ok(Frame::default());
        };
        let positions = matches.node_rows(step.register)?;
        (positions.iter()).for_each(|&position| self.is_matched[position as usize] = true);
        if step.kind != ProbeKind::Optional {
            return Ok(Frame::default());
        }
        let mut frame = input.picked(positions.to_vec(), &step.keep)?;
        let values = step.values.evaluate(matches, &self.share.context)?;
        for ((register, _), values) in step.outputs.iter().zip(values) {
            frame.set(*register, values);
        }
        Ok(frame)
    }

    /// The rows that are left to give once all matches are known.
    fn rest(&self, input: Frame) -> Result<Frame> {
        let wanted = self.step.kind == ProbeKind::Semi;
        let passes = self
            .is_matched
            .iter()
            .map(|&is_matched| is_matched == wanted);
        let passes = BooleanArray::new(passes.collect(), None);
        let mut frame = input.filtered(&passes, &self.step.keep)?;
        for (register, ty) in &self.step.outputs {
            frame.set(*register, new_null_array(ty, frame.rows));
        }
        Ok(frame)
    }
}

impl Stage for Probing {
    fn feed(&mut self, frame: Frame) -> Result<()> {
        let mut numbered = frame.clone();
        numbered.set_rows(self.step.register, (0..frame.rows as u32).collect());
        self.is_matched = vec![false; frame.rows];
        self.input = Some(frame);
        self.chain.feed(numbered)
    }

    fn next(&mut self) -> Result<Option<Frame>> {
        match self.chain.next()? {
            Some(matches) => self.matched(&matches).map(Some),
            None => self.input.take().map(|input| self.rest(input)).transpose(),
        }
    }
}
