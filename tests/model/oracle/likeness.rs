//! Whether two values of one object agree.

use crdtcheck::Datatype;
use serde_json::Value;

use super::reference::{is_blank, is_permutation, items};
use super::trace::{Key, Shown, Trace};

/// The order makes the likeness of a whole the `max` of its parts'.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Likeness {
    Same,
    /// They may be two spellings of one state, of a datatype that the values alone do not tell.
    Unsure,
    Different,
}
use Likeness::{Different, Same, Unsure};

impl Likeness {
    pub fn same_if(same: bool) -> Self {
        if same { Same } else { Different }
    }

    pub fn unsure_if(unsure: bool) -> Self {
        if unsure { Unsure } else { Different }
    }

    pub fn of_all(parts: impl IntoIterator<Item = Self>) -> Self {
        parts.into_iter().max().unwrap_or(Same)
    }
}

pub fn digests(a: &Shown, b: &Shown) -> Likeness {
    Likeness::same_if(a.digest.zip(b.digest).is_none_or(|(a, b)| a == b))
}

/// `touched` says that the replicas are known to have applied an operation to the object.
pub fn values(trace: &Trace, object: usize, touched: bool, a: &Value, b: &Value) -> Likeness {
    if a == b || trace.opaque {
        return Likeness::same_if(a == b);
    }
    let blank = is_blank(a) && is_blank(b);
    let slot = |key: &Key, a, b| slot(trace, object, key, a, b);
    match (trace.datatype(object), a, b) {
        (None, ..) => Likeness::unsure_if(could_agree(a, b)),
        // `0` and `null` are two values of a register, and two spellings of an untouched one.
        (Some(Datatype::Register), ..) if blank && !touched => Unsure,
        (Some(Datatype::Register), ..) => slot(&None, a, b),
        _ if blank && touched => Unsure,
        _ if blank => Same,
        (Some(Datatype::OrSet), Value::Array(a), Value::Array(b)) => {
            Likeness::same_if(is_permutation(a, b))
        }
        (Some(Datatype::Map), Value::Object(a), Value::Object(b)) if a.keys().eq(b.keys()) => {
            Likeness::of_all(a.keys().map(|key| slot(&Some(key.clone()), &a[key], &b[key])))
        }
        (Some(Datatype::Rga | Datatype::List), ..) => match items(a).zip(items(b)) {
            Some((a, b)) if a.len() == b.len() => Likeness::of_all(
                a.iter().zip(&b).map(|(a, b)| self::slot(trace, object, &None, a, b)),
            ),
            _ => Different,
        },
        // A value of the wrong shape has no datatype to go by.
        (Some(Datatype::OrSet | Datatype::Counter | Datatype::Map), ..) => {
            Likeness::unsure_if(could_agree(a, b))
        }
        _ => Different,
    }
}

/// What two values have under one key, or at one place of a sequence.
pub fn slot(trace: &Trace, object: usize, key: &Key, a: &Value, b: &Value) -> Likeness {
    let here = trace.ops(object).filter(|op| op.write().is_none_or(|write| write.key == *key));
    let mut children = here.filter_map(|op| op.child());
    match a == b {
        true => Same,
        // The operation that names a child may lie before the window.
        false if trace.partial => Likeness::unsure_if(could_agree(a, b)),
        false => Likeness::unsure_if(children.any(|c| values(trace, c, false, a, b) != Different)),
    }
}

/// Two reads' `values`. One of the wrong shape is wrong by itself, and need not be compared.
pub fn value_sets(trace: &Trace, object: usize, a: &Value, b: &Value) -> Likeness {
    let has_shape = |values: &Value| match (trace.datatype(object), values) {
        (Some(Datatype::Register), Value::Array(_)) => true,
        (Some(Datatype::Map), Value::Object(keys)) => keys.values().all(Value::is_array),
        _ => false,
    };
    as_sets(a, b).min(if has_shape(a) && has_shape(b) { Different } else { Unsure })
}

fn as_sets(a: &Value, b: &Value) -> Likeness {
    let within = |a: &[Value], b: &[Value], same: fn(&Value, &Value) -> bool| {
        a.iter().all(|x| b.iter().any(|y| same(x, y)))
            && b.iter().all(|y| a.iter().any(|x| same(x, y)))
    };
    match (a, b) {
        (Value::Array(a), Value::Array(b)) if within(a, b, Value::eq) => Same,
        (Value::Array(a), Value::Array(b)) => Likeness::unsure_if(within(a, b, could_agree)),
        (Value::Object(a), Value::Object(b)) => {
            let none = Value::Array(Vec::new());
            let at = |key| as_sets(a.get(key).unwrap_or(&none), b.get(key).unwrap_or(&none));
            Likeness::of_all(a.keys().chain(b.keys()).map(at))
        }
        _ if a == b => Same,
        _ => Likeness::unsure_if(could_agree(a, b)),
    }
}

/// Whether they would agree for some datatypes of the object and its children.
pub fn could_agree(a: &Value, b: &Value) -> bool {
    let pairwise = |a: &[Value], b: &[Value]| {
        a.len() == b.len() && a.iter().zip(b).all(|(a, b)| could_agree(a, b))
    };
    match (a, b) {
        _ if a == b || is_blank(a) && is_blank(b) => true,
        (Value::Array(a), Value::Array(b)) => is_permutation(a, b) || pairwise(a, b),
        (Value::Object(a), Value::Object(b)) => {
            a.keys().eq(b.keys()) && a.keys().all(|key| could_agree(&a[key], &b[key]))
        }
        _ => items(a).is_some_and(|a| Some(a) == items(b)),
    }
}
