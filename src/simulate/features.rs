//! What may be asked of the replicas, beyond single edits, deliveries and reads.

/// The features that an adapter lists in its reply to `reset`, and the network.
#[derive(Clone, Copy, Default)]
pub(super) struct Features {
    /// Snapshots may be merged.
    pub snapshots: bool,
    pub restarts: bool,
    pub batches: bool,
    pub transactions: bool,
    pub ranges: bool,
    pub collect: bool,
    /// Messages come out of causal order, and more than once.
    pub disorder: bool,
}

impl Features {
    /// Each feature under its name in the protocol.
    pub fn by_name(&mut self) -> [(&'static str, &mut bool); 6] {
        let Self { snapshots, restarts, batches, transactions, ranges, collect, disorder: _ } =
            self;
        [
            ("snapshots", snapshots),
            ("restarts", restarts),
            ("batches", batches),
            ("transactions", transactions),
            ("ranges", ranges),
            ("collect", collect),
        ]
    }

    /// The features of these names, and the names that stand for none.
    pub fn named(mut names: Vec<String>, disorder: bool) -> (Self, Vec<String>) {
        let mut features = Self { disorder, ..Self::default() };
        for (known, is_offered) in features.by_name() {
            *is_offered = names.iter().any(|name| name == known);
            names.retain(|name| name != known);
        }
        features.restarts |= features.snapshots;
        (features, names)
    }
}
