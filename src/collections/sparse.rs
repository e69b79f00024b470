//! An array of mostly default items whose clones share what neither has changed.
//!
//! Replica states are made of these, so a node that joins from a snapshot costs a pointer, not a
//! copy, and a node that has seen little of a large document stays small.

use std::cell::Cell;
use std::ops::ControlFlow;
use std::rc::{Rc, Weak};

const SHIFT: u32 = 4;
const WIDTH: usize = 1 << SHIFT;

type Link<T> = Option<Rc<Node<T>>>;

enum Node<T> {
    Leaf([T; WIDTH]),
    Branch([Link<T>; WIDTH], CoveredBy<T>),
}

/// The last node that was found to cover all of a branch. While it is named here, a change to it
/// makes a new node.
type CoveredBy<T> = Cell<Option<Weak<Node<T>>>>;

#[derive(Clone)]
pub(crate) struct Sparse<T> {
    root: Link<T>,
    /// How far an index is shifted to pick among the root's children; 0 if the root is a leaf.
    shift: u32,
}

impl<T> Default for Sparse<T> {
    fn default() -> Self {
        Self { root: None, shift: 0 }
    }
}

impl<T: Clone + Default> Sparse<T> {
    #[inline(always)]
    pub fn get(&self, index: usize) -> Option<&T> {
        if index >> self.shift >= WIDTH {
            return None;
        }
        let (mut node, mut shift) = (self.root.as_deref()?, self.shift);
        loop {
            match node {
                Node::Leaf(items) => return Some(&items[index % WIDTH]),
                Node::Branch(links, _) => node = links[(index >> shift) % WIDTH].as_deref()?,
            }
            shift -= SHIFT;
        }
    }

    #[inline(always)]
    pub fn get_mut(&mut self, index: usize) -> &mut T {
        while index >> self.shift >= WIDTH {
            self.grow();
        }
        let (mut link, mut shift) = (&mut self.root, self.shift);
        loop {
            if link.as_mut().and_then(Rc::get_mut).is_none() {
                Node::make_own(link, shift);
            }
            match link.as_mut().and_then(Rc::get_mut).expect("it was made its own just now") {
                Node::Leaf(items) => return &mut items[index % WIDTH],
                Node::Branch(links, covered_by) => {
                    if covered_by.get_mut().is_some() {
                        covered_by.set(None);
                    }
                    link = &mut links[(index >> shift) % WIDTH];
                }
            }
            shift -= SHIFT;
        }
    }

    #[cold]
    fn grow(&mut self) {
        if let Some(root) = self.root.take() {
            let mut links = <[Link<T>; WIDTH]>::default();
            links[0] = Some(root);
            self.root = Some(Rc::new(Node::Branch(links, Cell::default())));
        }
        self.shift += SHIFT;
    }

    /// Frees the nodes on the way to `index` that hold only defaults, so that walks skip them.
    pub fn prune(&mut self, index: usize)
    where
        T: PartialEq,
    {
        prune(&mut self.root, self.shift, index);
    }

    /// Visits the stored items in index order. It may leave out those below `from`, and leaves out
    /// the parts shared with `other`, and each leaf in which `other` `covers` every item. What is
    /// covered is remembered, so `covers` must be the same for all arrays of one type.
    pub fn walk_apart<B>(
        &self,
        other: &Self,
        from: usize,
        covers: impl Fn(&T, &T) -> bool + Copy,
        visit: &mut impl FnMut(usize, &T) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let mut other = other.clone();
        while other.shift < self.shift {
            other.grow();
        }
        let mut twin = other.root.as_ref();
        for _ in (self.shift..other.shift).step_by(SHIFT as usize) {
            twin = twin.and_then(|node| node.child(0));
        }
        walk(self.root.as_ref(), twin, self.shift, 0, from, covers, visit)?;
        ControlFlow::Continue(())
    }

    /// Visits the stored items in index order.
    pub fn for_each(&self, mut visit: impl FnMut(usize, &T)) {
        let _ =
            walk(self.root.as_ref(), None, self.shift, 0, 0, |_, _| false, &mut |index, item| {
                visit(index, item);
                ControlFlow::<()>::Continue(())
            });
    }
}

impl<T: Clone + Default> Node<T> {
    #[cold]
    fn make_own(link: &mut Link<T>, shift: u32) {
        *link = Some(Rc::new(match link.as_deref() {
            Some(Node::Leaf(items)) => Node::Leaf(items.clone()),
            Some(Node::Branch(links, _)) => {
                // A plain loop, so that the children are fetched from memory all at once.
                let mut copies = [const { None }; WIDTH];
                for at in 0..WIDTH {
                    copies[at] = links[at].as_ref().map(Rc::clone);
                }
                Node::Branch(copies, Cell::default())
            }
            None if shift == 0 => Node::Leaf(Default::default()),
            None => Node::Branch(Default::default(), Cell::default()),
        }));
    }
}

impl<T> Node<T> {
    fn child(&self, index: usize) -> Option<&Rc<Self>> {
        match self {
            Node::Leaf(_) => None,
            Node::Branch(links, _) => links[index].as_ref(),
        }
    }
}

fn prune<T: Clone + Default + PartialEq>(link: &mut Link<T>, shift: u32, index: usize) {
    if link.as_mut().is_some_and(|node| Rc::get_mut(node).is_none()) {
        Node::make_own(link, shift);
    }
    let empty = match link.as_mut().and_then(Rc::get_mut) {
        None => return,
        Some(Node::Leaf(items)) => items.iter().all(|item| *item == T::default()),
        Some(Node::Branch(links, _)) => {
            prune(&mut links[(index >> shift) % WIDTH], shift - SHIFT, index);
            links.iter().all(Option::is_none)
        }
    };
    if empty {
        *link = None;
    }
}

/// Tells whether `twin` was found to cover all of `node`.
fn walk<T: Default, B>(
    node: Option<&Rc<Node<T>>>,
    twin: Option<&Rc<Node<T>>>,
    shift: u32,
    first: usize,
    from: usize,
    covers: impl Fn(&T, &T) -> bool + Copy,
    visit: &mut impl FnMut(usize, &T) -> ControlFlow<B>,
) -> ControlFlow<B, bool> {
    let Some(node) = node.filter(|node| !twin.is_some_and(|twin| Rc::ptr_eq(node, twin))) else {
        return ControlFlow::Continue(true);
    };
    ControlFlow::Continue(match &**node {
        _ if first + (WIDTH << shift) <= from => false,
        Node::Leaf(items) => {
            #[cfg(test)]
            super::work::step();
            let is_covered = matches!(twin.map(|twin| &**twin), Some(Node::Leaf(twins))
                if (0..WIDTH).fold(true, |all, at| all & covers(&twins[at], &items[at])));
            if !is_covered {
                items.iter().enumerate().try_for_each(|(at, item)| visit(first + at, item))?;
            }
            is_covered
        }
        Node::Branch(links, covered_by) => {
            let known = covered_by.take();
            if known.as_ref().is_some_and(|known| Some(known.as_ptr()) == twin.map(Rc::as_ptr)) {
                covered_by.set(known);
                return ControlFlow::Continue(true);
            }
            let mut is_covered = true;
            for (at, link) in links.iter().enumerate() {
                let (twin, first) = (twin.and_then(|twin| twin.child(at)), first + (at << shift));
                is_covered &= walk(link.as_ref(), twin, shift - SHIFT, first, from, covers, visit)?;
            }
            covered_by.set(twin.filter(|_| is_covered).map(Rc::downgrade).or(known));
            is_covered
        }
    })
}
