//! The part of JSON Schema 2020-12 that the trace schema uses.
//!
//! A complete validator takes longer to compile than all other dependencies together. This one
//! refuses a schema with any keyword that it does not know, and a test holds it to a complete one.

use std::cell::RefCell;
use std::cmp::Ordering;

use regex_lite::Regex;
use serde_json::{Map, Number, Value};

/// A schema's `$defs`, ready to be applied.
pub(super) struct Definitions(Vec<(String, Schema)>);

/// A value must meet every keyword.
type Schema = Vec<Keyword>;

enum Keyword {
    Type(Vec<String>),
    /// `const` and `enum`, of strings.
    Enum(Vec<String>),
    Minimum(Number),
    Maximum(Number),
    Pattern(Pattern),
    Required(Vec<String>),
    Properties(Vec<(String, Schema)>),
    /// With the names in the `properties` beside it.
    AdditionalProperties(Vec<String>, Schema),
    Items(Schema),
    AllOf(Vec<Schema>),
    AnyOf(Vec<Schema>),
    OneOf(Vec<Schema>),
    Not(Schema, String),
    /// `if`, `then` and `else`.
    If([Schema; 3]),
    /// The index of a definition.
    Ref(usize),
}

/// Patterns are applied to the same few words again and again, so each keeps its first answers.
struct Pattern {
    regex: Regex,
    answers: RefCell<Vec<(String, bool)>>,
}

impl Pattern {
    const REMEMBERED: usize = 64;

    fn is_match(&self, text: &str) -> bool {
        let mut answers = self.answers.borrow_mut();
        if let Some(&(_, answer)) = answers.iter().find(|(known, _)| known == text) {
            return answer;
        }
        let answer = self.regex.is_match(text);
        if answers.len() < Self::REMEMBERED {
            answers.push((text.into(), answer));
        }
        answer
    }
}

/// A keyword, and the part of the value that does not meet it.
type Mismatch<'a> = (&'a Keyword, &'a Value);

impl Definitions {
    pub fn of(schema: &Value) -> Result<Self, String> {
        let all = schema["$defs"].as_object().ok_or("it has no $defs")?;
        named_schemas(all, all).map(Self)
    }

    pub fn index_of(&self, name: &str) -> Result<usize, String> {
        self.0.iter().position(|(known, _)| known == name).ok_or(format!("it lacks {name}"))
    }

    /// What is wrong with `value` by the definition at `index`, if anything.
    pub fn complaint(&self, index: usize, value: &Value) -> Option<String> {
        let (keyword, part) = self.check(&self.0[index].1, value).err()?;
        let place = pointer(value, part).filter(|pointer| !pointer.is_empty());
        let place = place.map(|pointer| format!("at {pointer}, ")).unwrap_or_default();
        Some(place + &keyword.complaint(part))
    }

    fn check<'a>(&'a self, schema: &'a Schema, value: &'a Value) -> Result<(), Mismatch<'a>> {
        schema.iter().try_for_each(|keyword| self.apply(keyword, value))
    }

    /// A keyword about one type of value is met by values of other types.
    fn apply<'a>(&'a self, keyword: &'a Keyword, value: &'a Value) -> Result<(), Mismatch<'a>> {
        let meets = |schema: &Schema| self.check(schema, value).is_ok();
        let is_met = match keyword {
            Keyword::Type(names) => names.iter().any(|name| has_type(value, name)),
            Keyword::Enum(words) => words.iter().any(|word| value == word),
            Keyword::Minimum(least) => value.as_number().is_none_or(|n| compare(n, least).is_ge()),
            Keyword::Maximum(most) => value.as_number().is_none_or(|n| compare(n, most).is_le()),
            Keyword::Pattern(pattern) => value.as_str().is_none_or(|text| pattern.is_match(text)),
            Keyword::Required(names) => missing(names, value).is_none(),
            Keyword::AnyOf(schemas) => schemas.iter().any(meets),
            Keyword::OneOf(schemas) => schemas.iter().filter(|schema| meets(schema)).count() == 1,
            Keyword::Not(schema, _) => !meets(schema),
            Keyword::Properties(schemas) => {
                return schemas.iter().try_for_each(|(name, schema)| {
                    value.get(name).map_or(Ok(()), |field| self.check(schema, field))
                });
            }
            Keyword::AdditionalProperties(known, schema) => {
                let fields = value.as_object().into_iter().flatten();
                let mut others = fields.filter(|(name, _)| !known.contains(name));
                return others.try_for_each(|(_, field)| self.check(schema, field));
            }
            Keyword::Items(schema) => {
                let mut items = value.as_array().into_iter().flatten();
                return items.try_for_each(|item| self.check(schema, item));
            }
            Keyword::AllOf(schemas) => {
                return schemas.iter().try_for_each(|schema| self.check(schema, value));
            }
            Keyword::If([test, then, otherwise]) => {
                return self.check(if meets(test) { then } else { otherwise }, value);
            }
            Keyword::Ref(index) => return self.check(&self.0[*index].1, value),
        };
        if is_met { Ok(()) } else { Err((keyword, value)) }
    }
}

impl Keyword {
    fn complaint(&self, value: &Value) -> String {
        let either = |words: &[String]| format!("\"{}\"", words.join("\" or \""));
        match self {
            Self::Type(names) => format!("{value} is not of type {}", either(names)),
            Self::Enum(words) => format!("{} was expected", either(words)),
            Self::Minimum(least) => format!("{value} is less than the minimum of {least}"),
            Self::Maximum(most) => format!("{value} is greater than the maximum of {most}"),
            Self::Pattern(pattern) => format!("{value} does not match \"{}\"", pattern.regex),
            Self::Required(names) => {
                format!("\"{}\" is a required property", missing(names, value).unwrap_or_default())
            }
            Self::Not(_, schema) => format!("{schema} is not allowed for {value}"),
            Self::OneOf(_) => format!("{value} must have exactly one of the forms under `oneOf`"),
            // Of these only `anyOf` is ever named: the others pass on a mismatch from within.
            Self::AnyOf(_)
            | Self::Properties(_)
            | Self::AdditionalProperties(..)
            | Self::Items(_)
            | Self::AllOf(_)
            | Self::If(_)
            | Self::Ref(_) => format!("{value} has none of the forms that the schema allows"),
        }
    }
}

type Object = Map<String, Value>;

fn named_schemas(schemas: &Object, all: &Object) -> Result<Vec<(String, Schema)>, String> {
    schemas.iter().map(|(name, schema)| Ok((name.clone(), compile(schema, all)?))).collect()
}

/// `all` holds the definitions that `$ref` may name.
fn compile(schema: &Value, all: &Object) -> Result<Schema, String> {
    let fields = schema.as_object().ok_or(format!("{schema} is not an object"))?;
    let mut keywords = Vec::new();
    for (name, value) in fields {
        let unsupported = || format!("\"{name}\": {value} is not supported");
        let list = || value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice).iter();
        let word = |word: &Value| word.as_str().map(String::from).ok_or_else(unsupported);
        let words = || list().map(word).collect::<Result<Vec<_>, _>>();
        let schemas = || list().map(|schema| compile(schema, all)).collect::<Result<Vec<_>, _>>();
        let number = || value.as_number().cloned().ok_or_else(unsupported);
        let beside = |name| fields.get(name).map_or(Ok(Vec::new()), |one| compile(one, all));
        let keyword = match name.as_str() {
            "title" | "description" | "examples" | "$comment" | "then" | "else" => continue,
            "type" => Keyword::Type(words()?),
            "const" => Keyword::Enum(vec![word(value)?]),
            "enum" => Keyword::Enum(words()?),
            "minimum" => Keyword::Minimum(number()?),
            "maximum" => Keyword::Maximum(number()?),
            "pattern" => {
                let regex = Regex::new(&word(value)?).map_err(|_| unsupported())?;
                Keyword::Pattern(Pattern { regex, answers: RefCell::default() })
            }
            "required" => Keyword::Required(words()?),
            "properties" => {
                Keyword::Properties(named_schemas(value.as_object().ok_or_else(unsupported)?, all)?)
            }
            "additionalProperties" => {
                let known = schema["properties"].as_object().into_iter().flat_map(Map::keys);
                Keyword::AdditionalProperties(known.cloned().collect(), compile(value, all)?)
            }
            "items" => Keyword::Items(compile(value, all)?),
            "allOf" => Keyword::AllOf(schemas()?),
            "anyOf" => Keyword::AnyOf(schemas()?),
            "oneOf" => Keyword::OneOf(schemas()?),
            "not" => Keyword::Not(compile(value, all)?, value.to_string()),
            "if" => Keyword::If([beside("if")?, beside("then")?, beside("else")?]),
            "$ref" => {
                let target = value.as_str().and_then(|path| path.strip_prefix("#/$defs/"));
                let index = all.keys().position(|name| Some(name.as_str()) == target);
                Keyword::Ref(index.ok_or_else(unsupported)?)
            }
            _ => return Err(unsupported()),
        };
        // A wrong type or a missing field is the plainest complaint, so it is sought first.
        match keyword {
            Keyword::Type(_) | Keyword::Required(_) => keywords.insert(0, keyword),
            _ => keywords.push(keyword),
        }
    }
    Ok(keywords)
}

fn has_type(value: &Value, name: &str) -> bool {
    match value {
        Value::Null => name == "null",
        Value::Bool(_) => name == "boolean",
        Value::Number(number) => name == "number" || name == "integer" && whole(number).is_some(),
        Value::String(_) => name == "string",
        Value::Array(_) => name == "array",
        Value::Object(_) => name == "object",
    }
}

/// `2.0` is an integer too. One beyond 128 bits becomes the nearest that is not.
fn whole(number: &Number) -> Option<i128> {
    number.as_i128().or_else(|| number.as_f64().filter(|n| n.fract() == 0.0).map(|n| n as i128))
}

/// Exact for integers, which a float would round near 2⁶⁴.
fn compare(one: &Number, other: &Number) -> Ordering {
    match (whole(one), whole(other)) {
        (Some(one), Some(other)) => one.cmp(&other),
        _ => one.as_f64().partial_cmp(&other.as_f64()).unwrap_or(Ordering::Equal),
    }
}

fn missing<'a>(names: &'a [String], value: &Value) -> Option<&'a str> {
    let fields = value.as_object()?;
    names.iter().find(|name| !fields.contains_key(*name)).map(String::as_str)
}

/// The JSON Pointer to `part`, which lies within `value`.
fn pointer(value: &Value, part: &Value) -> Option<String> {
    match value {
        _ if std::ptr::eq(value, part) => Some(String::new()),
        Value::Array(items) => items
            .iter()
            .zip(0..)
            .find_map(|(item, at)| Some(format!("/{at}{}", pointer(item, part)?))),
        Value::Object(fields) => fields.iter().find_map(|(name, field)| {
            let rest = pointer(field, part)?;
            Some(format!("/{}{rest}", name.replace('~', "~0").replace('/', "~1")))
        }),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// `value` and everything within it.
    fn parts(value: &Value) -> Vec<&Value> {
        let items = value.as_array().into_iter().flatten();
        let within = items.chain(value.as_object().into_iter().flat_map(Map::values));
        Vec::from_iter(std::iter::once(value).chain(within.flat_map(parts)))
    }

    #[test]
    fn every_definition_takes_what_a_complete_validator_takes() {
        let schema: Value = super::super::TRACE.parse().unwrap();
        let mut seeds = vec![json!([
            null, true, -1, 2.0, 1.5, 1e30, -1e30, u64::MAX, 18446744073709551616.0, i64::MIN,
            "", "Deliver", [], [[1]], {}, {"nodes": {"a": [{"event": "restart"}]}}, {"events": []}
        ])];
        let odd = seeds[0].as_array().unwrap().clone();
        for file in std::fs::read_dir("traces/valid").unwrap() {
            let text = std::fs::read_to_string(file.unwrap().path()).unwrap();
            seeds.extend(text.lines().filter_map(|line| line.parse().ok()));
        }
        let seeds = Vec::from_iter(seeds.iter().flat_map(parts));
        let objects = Vec::from_iter(seeds.iter().filter_map(|seed| seed.as_object()));
        let mut rng = fastrand::Rng::with_seed(8);
        let mutants = Vec::from_iter((0..2000).map(|_| {
            let [mut object, other] = [(); 2].map(|()| (*rng.choice(&objects).unwrap()).clone());
            for (name, field) in other.into_iter().chain(object.clone()) {
                match rng.u8(..10) {
                    0 => object.remove(&name),
                    1 => object.insert(name, rng.choice(&odd).unwrap().clone()),
                    2 => object.insert(name, field),
                    _ => None,
                };
            }
            Value::Object(object)
        }));
        let (ours, mut answers) = (Definitions::of(&schema).unwrap(), [0, 0]);
        for (index, (name, _)) in ours.0.iter().enumerate() {
            let part = json!({"$defs": schema["$defs"], "$ref": format!("#/$defs/{name}")});
            let complete = jsonschema::draft202012::new(&part).unwrap();
            for value in seeds.iter().copied().chain(&mutants) {
                let (complaint, is_valid) =
                    (ours.complaint(index, value), complete.is_valid(value));
                assert_eq!(complaint.is_none(), is_valid, "{name}: {value}: {complaint:?}");
                answers[usize::from(is_valid)] += 1;
            }
        }
        assert!(answers.iter().all(|&times| times > 2000), "{answers:?}");
    }

    #[test]
    fn a_complaint_points_at_the_part_that_is_wrong() {
        let list = json!({"additionalProperties": {"items": {"type": ["string", "null"]}}});
        let definitions = Definitions::of(&json!({"$defs": {"lists": list}})).unwrap();
        let complaint = definitions.complaint(0, &json!({"a/b": ["x", 1]})).unwrap();
        assert_eq!(complaint, r#"at /a~1b/1, 1 is not of type "string" or "null""#);
    }

    #[test]
    fn an_unknown_keyword_is_refused() {
        assert!(Definitions::of(&json!({"$defs": {"a": {"uniqueItems": true}}})).is_err());
    }
}
