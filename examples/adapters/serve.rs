//! The loop that the Rust adapters share: a request a line in, a reply a line out.

use std::io::{self, Write};

use serde_json::{Value, json};

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

pub fn serve(mut answer: impl FnMut(&Value) -> Result<Value>) -> Result<()> {
    for line in io::stdin().lines() {
        let reply = answer(&serde_json::from_str(&line?)?);
        let reply = reply.unwrap_or_else(|error| json!({"error": error.to_string()}));
        io::stdout().write_all(format!("{reply}\n").as_bytes())?;
    }
    Ok(())
}

/// A field of a request, as the type that the caller needs.
pub fn field<T: serde::de::DeserializeOwned>(of: &Value, name: &str) -> Result<T> {
    Ok(T::deserialize(&of[name])?)
}
