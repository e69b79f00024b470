//! A count of small steps, so that tests can tell how a cost grows without timing it.

thread_local!(static STEPS: std::cell::Cell<usize> = const { std::cell::Cell::new(0) });

pub(crate) fn step() {
    STEPS.set(STEPS.get() + 1);
}

/// The steps that `job` takes on this thread.
pub(crate) fn of(job: impl FnOnce()) -> usize {
    let before = STEPS.get();
    job();
    STEPS.get() - before
}
