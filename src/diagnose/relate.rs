//! Whether one message happens before another, for `why`.

use serde::Serialize;

use super::JudgedDoc;
use crate::datatype::Evidence;
use crate::network::{History, HistoryIx, MsgIx};
use crate::report::{ChainStep, Point, PointKind};

#[derive(Serialize)]
pub(crate) struct Relation {
    pub doc: Option<String>,
    /// `before`, `after`, `concurrent`, `same`, `cycle` or `unknown`, of the first message to the second.
    pub relation: &'static str,
    pub message: String,
    pub chain: Vec<ChainStep>,
    pub explanation: Vec<Point>,
}

impl JudgedDoc<'_> {
    /// Whether one message happens before the other, and why.
    pub fn relate(&self, one: MsgIx, other: MsgIx) -> Relation {
        let (network, [first, second]) =
            (&self.execution.network, [one, other].map(|m| self.msg(m)));
        let (relation, message, links) =
            match (network.chain(one, other), network.chain(other, one)) {
                (None, _) if one == other => {
                    ("same", format!("both ids name the message {first}"), vec![])
                }
                (Some(there), Some(back)) => {
                    let links = if one == other { there } else { [there, back].concat() };
                    (
                        "cycle",
                        format!("{first} and {second} lie on a cycle of happens-before"),
                        links,
                    )
                }
                (Some(links), None) => {
                    ("before", format!("{first} happens before {second}"), links)
                }
                (None, Some(links)) => ("after", format!("{second} happens before {first}"), links),
                (None, None) if self.execution.terms.partial => {
                    let message = format!(
                        "this window shows no order of {first} and {second}, though one may exist"
                    );
                    ("unknown", message, vec![])
                }
                (None, None) => {
                    ("concurrent", format!("{first} and {second} are concurrent"), vec![])
                }
            };
        let pairs = [(one, other), (other, one)].into_iter().filter(|_| relation == "concurrent");
        let explanation = Vec::from_iter(pairs.map(|(sent, unseen)| {
            let (name, unseen_name) = (self.msg(sent), self.msg(unseen));
            let Some((sender, send)) = network.messages[sent].origin.zip(self.send_of(sent)) else {
                let text = format!(
                    "{name} has no one broadcast in the trace, so nothing is known to precede it"
                );
                return self.point(PointKind::Unknown, text, &[]);
            };
            let (later, node) = (self.delivery(sender, unseen), self.node(sender));
            let earlier_life = |(history, held): (HistoryIx, &History)| {
                history < sender && held.node == send.node && held.has(unseen)
            };
            let fate = match later {
                _ if network.histories.iter().any(earlier_life) => {
                    ", having lost it in a restart".into()
                }
                Some(at) => format!(", which it delivers only {}", self.by(at)),
                None => String::new(),
            };
            let line = self.line(send.at);
            let text =
                format!("{node} broadcast {name} on {line} without knowing of {unseen_name}{fate}");
            self.point(PointKind::Unseen, text, &Vec::from_iter([send.at].into_iter().chain(later)))
        }));
        Relation {
            doc: self.doc.doc_name(),
            relation,
            message,
            chain: self.chain(&links).0,
            explanation,
        }
    }
}
