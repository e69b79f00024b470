//! Every delivery order of two or three edits: the paper's `concurrent_ops_commute`, put to the
//! implementation. Faults that are found here need hardly any shrinking.

use crate::simulate::script::{Edit, Kind, Node, Script, Spot, Step, Wish};
use crate::simulate::workload::Abilities;

/// Who makes each edit, and which earlier one happens before it.
type Shape = &'static [(Node, Option<usize>)];

const PAIR: Shape = &[(0, None), (1, None)];
const TRIPLES: [Shape; 4] = [
    &[(0, None), (0, Some(0)), (1, None)],
    &[(1, None), (1, Some(0)), (0, None)],
    &[(0, None), (1, None), (2, None)],
    &[(0, None), (2, Some(0)), (1, None)],
];

/// The edits' labels are their places in the shape; those of other edits start here.
const OTHERS: usize = 3;

pub(super) fn scripts(abilities: Abilities) -> Vec<Script> {
    let insert = |index| Wish::Insert(Spot::Index(index), ' ');
    let delete = |index| Wish::Delete(Spot::Index(index), ' ');
    let (add, count) = (|at| Wish::Exactly(Edit::Add(at)), |by| Wish::Exactly(Edit::Count(by)));
    // Triples draw on the first few wishes only.
    let (base, wishes, few) = match abilities.kind {
        Kind::Rga | Kind::List => (
            vec![insert(0), insert(1)],
            vec![insert(1), insert(2), delete(1), insert(0), delete(0)],
            3,
        ),
        Kind::Orset => (vec![add(0)], vec![add(0), Wish::Toggle(0), add(1)], 3),
        Kind::Counter => (vec![count(1)], vec![count(1), count(-2), count(1 << 32)], 2),
    };
    let mut scripts = Vec::new();
    let mut add_all = |base: &[Wish], shape: Shape, wishes: &[Wish]| {
        for choice in tuples(wishes.len(), shape.len()) {
            let edits = Vec::from_iter(choice.iter().map(|&at| wishes[at]));
            let scenario = Scenario { base, shape, edits };
            let orders = tuples(shape.len(), shape.len());
            let orders = orders.filter(|order| scenario.allows(order, abilities.disorder));
            scripts.extend(orders.map(|order| scenario.by_messages(&order, abilities.disorder)));
            scripts.extend(abilities.snapshots.then(|| scenario.by_snapshots()));
        }
    };
    add_all(&[], PAIR, &wishes[..few]);
    add_all(&base, PAIR, &wishes);
    TRIPLES.into_iter().for_each(|shape| add_all(&base, shape, &wishes[..few]));
    scripts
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
}

impl Scenario<'_> {
    fn allows(&self, order: &[usize], disorder: bool) -> bool {
        order.iter().enumerate().all(|(done, edit)| {
            let is_due = self.shape[*edit].1.is_none_or(|before| order[..done].contains(&before));
            !order[..done].contains(edit) && (is_due || disorder)
        })
    }

    /// Makes all the edits. The last node makes none, and so can take them in any order.
    fn start(&self) -> Script {
        let nodes = self.shape.iter().map(|&(author, _)| author + 2).max().unwrap_or_default();
        let mut steps = Vec::new();
        for (label, &wish) in (OTHERS..).zip(self.base) {
            steps.push(edit(0, label, wish));
            steps.extend((1..nodes).map(|node| Step::Deliver(node, label)));
        }
        for (label, (&(author, before), &wish)) in self.shape.iter().zip(&self.edits).enumerate() {
            steps.extend(before.map(|before| Step::Deliver(author, before)));
            steps.push(edit(author, label, wish));
        }
        Script { nodes, steps }
    }

    fn by_messages(&self, order: &[usize], disorder: bool) -> Script {
        let Script { nodes, mut steps } = self.start();
        for node in 0..nodes {
            let repeated = order.iter().filter(|_| disorder && node == nodes - 1);
            for &label in order.iter().chain(repeated) {
                if self.shape[label].0 != node {
                    steps.extend([Step::Deliver(node, label), Step::Read(node)]);
                }
            }
        }
        Script { nodes, steps }
    }

    /// The authors merge each other's states and their own old ones; then one restarts and edits.
    fn by_snapshots(&self) -> Script {
        let Script { nodes, mut steps } = self.start();
        steps.extend((0..nodes).map(|node| Step::Snapshot(node, node)));
        for node in 0..2 {
            for other in (1..=nodes).map(|ahead| (node + ahead) % nodes) {
                steps.extend([Step::Merge(node, other), Step::Read(node)]);
            }
        }
        steps.extend([Step::Restart(0), edit(0, OTHERS + 2, self.edits[0])]);
        Script { nodes, steps }
    }
}

/// Gives an insert a value of its own.
fn edit(node: Node, label: usize, mut wish: Wish) -> Step {
    if let Wish::Insert(_, value) | Wish::Delete(_, value) = &mut wish {
        *value = ['c', 'é', 'd', '😀', 'b', 'e'][label];
    }
    Step::Edit(node, label, wish)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_orders_are_the_linear_extensions_of_happens_before() {
        let orders = |shape, disorder| {
            let scenario = Scenario { base: &[], shape, edits: Vec::new() };
            Vec::from_iter(tuples(3, 3).filter(|order| scenario.allows(order, disorder)))
        };
        assert_eq!(orders(TRIPLES[0], false), [[2, 0, 1], [0, 2, 1], [0, 1, 2]]);
        assert_eq!(orders(TRIPLES[2], false).len(), 6);
        assert_eq!(orders(TRIPLES[0], true).len(), 6);
    }
}
