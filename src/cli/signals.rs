//! Ending `--follow` on a signal.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::error::{Error, Result};

/// GNU `timeout` signals the process and then its group, and a wrapper may pass on a Ctrl-C that the
/// terminal has sent too. Signals this close are one request.
const ECHO: Duration = Duration::from_secs(1);

/// A flag that Ctrl-C, `kill` or a hang-up sets. A later signal ends the process at once.
///
/// Must be called before any other thread is started.
pub(super) fn stop_flag() -> Result<Arc<AtomicBool>> {
    #[cfg(unix)]
    if ignores_hangups() {
        // The handler below replaces what `nohup` has set, so the signal is kept from it.
        let _ = nix::sys::signal::SigSet::from(nix::sys::signal::SIGHUP).thread_block();
    }
    let (stop, mut first) = (Arc::new(AtomicBool::new(false)), None);
    let flag = stop.clone();
    let handler = move || {
        flag.store(true, Ordering::Relaxed);
        if first.get_or_insert_with(Instant::now).elapsed() > ECHO {
            std::process::exit(130);
        }
    };
    ctrlc::set_handler(handler)
        .map_err(|why| Error::new(format!("cannot wait for Ctrl-C: {why}")))?;
    Ok(stop)
}

/// Linux tells. Elsewhere, the sign of `nohup` is that no output goes to a terminal.
#[cfg(unix)]
fn ignores_hangups() -> bool {
    use std::io::{IsTerminal, stderr, stdout};
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    match status.lines().find_map(|line| line.strip_prefix("SigIgn:")) {
        // The lowest bit is that of signal 1.
        Some(mask) => u128::from_str_radix(mask.trim(), 16).is_ok_and(|mask| mask & 1 == 1),
        None => !stdout().is_terminal() && !stderr().is_terminal(),
    }
}
