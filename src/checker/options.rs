//! What a check can be told.

use std::num::NonZero;

use crate::datatype::{Custom, Datatype, Interpreter};
use crate::engine::Terms;
use crate::input::Reading;
use crate::rule::{Level, Levels, Rule};
use crate::trace::{Header, LocalDelivery, Order, Settings};

/// Settings for a [`Checker`](crate::Checker). Each one that is set overrides the trace's header.
///
/// ```
/// use crdtcheck::{Datatype, Level, LocalDelivery, Options, Rule};
///
/// let options = Options::new()
///     .datatype(Datatype::Opaque)
///     .local_delivery(LocalDelivery::Implicit)
///     .level(Rule::EventualDelivery, Level::Deny);
///
/// let mut checker = crdtcheck::Checker::new(options);
/// checker.push_json(r#"{"node":"a","event":"broadcast","id":1}"#)?;
/// checker.push_json(r#"{"node":"b","event":"read","value":null}"#)?;
/// assert_eq!(checker.finish()?.findings()[0].message(), "1 never reaches b");
/// # Ok::<(), crdtcheck::Error>(())
/// ```
#[derive(Clone)]
pub struct Options {
    pub(crate) header: Header,
    pub(crate) levels: Levels,
    pub(crate) reading: Reading,
    pub(crate) max_findings: usize,
    /// `None`: one thread for each core.
    pub(crate) jobs: Option<NonZero<usize>>,
    pub(crate) custom: Option<Custom>,
    /// How many bytes a monitor may take for the states that it remembers.
    pub(crate) remember: usize,
    /// What reading the input has shown; see [`Terms`].
    pub(crate) is_window: bool,
    pub(crate) was_stopped: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            header: Header::default(),
            levels: Levels::default(),
            reading: Reading::default(),
            max_findings: 100,
            jobs: None,
            custom: None,
            remember: super::monitor::REMEMBER,
            is_window: false,
            was_stopped: false,
        }
    }
}

impl Options {
    /// Leaves everything to the trace's header and the rules' default levels.
    pub fn new() -> Self {
        Self::default()
    }

    /// What the operations mean.
    #[must_use]
    pub fn datatype(mut self, datatype: Datatype) -> Self {
        self.header.datatype = Some(datatype);
        self
    }

    /// Interprets every operation by a datatype of your own, whatever [`Self::datatype`] says.
    #[must_use]
    pub fn interpreter(mut self, interpreter: impl Interpreter) -> Self {
        self.custom = Some(Custom::new(interpreter));
        self
    }

    /// Whether nodes log the delivery of their own messages.
    #[must_use]
    pub fn local_delivery(mut self, local_delivery: LocalDelivery) -> Self {
        self.header.local_delivery = Some(local_delivery);
        self
    }

    /// The order that the transport promises.
    #[must_use]
    pub fn order(mut self, order: Order) -> Self {
        self.header.order = Some(order);
        self
    }

    /// Takes each node's events for a window of its history, and judges only what stays provable.
    #[must_use]
    pub fn partial(mut self, partial: bool) -> Self {
        self.reading.partial = partial;
        self
    }

    /// What breaking `rule` leads to.
    #[must_use]
    pub fn level(mut self, rule: Rule, level: Level) -> Self {
        self.levels.set(rule, level);
        self
    }

    pub(crate) fn threads(&self) -> usize {
        self.jobs.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZero::get)
    }

    pub(crate) fn terms(&self, settings: Settings) -> Terms {
        Terms {
            settings,
            partial: self.reading.partial,
            is_window: self.is_window,
            levels: self.levels,
            was_stopped: self.was_stopped,
            custom: self.custom.clone(),
        }
    }
}
