//! The loop that the Rust adapters share: a request a line in, a reply a line out.

use std::io::{self, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::de::DeserializeOwned;
use serde_json::{Value, json};

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// A panic of the library is a fault like any other error, so it is reported and not fatal.
pub fn serve(mut answer: impl FnMut(&Value) -> Result<Value>) -> Result<()> {
    for line in io::stdin().lines() {
        let request = serde_json::from_str(&line?)?;
        let reply = catch_unwind(AssertUnwindSafe(|| answer(&request))).unwrap_or_else(|panic| {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            Err(format!("panic: {}", text.or(panic.downcast_ref().copied()).unwrap_or("?")).into())
        });
        let reply = reply.unwrap_or_else(|error| json!({"error": error.to_string()}));
        io::stdout().write_all(format!("{reply}\n").as_bytes())?;
    }
    Ok(())
}

/// A field of a request, as the type that the caller needs.
pub fn field<T: DeserializeOwned>(of: &Value, name: &str) -> Result<T> {
    Ok(T::deserialize(&of[name])?)
}

/// The `edits` or `messages` of a request, or its one `edit` or `message`.
pub fn one_or_many<T: DeserializeOwned>(request: &Value, name: &str) -> Result<Vec<T>> {
    match request.get(name) {
        Some(only) => Ok(vec![T::deserialize(only)?]),
        None => field(request, &format!("{name}s")),
    }
}
