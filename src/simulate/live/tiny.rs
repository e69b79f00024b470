//! Every small history of edits, handed over in every way: the paper's `concurrent_ops_commute`,
//! put to the implementation. Faults that are found here need hardly any shrinking.

use fastrand::Rng;

use crate::datatype::simulate::{NodeNumber, Palette, Simulate, Wish};
use crate::simulate::features::Features;
use crate::simulate::script::{Label, NodeAction, Script};

/// Who makes each edit, and which of the earlier ones its author has by then.
type Shape = &'static [(NodeNumber, &'static [Label])];

const PAIR: Shape = &[(0, &[]), (1, &[])];
const SEQUEL: Shape = &[(0, &[]), (1, &[0])];
const TRIPLES: [Shape; 6] = [
    &[(0, &[]), (1, &[]), (2, &[])],
    // The last edit is made after seeing only one of the others.
    &[(0, &[]), (1, &[]), (0, &[0])],
    &[(0, &[]), (1, &[]), (2, &[0])],
    // It is made after seeing both.
    &[(0, &[]), (1, &[]), (0, &[0, 1])],
    &[(0, &[]), (1, &[]), (2, &[0, 1])],
    &[(0, &[]), (1, &[0]), (0, &[0, 1])],
];

/// Two edits build on a third, while another author knows of none of them.
const FORK: Shape = &[(0, &[]), (1, &[]), (2, &[0]), (0, &[0])];
/// This is of interest only if the messages can overtake each other.
const TYPING: Shape = &[(0, &[]), (0, &[0]), (0, &[0, 1]), (0, &[0, 1, 2])];

/// The edits' labels are their places in the shape; those of other edits start here.
const OTHERS: Label = 4;
/// A shape with more choices of edits than this is not played in every way for each choice.
const FEW_CHOICES: usize = 9;
/// Nor is a choice played in more orders than this.
const MOST_ORDERS: usize = 6;

/// How a node comes by the edits of the others.
#[derive(Clone)]
enum Route {
    /// One by one, in this order. A node that makes no edit takes part too.
    Singly(Vec<Label>),
    Batched,
    /// Each author merges the state of each other, and its own.
    Merged,
    /// The last author gathers everything, and the others get it from there in one go.
    Relayed,
    /// The authors restart before and after their edits, and a bystander gets the edits backwards.
    Restarted,
    /// The first edit becomes stable and is collected before the last is made.
    Collected,
}

/// The simplest scenarios come first. The rest are shuffled, so that any part is a fair sample.
pub(super) fn scripts((datatype, features): (&dyn Simulate, Features)) -> Vec<Script> {
    let (mut pairs, mut larger) = (Vec::new(), Vec::new());
    for palette in &datatype.palettes(features.ranges) {
        let family = |shape| family(palette, shape, features, false);
        pairs.extend([PAIR, SEQUEL].into_iter().flat_map(family));
        let shapes = TRIPLES.into_iter().chain([FORK]).chain(features.disorder.then_some(TYPING));
        larger.extend(shapes.filter(|shape| shape.len() <= palette.most_edits).flat_map(family));
        if features.transactions && palette.most_edits > 2 {
            larger.extend(self::family(palette, TRIPLES[1], features, true));
        }
    }
    Rng::with_seed(0).shuffle(&mut larger);
    pairs.extend(larger);
    pairs
}

/// Every choice of edits in one shape. `joins` makes a transaction of one author's edits.
fn family(palette: &Palette, shape: Shape, features: Features, joins: bool) -> Vec<Script> {
    let all = Vec::from_iter(palette.wishes.iter().chain(&palette.sequels));
    let makes_sense = |choice: &Vec<usize>| {
        choice
            .iter()
            .zip(shape)
            .all(|(&at, (_, seen))| at < palette.wishes.len() || !seen.is_empty())
    };
    let choices = Vec::from_iter(tuples(all.len(), shape.len()).filter(makes_sense));
    // Ties are broken by the names of the nodes, so scenarios are also played with those reversed.
    // If all edits are concurrent, the choices see to that, and to half of the orders too.
    let is_symmetric = shape.iter().all(|(_, seen)| seen.is_empty());
    let is_whole = choices.len() <= FEW_CHOICES || shape.len() == 2;
    let (mut rng, mut scripts) = (Rng::with_seed(1), Vec::new());
    for choice in &choices {
        let edits = Vec::from_iter(choice.iter().map(|&at| all[at].clone()));
        let scenario = Scenario { base: &palette.base, shape, edits, features, joins };
        let (mut orders, mut others) = (orders(shape, features.disorder), ways(shape, features));
        if !is_whole || orders.len() > MOST_ORDERS {
            rng.shuffle(&mut orders);
            orders.truncate(if is_symmetric || shape.len() > 3 { 3 } else { MOST_ORDERS });
        }
        others.retain(|way| is_whole || matches!(way, Route::Collected) || rng.bool());
        for way in orders.into_iter().map(Route::Singly).chain(others) {
            let reversals: &[bool] = match is_whole || matches!(way, Route::Collected) {
                true if is_symmetric => &[false],
                true => &[false, true],
                false => &[rng.bool()],
            };
            scripts.extend(reversals.iter().map(|&is_reversed| scenario.script(&way, is_reversed)));
        }
    }
    scripts
}

/// The ways other than one by one.
fn ways(shape: Shape, features: Features) -> Vec<Route> {
    let is_last_informed = shape.len() == 3 && shape[2].1 == [0];
    let others = [
        (features.batches, Route::Batched),
        (features.snapshots, Route::Merged),
        (features.snapshots && shape.len() > 2, Route::Relayed),
        (features.restarts, Route::Restarted),
        (features.collect && is_last_informed, Route::Collected),
    ];
    Vec::from_iter(others.into_iter().filter_map(|(is_possible, way)| is_possible.then_some(way)))
}

/// The orders in which a node may get the edits of a shape.
fn orders(shape: Shape, disorder: bool) -> Vec<Vec<Label>> {
    let is_allowed = |order: &Vec<Label>| {
        order.iter().enumerate().all(|(done, edit)| {
            let is_due = shape[*edit].1.iter().all(|before| order[..done].contains(before));
            !order[..done].contains(edit) && (is_due || disorder)
        })
    };
    Vec::from_iter(tuples(shape.len(), shape.len()).filter(is_allowed))
}

/// Every sequence of `len` numbers below `choices`.
fn tuples(choices: usize, len: usize) -> impl Iterator<Item = Vec<usize>> {
    let digits = move |number| (0..len as u32).map(move |at| number / choices.pow(at) % choices);
    (0..choices.pow(len as u32)).map(move |number| Vec::from_iter(digits(number)))
}

struct Scenario<'a> {
    /// Edits that every node has before the others are made.
    base: &'a [Wish],
    shape: Shape,
    edits: Vec<Wish>,
    features: Features,
    joins: bool,
}

type NodeActions = Vec<(NodeNumber, NodeAction)>;

impl Scenario<'_> {
    fn authors(&self) -> usize {
        self.shape.iter().map(|&(author, _)| author + 1).max().unwrap_or_default()
    }

    fn script(&self, way: &Route, is_reversed: bool) -> Script {
        let authors = self.authors();
        let has_bystander = match way {
            _ if authors == 1 => true,
            Route::Singly(_) | Route::Batched => true,
            Route::Merged | Route::Restarted => self.features.disorder,
            Route::Relayed | Route::Collected => false,
        };
        let (nodes, mut actions) = (authors + usize::from(has_bystander), Vec::new());
        let base = Vec::from_iter((OTHERS + 1..).take(self.base.len()));
        let made = base.iter().zip(self.base);
        actions.extend(made.map(|(&label, wish)| (0, NodeAction::Edit(label, vec![wish.clone()]))));
        for node in 1..nodes {
            actions.extend(base.iter().map(|&label| (node, NodeAction::Deliver(label))));
        }
        self.make_edits(way, &mut actions);
        self.hand_over(way, nodes, &mut actions);
        for (node, _) in actions.iter_mut().filter(|(node, _)| is_reversed && *node < authors) {
            *node = authors - 1 - *node;
        }
        Script { nodes, actions }
    }

    fn make_edits(&self, way: &Route, actions: &mut NodeActions) {
        if self.joins {
            let [first, second, third] = [0, 1, 2].map(|at| self.edits[at].clone());
            return actions.extend([
                (0, NodeAction::Edit(0, vec![first, third])),
                (1, NodeAction::Edit(1, vec![second])),
            ]);
        }
        for (label, (&(author, seen), wish)) in self.shape.iter().zip(&self.edits).enumerate() {
            let foreign = seen.iter().copied().filter(|&edit| self.shape[edit].0 != author);
            match way {
                Route::Merged => {
                    actions.extend(foreign.map(|edit| (author, NodeAction::Merge(edit))))
                }
                Route::Batched => actions.push((author, NodeAction::Batch(foreign.collect()))),
                Route::Singly(_) | Route::Relayed | Route::Restarted | Route::Collected => {
                    actions.extend(foreign.map(|edit| (author, NodeAction::Deliver(edit))));
                }
            }
            match way {
                Route::Restarted if !seen.is_empty() => actions.push((author, NodeAction::Restart)),
                Route::Collected if label == 2 => {
                    actions.extend([(1, NodeAction::Deliver(0)), (1, NodeAction::Collect)]);
                }
                _ => {}
            }
            actions.push((author, NodeAction::Edit(label, vec![wish.clone()])));
            if matches!(way, Route::Merged) {
                actions.push((author, NodeAction::Snapshot(label)));
            }
        }
    }

    /// The player hands over whatever this leaves, and reads each node that has changed.
    fn hand_over(&self, way: &Route, nodes: usize, actions: &mut NodeActions) {
        let (authors, labels) = (self.authors(), 0..self.shape.len());
        let singly = |node, order: &[Label]| {
            let steps =
                order.iter().flat_map(|&edit| [NodeAction::Deliver(edit), NodeAction::Read]);
            Vec::from_iter(steps.map(|action| (node, action)))
        };
        let backwards = Vec::from_iter(labels.clone().rev());
        let lacks = |node: NodeNumber, edit: &Label| {
            let own = self.shape.iter().enumerate().filter(|(_, (author, _))| *author == node);
            !own.into_iter().any(|(label, (_, seen))| label == *edit || seen.contains(edit))
        };
        let lacking = |node, order: &[Label]| {
            Vec::from_iter(order.iter().copied().filter(|it| lacks(node, it)))
        };
        match way {
            Route::Singly(order) => {
                (0..nodes).for_each(|node| actions.extend(singly(node, &lacking(node, order))));
                if self.features.disorder {
                    actions.extend([
                        (authors, NodeAction::Deliver(order[0])),
                        (authors, NodeAction::Read),
                    ]);
                }
            }
            Route::Batched => {
                let forwards = Vec::from_iter(labels);
                let order = |node| if node < authors { &forwards } else { &backwards };
                actions.extend(
                    (0..nodes).map(|node| (node, NodeAction::Batch(lacking(node, order(node))))),
                );
            }
            Route::Merged => {
                // The oldest state comes last, when the node has moved on from it.
                for node in 0..authors {
                    for snapshot in lacking(node, &backwards).into_iter().chain([0]) {
                        actions.extend([
                            (node, NodeAction::Merge(snapshot)),
                            (node, NodeAction::Read),
                        ]);
                    }
                }
                (authors..nodes).for_each(|node| actions.extend(singly(node, &backwards)));
            }
            Route::Relayed => {
                let relay = self.shape[self.shape.len() - 1].0;
                actions.extend(singly(relay, &lacking(relay, &backwards)));
                actions.push((relay, NodeAction::Snapshot(0)));
                let others = (0..authors).filter(|&node| node != relay);
                actions.extend(others.map(|node| (node, NodeAction::Merge(0))));
                // A clock that was lost on the way shows only in the next edit.
                actions.push((
                    (relay + 1) % authors,
                    NodeAction::Edit(OTHERS, vec![self.edits[0].clone()]),
                ));
            }
            Route::Restarted => {
                (0..nodes)
                    .for_each(|node| actions.extend(singly(node, &lacking(node, &backwards))));
                actions.extend([
                    (0, NodeAction::Restart),
                    (0, NodeAction::Edit(OTHERS, vec![self.edits[0].clone()])),
                ]);
            }
            Route::Collected => {
                (0..nodes)
                    .for_each(|node| actions.extend(singly(node, &lacking(node, &backwards))));
                actions.extend((0..nodes).map(|node| (node, NodeAction::Collect)));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_orders_are_the_linear_extensions_of_happens_before() {
        assert_eq!(orders(TRIPLES[1], false), [[0, 2, 1], [1, 0, 2], [0, 1, 2]]);
        assert_eq!(orders(TRIPLES[0], false).len(), 6);
        assert_eq!(orders(TRIPLES[1], true).len(), 6);
    }
}
