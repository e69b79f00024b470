//! The order of an RGA's elements, with the paper's `insert` in O(log n).
//!
//! `insert_body` puts an element before the first one after its anchor that has a smaller id. In a
//! B-tree whose nodes know the least id below them, that element is found without passing the rest.

use crate::collections::warm;

const FANOUT: usize = 32;
const NONE: u32 = u32::MAX;

/// The ids of elements.
pub(crate) trait Ids {
    fn less(&self, one: u32, other: u32) -> bool;
    /// A number that sorts as the ids do, except that it may tie them.
    fn prefix(&self, element: u32) -> u64;
}

/// A bare comparison, for which all prefixes tie.
impl<F: Fn(u32, u32) -> bool> Ids for F {
    fn less(&self, one: u32, other: u32) -> bool {
        self(one, other)
    }

    fn prefix(&self, _: u32) -> u64 {
        0
    }
}

/// An element and its prefix.
type Keyed = (u32, u64);

#[inline(always)]
fn is_less((one, prefix): Keyed, (other, other_prefix): Keyed, ids: &impl Ids) -> bool {
    prefix < other_prefix || prefix == other_prefix && (other == NONE || ids.less(one, other))
}

#[derive(Clone)]
struct Node {
    /// Elements in a leaf, nodes in a branch.
    items: [u32; FANOUT],
    len: u32,
    parent: u32,
    /// The element with the least id in this subtree.
    least: u32,
    /// Its [`Ids::prefix`], which spares a search the way to the id.
    least_prefix: u64,
    is_leaf: bool,
}

impl Node {
    fn new(items: &[u32], parent: u32, is_leaf: bool) -> Self {
        let mut node = Self {
            items: [NONE; FANOUT],
            len: items.len() as u32,
            parent,
            least: NONE,
            least_prefix: u64::MAX,
            is_leaf,
        };
        node.items[..items.len()].copy_from_slice(items);
        node
    }

    fn least(&self) -> Keyed {
        (self.least, self.least_prefix)
    }

    fn items(&self) -> &[u32] {
        &self.items[..self.len as usize]
    }

    #[inline]
    fn index_of(&self, item: u32) -> usize {
        // No early exit, so that the compiler compares many at once.
        let mut index = 0;
        for at in 0..FANOUT {
            index += if self.items[at] == item { at as u32 } else { 0 };
        }
        index as usize
    }
}

/// Elements are small numbers of the caller's choice.
#[derive(Clone, Default)]
pub(crate) struct Order {
    nodes: Vec<Node>,
    root: u32,
    leaf_of: Vec<u32>,
    len: usize,
}

impl Order {
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn contains(&self, element: u32) -> bool {
        self.leaf_of.get(element as usize).is_some_and(|&leaf| leaf != NONE)
    }

    /// The paper's `insert`, for an anchor that is present.
    pub fn insert(&mut self, element: u32, after: Option<u32>, ids: &impl Ids) {
        if self.nodes.is_empty() {
            self.nodes.reserve_exact(1);
            self.nodes.push(Node::new(&[], NONE, true));
        }
        let (mut node, mut from) = after.map_or((self.root, 0), |anchor| {
            let leaf = self.leaf_of[anchor as usize];
            (leaf, self.node(leaf).index_of(anchor) + 1)
        });
        let new = (element, ids.prefix(element));
        let (leaf, at) = loop {
            let held = self.node(node);
            let mut rest = held.items()[from..].iter();
            match rest.position(|&item| is_less(self.least(held, item, ids), new, ids)) {
                Some(skipped) if held.is_leaf => break (node, from + skipped),
                Some(skipped) => (node, from) = (held.items[from + skipped], 0),
                None if held.parent == NONE => break self.end(),
                None => (node, from) = (held.parent, self.node(held.parent).index_of(node) + 1),
            }
        };
        self.put(element, leaf, at, ids);
    }

    /// Puts `element` last, whatever its id.
    pub fn push(&mut self, element: u32, ids: &impl Ids) {
        if self.nodes.is_empty() {
            return self.insert(element, None, ids);
        }
        let (leaf, at) = self.end();
        self.put(element, leaf, at, ids);
    }

    /// A number that sorts present elements as they stand.
    pub fn rank(&self, element: u32) -> u64 {
        let (mut item, mut node) = (element, self.leaf_of[element as usize]);
        let (mut rank, mut shift) = (0, 0);
        while node != NONE {
            rank |= (self.node(node).index_of(item) as u64) << shift;
            shift += FANOUT.ilog2();
            (item, node) = (node, self.node(node).parent);
        }
        rank
    }

    /// Whether one present element stands before another.
    pub fn precedes(&self, mut one: u32, mut other: u32) -> bool {
        let (mut ours, mut theirs) = (self.leaf_of[one as usize], self.leaf_of[other as usize]);
        while ours != theirs {
            (one, other) = (ours, theirs);
            (ours, theirs) = (self.node(ours).parent, self.node(theirs).parent);
        }
        self.node(ours).index_of(one) < self.node(ours).index_of(other)
    }

    /// The elements that `keep` accepts, in order.
    #[inline]
    pub fn filter(&self, keep: impl Fn(u32) -> bool) -> Vec<u32> {
        let (mut kept, mut of_leaf) = (Vec::new(), [NONE; FANOUT]);
        let mut stack = Vec::from_iter(self.nodes.get(self.root as usize));
        while let Some(node) = stack.pop() {
            if !node.is_leaf {
                // Neighbours lie far apart in memory, so they are fetched all at once.
                for &child in node.items().iter().rev() {
                    warm(&self.node(child).items, |&item| item as u8);
                    stack.push(self.node(child));
                }
                continue;
            }
            // No branch, for it would often be guessed wrong.
            let mut len = 0;
            for &element in node.items() {
                of_leaf[len] = element;
                len += usize::from(keep(element));
            }
            kept.extend_from_slice(&of_leaf[..len]);
        }
        kept
    }

    /// The first `count` elements that `keep` accepts, and then the last `count`. It accepts none
    /// whose id `is_too_great`, which spares a walk past all that was inserted later.
    pub fn ends(
        &self,
        count: usize,
        keep: impl Fn(u32) -> bool,
        is_too_great: impl Fn(u32) -> bool,
    ) -> Vec<u32> {
        let end = |is_last: bool| {
            let (mut kept, mut stack) =
                (Vec::new(), Vec::from_iter(self.nodes.get(self.root as usize)));
            while let Some(node) = stack.pop().filter(|_| kept.len() < count) {
                let mut items =
                    if is_too_great(node.least) { Vec::new() } else { node.items().to_vec() };
                if is_last {
                    items.reverse();
                }
                match node.is_leaf {
                    true => kept.extend(items.into_iter().filter(|&element| keep(element))),
                    false => stack.extend(items.into_iter().rev().map(|child| self.node(child))),
                }
            }
            kept.into_iter().take(count)
        };
        Vec::from_iter(end(false).chain(end(true).rev()))
    }

    #[inline]
    fn node(&self, node: u32) -> &Node {
        &self.nodes[node as usize]
    }

    #[inline(always)]
    fn least(&self, holder: &Node, item: u32, ids: &impl Ids) -> Keyed {
        if holder.is_leaf { (item, ids.prefix(item)) } else { self.node(item).least() }
    }

    fn end(&self) -> (u32, usize) {
        let mut node = self.root;
        while let (false, Some(&last)) = (self.node(node).is_leaf, self.node(node).items().last()) {
            node = last;
        }
        (node, self.node(node).len as usize)
    }

    fn put(&mut self, element: u32, leaf: u32, at: usize, ids: &impl Ids) {
        if self.leaf_of.len() <= element as usize {
            self.leaf_of.resize(element as usize + FANOUT, NONE);
        }
        self.len += 1;
        let (mut above, new) = (leaf, (element, ids.prefix(element)));
        while let Some(node) = self.nodes.get_mut(above as usize)
            && is_less(new, node.least(), ids)
        {
            (node.least, node.least_prefix) = new;
            above = node.parent;
        }
        let mut next = Some((leaf, at, element));
        while let Some((node, at, item)) = next {
            let held = &mut self.nodes[node as usize];
            held.items.copy_within(at..held.len as usize, at + 1);
            held.items[at] = item;
            held.len += 1;
            let is_full = held.len as usize == FANOUT;
            self.adopt(node, item);
            next = is_full.then(|| self.split(node, ids));
        }
    }

    fn adopt(&mut self, holder: u32, item: u32) {
        match self.node(holder).is_leaf {
            true => self.leaf_of[item as usize] = holder,
            false => self.nodes[item as usize].parent = holder,
        }
    }

    /// Moves the later half of a node to a new one, and tells where that belongs.
    fn split(&mut self, node: u32, ids: &impl Ids) -> (u32, usize, u32) {
        if node == self.root {
            self.root = self.nodes.len() as u32;
            let (least, least_prefix) = self.node(node).least();
            self.nodes.push(Node { least, least_prefix, ..Node::new(&[node], NONE, false) });
            self.adopt(self.root, node);
        }
        let (full, sibling) = (self.node(node).clone(), self.nodes.len() as u32);
        self.nodes[node as usize] = self.half(&full, 0, ids);
        self.nodes.push(self.half(&full, FANOUT / 2, ids));
        for &item in &full.items[FANOUT / 2..] {
            self.adopt(sibling, item);
        }
        (full.parent, self.node(full.parent).index_of(node) + 1, sibling)
    }

    fn half(&self, full: &Node, from: usize, ids: &impl Ids) -> Node {
        let items = &full.items[from..][..FANOUT / 2];
        let mut half = Node::new(items, full.parent, full.is_leaf);
        for &item in items {
            let least = self.least(full, item, ids);
            if is_less(least, half.least(), ids) {
                (half.least, half.least_prefix) = least;
            }
        }
        half
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Numbers(Vec<u64>);

    impl Ids for Numbers {
        fn less(&self, one: u32, other: u32) -> bool {
            self.0[one as usize] < self.0[other as usize]
        }

        fn prefix(&self, element: u32) -> u64 {
            self.0[element as usize] / 8
        }
    }

    #[test]
    fn equals_the_papers_list_function_for_any_ids() {
        for seed in 0..4 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let id = |n: u64| {
                let noise = rng.u64(..40);
                [rng.u64(..500), n + noise, 9000 - n, 9000 - n + noise][seed as usize]
            };
            let ids = Numbers(Vec::from_iter((0..5000).map(id)));
            let (mut order, mut list) = (Order::default(), Vec::<u32>::new());
            for element in 0..ids.0.len() as u32 {
                let from = if rng.u8(..8) == 0 { 0 } else { rng.usize(..=list.len()) };
                order.insert(element, from.checked_sub(1).map(|anchor| list[anchor]), &ids);
                let skipped = list[from..].iter().take_while(|&&x| !ids.less(x, element)).count();
                list.insert(from + skipped, element);
            }
            assert_eq!(order.filter(|_| true), list);
            assert!(list.is_sorted_by_key(|&element| order.rank(element)));
            assert!(list.is_sorted_by(
                |&one, &next| order.precedes(one, next) && !order.precedes(next, one)
            ));
            let is_late = |element| ids.less(2500, element);
            list.retain(|&element| !is_late(element));
            let ends = [&list[..3], &list[list.len() - 3..]].concat();
            assert_eq!(order.ends(3, |element| !is_late(element), is_late), ends);
        }
    }
}
