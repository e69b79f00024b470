//! `list_order`, decided by trying every order of a list's elements.

use std::collections::BTreeSet;

use crdtcheck::Rule;

use super::extended::Judgement;
use super::replica::Object;
use super::trace::Id;

/// Longer lists have too many orders.
pub const MOST_ELEMENTS: usize = 11;

/// What an order must agree with.
#[derive(Clone, Default)]
pub struct Demands {
    inserts: Vec<Insert>,
    reads: Vec<Vec<Id>>,
    lines: Vec<usize>,
}

#[derive(Clone)]
struct Insert {
    id: Id,
    after: Option<Id>,
    visible: Vec<Id>,
}

impl Demands {
    pub fn insert(&mut self, line: usize, id: &Id, after: Option<&Id>, author: &Object) {
        let visible = author.visible().map(|element| element.0.clone()).collect();
        self.inserts.push(Insert { id: id.clone(), after: after.cloned(), visible });
        self.lines.push(line);
    }

    /// A read that holds the right elements.
    pub fn read(&mut self, line: usize, elements: Vec<Id>) {
        self.reads.push(elements);
        self.lines.push(line);
    }

    pub fn judge(&self, out: &mut Judgement) {
        let inserted = self.inserts.iter().flat_map(|e| e.visible.iter().chain(&e.after));
        let all = inserted.chain(self.inserts.iter().map(|e| &e.id));
        let all = Vec::from_iter(BTreeSet::from_iter(all.chain(self.reads.iter().flatten())));
        if all.len() > MOST_ELEMENTS {
            out.open.insert(Rule::ListOrder);
        } else if !self.completes(&mut Vec::new(), &all, &mut BTreeSet::new()) {
            self.lines.iter().for_each(|&line| out.fault(Rule::ListOrder, line));
        }
    }

    /// Whether some order of `all` starts with `order`. What may come next depends only on the set
    /// of elements so far, so a set that led nowhere is not tried again.
    fn completes<'a>(
        &self,
        order: &mut Vec<&'a Id>,
        all: &[&'a Id],
        tried: &mut BTreeSet<Vec<bool>>,
    ) -> bool {
        order.len() == all.len()
            || tried.insert(all.iter().map(|id| order.contains(id)).collect())
                && all.iter().any(|&x| {
                    if order.contains(&x) || !self.may_follow(order, x) {
                        return false;
                    }
                    order.push(x);
                    let found = self.completes(order, all, tried);
                    order.pop();
                    found
                })
    }

    fn may_follow(&self, order: &[&Id], x: &Id) -> bool {
        let placed = |id: &Id| order.contains(&id);
        let agrees = |read: &Vec<Id>| {
            read.iter().position(|id| id == x).is_none_or(|at| read[..at].iter().all(placed))
        };
        let fits = |e: &Insert| {
            let behind_anchor = e.after.as_ref().is_none_or(placed);
            let between = behind_anchor && !placed(&e.id) && e.visible.contains(x);
            if e.id == *x { behind_anchor } else { !between }
        };
        self.reads.iter().all(agrees) && self.inserts.iter().all(fits)
    }
}
