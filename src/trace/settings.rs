//! The header: what holds for a whole run.

use crate::datatype::Datatype;
use crate::error::{Error, Result};

pub(crate) const FORMAT: &str = "crdt-trace/1";
/// The one value of `preset` that means something.
pub(crate) const PRESET: &str = "crdt-library";

macro_rules! setting {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $case:ident = $text:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
        #[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
        #[non_exhaustive]
        pub enum $name {
            $(
                $(#[$about])*
                #[serde(rename = $text)]
                #[cfg_attr(feature = "cli", value(name = $text))]
                $case,
            )*
        }

        impl $name {
            pub(crate) fn name(self) -> &'static str {
                match self {
                    $(Self::$case => $text,)*
                }
            }

            /// The setting that `text` names in any letter case, or the names to choose from.
            pub(crate) fn named(text: &[u8]) -> Result<Self, String> {
                let mut all = [$(Self::$case),*].into_iter();
                let found = all.find(|case| text.eq_ignore_ascii_case(case.name().as_bytes()));
                found.ok_or_else(|| [$($text),*].join(", "))
            }
        }
    };
}

pub(crate) use setting;

setting! {
    /// Whether a node logs the delivery of its own messages.
    LocalDelivery {
        /// It is logged like any other delivery
        Explicit = "explicit",
        /// It follows each broadcast at once and is not logged
        Implicit = "implicit",
    }
}

setting! {
    /// The delivery order that the transport promises.
    Order {
        /// Happens-before order, as in the paper
        Causal = "causal",
        /// Each sender's order
        Fifo = "fifo",
        /// Only what a message's `deps` list
        Deps = "deps",
    }
}

/// The settings that one header, or the command line, names.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Header {
    pub datatype: Option<Datatype>,
    pub local_delivery: Option<LocalDelivery>,
    pub order: Option<Order>,
    /// See [`Settings::preset`].
    pub preset: bool,
}

impl Header {
    /// What [`PRESET`] says.
    pub const PRESET: Header = Header {
        datatype: None,
        local_delivery: Some(LocalDelivery::Implicit),
        order: Some(Order::Deps),
        preset: true,
    };

    pub fn over(self, below: Self) -> Self {
        Self {
            datatype: self.datatype.or(below.datatype),
            local_delivery: self.local_delivery.or(below.local_delivery),
            order: self.order.or(below.order),
            preset: self.preset || below.preset,
        }
    }

    pub fn settings(self) -> Settings {
        Settings {
            datatype: self.datatype,
            local_delivery: self.local_delivery.unwrap_or(LocalDelivery::Explicit),
            order: self.order.unwrap_or(Order::Causal),
            preset: self.preset,
        }
    }

    /// Both headers as one. A field that `flags` override cannot be in dispute.
    pub(super) fn agreeing(self, later: Self, flags: Self) -> Result<Self> {
        let old = flags.over(self.over(later)).settings();
        let new = flags.over(later.over(self)).settings();
        match old.fields().into_iter().zip(new.fields()).find(|(old, new)| old != new) {
            None => Ok(self.over(later)),
            Some(((field, old), (_, new))) => Err(Error::new(format!(
                "headers disagree: this one sets `{field}` to \"{}\", an earlier one to \"{}\"; \
                 check the runs apart (--each), or settle it with --{}",
                new.unwrap_or_default(),
                old.unwrap_or_default(),
                field.replace('_', "-")
            ))),
        }
    }
}

/// The settings in force.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Settings {
    /// `None`: each object's type follows from its operations.
    pub datatype: Option<Datatype>,
    pub local_delivery: LocalDelivery,
    pub order: Order,
    /// The logs come from recorders inside a library: a sender may be missing from them, and a
    /// log that is whole starts with a restart.
    pub preset: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Header::default().settings()
    }
}

impl Settings {
    pub fn implicit(self) -> bool {
        self.local_delivery == LocalDelivery::Implicit
    }

    /// Whether the declared datatype keeps operations as plain JSON.
    pub fn is_plain(self) -> bool {
        self.datatype.is_some_and(Datatype::is_plain)
    }

    fn fields(self) -> [(&'static str, Option<&'static str>); 3] {
        [
            ("datatype", self.datatype.map(Datatype::name)),
            ("local_delivery", Some(self.local_delivery.name())),
            ("order", Some(self.order.name())),
        ]
    }

    pub(super) fn first_difference(self, other: Self) -> Option<&'static str> {
        let mut pairs = self.fields().into_iter().zip(other.fields());
        pairs.find(|(ours, theirs)| ours != theirs).map(|((field, _), _)| field)
    }

    /// The header line that gives these settings.
    pub fn header_line(self) -> String {
        let named = self.fields().into_iter().zip(Self::default().fields());
        let fields = named
            .filter(|(ours, default)| ours != default)
            .filter_map(|(ours, _)| ours.1.map(|value| format!(r#","{}":"{value}""#, ours.0)));
        let preset = self.preset.then(|| format!(r#","preset":"{PRESET}""#));
        format!(r#"{{"format":"{FORMAT}"{}}}"#, String::from_iter(fields.chain(preset)))
    }
}
