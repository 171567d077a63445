//! Curves of several runs at several times in one panel.

use super::Source;
use super::chart::{Label, Line, Panel, Pen};

#[derive(Default)]
pub struct Moments(Vec<Moment>);

struct Moment {
    run: usize,
    pen: Pen,
    /// How many of the same run came before it.
    order: usize,
    /// The run's name, the place and the time.
    facts: [Label; 3],
    line: Line,
}

impl Moments {
    pub fn add(&mut self, source: &Source, time: f64, place: Label, line: impl Into<Line>) {
        let (run, mut line) = (source.index, line.into());
        line.facts.push(("t".into(), time));
        line.facts.extend(source.parameters.iter().cloned());
        self.0.push(Moment {
            run,
            pen: source.pen,
            order: self
                .0
                .iter()
                .rev()
                .take_while(|moment| moment.run == run)
                .count(),
            facts: [source.name.clone(), place, source.at_time(time)],
            line,
        });
    }

    /// What all the curves share goes in the title, and what tells them apart in the legend.
    /// One run's times differ in colour; with several runs, colour is the run and dashes the time.
    pub fn draw_on(self, mut panel: Panel) -> Panel {
        let Some(first) = self.0.first() else {
            return panel;
        };
        let is_shared = [0, 1, 2]
            .map(|fact| (self.0.iter()).all(|moment| moment.facts[fact] == first.facts[fact]));
        let facts = |moment: &Moment, shared: bool| {
            let facts = moment.facts.clone().into_iter().zip(is_shared);
            Label::list(facts.filter_map(|(fact, is_shared)| (is_shared == shared).then_some(fact)))
        };
        panel.title = Label::list([panel.title, facts(first, true)]);
        let is_one_run = self.0.iter().all(|moment| moment.run == first.run);
        let count = self.0.len();
        for moment in self.0 {
            let pen = match moment.order {
                order if is_one_run => Pen::ordered(order, count),
                0 => moment.pen,
                order => moment.pen.dashed(order),
            };
            panel.add_curve(facts(&moment, false), pen, moment.line);
        }
        panel
    }
}
