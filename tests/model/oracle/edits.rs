//! `edit_takes_effect`, word for word:
//!
//! ```text
//! [Read v, Broadcast m, Deliver m, Read w] in history i  ⟹  w = edit m v
//! ```

use serde_json::{Value, json};

/// What one node did, as far as this rule cares.
pub enum Happening {
    /// `showed` is the reference's value, which stands in for a read that was left out.
    Broadcast {
        line: u64,
        message: u64,
        edits: Vec<Value>,
        showed: Option<Value>,
    },
    Deliver(u64),
    Read(Value),
}

/// The broadcasts of a history that the rule speaks of, and whether each keeps it.
pub fn judge(history: &[Happening], is_set: bool) -> Vec<(u64, bool)> {
    let mut judged = Vec::new();
    for (at, happening) in history.iter().enumerate() {
        let Happening::Broadcast { line, message, edits, showed } = happening else { continue };
        let before = match history[..at].last() {
            Some(Happening::Read(value)) => Some(value),
            _ => showed.as_ref(),
        };
        if let (Some(before), [Happening::Deliver(delivered), Happening::Read(after), ..]) =
            (before, &history[at + 1..])
            && delivered == message
        {
            let expected = edits.iter().try_fold(before.clone(), edited);
            let normal = |value: Value| if is_set { sorted(value) } else { value };
            judged.push((*line, expected.map(normal) == Some(normal(after.clone()))));
        }
    }
    judged
}

/// `None` if the edit cannot be made on this value.
pub fn edited(mut value: Value, edit: &Value) -> Option<Value> {
    let (index, by) = (edit["index"].as_u64().unwrap_or(0) as usize, edit["by"].as_i64());
    match (edit["type"].as_str()?, edit["key"].as_str()) {
        ("increment", _) => value = json!(value.as_i64()? + by?),
        ("decrement", _) => value = json!(value.as_i64()? - by?),
        (verb @ ("add" | "remove"), _) => {
            let members = value.as_array_mut()?;
            members.retain(|member| *member != edit["value"]);
            members.extend((verb == "add").then(|| edit["value"].clone()));
        }
        ("insert", _) => {
            let elements = value.as_array_mut().filter(|elements| index <= elements.len())?;
            elements.insert(index, edit["value"].clone());
        }
        ("delete", _) => {
            value.as_array_mut().filter(|elements| index < elements.len())?.remove(index);
        }
        ("set", Some(key)) => _ = value.as_object_mut()?.insert(key.into(), edit["value"].clone()),
        ("unset", Some(key)) => _ = value.as_object_mut()?.remove(key),
        ("set", None) => value = edit["value"].clone(),
        ("unset", None) => value = Value::Null,
        (other, _) => panic!("there is no edit {other}"),
    }
    Some(value)
}

fn sorted(mut set: Value) -> Value {
    set.as_array_mut().into_iter().for_each(|members| members.sort_by_key(Value::to_string));
    set
}
